"""Process launcher, simulator, attackers, experiments and ratings files."""
