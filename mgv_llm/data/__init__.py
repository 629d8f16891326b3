"""Problems in, results out."""
