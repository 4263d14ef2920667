"""Kademlia on signed datagrams: the routing table, look-ups and address records."""
