"""Operators' ban histories, played through one node each."""
