"""Keys, node IDs and signatures."""
