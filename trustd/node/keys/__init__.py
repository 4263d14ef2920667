"""A key's life: telling peers which run and key this is, noticing a clone, and following a new key."""
