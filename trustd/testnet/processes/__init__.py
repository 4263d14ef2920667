"""A testnet of real processes on loopback ports."""
