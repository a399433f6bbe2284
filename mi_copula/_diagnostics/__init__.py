"""Checks of the data and the model, and plots."""
