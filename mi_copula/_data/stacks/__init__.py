"""The stack of completed datasets."""
