"""The local HTTP server and the dashboard."""
