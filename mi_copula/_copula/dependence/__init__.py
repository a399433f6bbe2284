"""Correlation structures, and the conditional normal in closed form."""
