"""The checks, calibrated confidence, the worth of going on, and risk thresholds."""
