"""Catching liars: feedback, challenges, rings, and who is served first."""
