"""One node's behaviours. `node.py` wires them together."""
