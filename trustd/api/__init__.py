"""The local HTTP API, its client and the dashboard."""
