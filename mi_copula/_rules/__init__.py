"""Exact relations between columns, and what is known of a gap."""
