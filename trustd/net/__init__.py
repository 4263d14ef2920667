"""Links and the Kademlia overlay, behind the interface that the simulator also implements."""
