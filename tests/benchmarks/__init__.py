"""The solver beside its peers, in time and quality. Run `python -m tests.benchmarks --help`."""
