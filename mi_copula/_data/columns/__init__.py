"""What each column is, and how it is encoded."""
