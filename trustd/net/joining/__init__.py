"""A node meets its first peers through bootstrap addresses, an invitation, or a beacon on the LAN."""
