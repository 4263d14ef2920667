"""Says what is wrong with a node, above all why it has no peers, and what to do. It changes nothing."""
