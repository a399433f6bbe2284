"""Stacks and models in our own formats."""
