"""A circle of friends that runs for a year, on the real node and the real SQLite store."""
