"""What a pooled result is a result of, and the same analysis of the complete cases."""
