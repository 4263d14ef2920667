"""These commands manage the node's settings, tokens and data."""
