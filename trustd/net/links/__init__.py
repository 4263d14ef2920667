"""Authenticated, encrypted connections between two nodes, and the requests that they carry."""
