"""The maps between a column's values and its latent."""
