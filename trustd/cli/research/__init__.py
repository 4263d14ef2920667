"""These commands run test networks and experiments, and study ratings files."""
