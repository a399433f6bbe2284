"""Rubin's rules and their kin, on arrays."""
