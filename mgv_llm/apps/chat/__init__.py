"""Tells a chat message, which has no answer to check, from a problem."""
