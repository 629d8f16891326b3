"""Difficulty, feeling of knowing and diagnosis, before and between attempts."""
