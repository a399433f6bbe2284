"""Latents that depend on a few common factors, and directly on a few others."""
