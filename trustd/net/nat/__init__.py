"""A node learns its addresses and whether others can dial it, and has a home router forward its port."""
