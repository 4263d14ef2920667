"""The dashboard: static pages, and how a browser signs in to them."""
