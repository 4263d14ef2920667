"""Whose word counts: the TNL, vouches and credibility."""
