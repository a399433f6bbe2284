"""Pooled means, proportions and correlations, and their export."""

from mi_copula._pooling.exports.summaries import to_excel, to_latex, to_markdown
from mi_copula._pooling.summaries import correlations, means, proportions

__all__ = ["correlations", "means", "proportions", "to_excel", "to_latex", "to_markdown"]
