"""Results as one HTML file. The figures are computed here, and the scripts in `assets` draw them."""
