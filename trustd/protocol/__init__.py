"""Messages, tickets and proofs, their msgpack form, and their limits."""
