"""Compiled draws of the latents at given parameters."""
