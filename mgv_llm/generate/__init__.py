"""Strategies, and the choice of strategy and effort."""
