"""Outcomes that are not normal, each with a likelihood of its own."""
