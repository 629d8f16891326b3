"""Runs over a file of problems: the results file, resuming, and the summary."""
