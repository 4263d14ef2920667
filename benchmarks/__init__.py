"""Each benchmark measures trustd against a baseline in the same run. `python -m benchmarks` runs all."""
