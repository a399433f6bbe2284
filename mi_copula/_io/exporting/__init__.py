"""Stacks as tables for other programs."""
