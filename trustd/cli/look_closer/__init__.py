"""These commands show what the node knows and does."""
