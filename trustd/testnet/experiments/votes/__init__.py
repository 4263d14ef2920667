"""The vote scenario: honest nodes ask which services are genuine, while attackers lie to them."""
