"""Columns that are a sum, a product, a power or a logarithm of others."""
