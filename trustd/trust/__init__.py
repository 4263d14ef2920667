"""The models: pure functions and values, no I/O."""
