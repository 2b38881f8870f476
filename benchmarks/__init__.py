"""Measures the package beside its alternatives. Run `python -m benchmarks` from the repository."""
