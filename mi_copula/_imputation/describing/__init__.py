"""A fitted model in words and labelled numbers."""
