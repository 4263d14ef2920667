"""What a node keeps: its home, its observations, tickets, the TNL and the LVR."""
