"""Adapters for other programs, on top of the client."""
