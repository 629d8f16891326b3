"""The loops that people write themselves, for the benchmark to compare with."""
