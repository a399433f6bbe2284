"""Rows in clusters: the effects, what predicts them, and the columns of whole clusters."""
