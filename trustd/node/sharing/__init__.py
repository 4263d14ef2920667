"""What leaves the node, and how: disclosure, the log that followers read, and publishing."""
