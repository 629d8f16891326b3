"""What people run: the command line, the endpoint, the report and the benchmarks."""
