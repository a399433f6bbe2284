"""The t and Frank copulas, on normal scores of shape (p, rows) with NaN in the gaps."""
