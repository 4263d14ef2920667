"""A node that has joined finds peers by their IDs, chooses its links, and announces where it is."""
