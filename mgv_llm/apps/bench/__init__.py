"""Measurement: controllers side by side, on a live model or on recordings."""
