"""These commands manage friends, members, keys and clusters."""
