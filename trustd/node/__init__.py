"""The daemon's behaviours, one a file."""
