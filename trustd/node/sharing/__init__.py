"""What leaves the node, and how: disclosure, publishing and the exchange with friends."""
