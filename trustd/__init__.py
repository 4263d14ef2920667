"""A peer-to-peer trust daemon."""
