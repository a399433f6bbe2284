"""Draws of cluster effects at given parameters."""
