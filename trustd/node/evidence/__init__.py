"""What is stored as the truth: own observations, other nodes' tickets, and the operator's rules."""
