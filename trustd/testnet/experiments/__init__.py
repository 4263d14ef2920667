"""Seeded experiments, and what runs and reports them."""
