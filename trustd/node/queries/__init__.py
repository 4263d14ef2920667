"""The ways to collect tickets for a question, and to answer other nodes' queries."""
