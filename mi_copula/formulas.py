"""The Gaussian copula's formulas, on plain numbers."""

from mi_copula._copula.dependence.closed_forms import (
    Conditional,
    conditional,
    conditional_ar1,
    conditional_ar1_scaled,
    conditional_banded,
    conditional_cs,
)
from mi_copula._copula.dependence.matrices import correlation_matrix, latent_correlation

__all__ = [
    "Conditional",
    "conditional",
    "conditional_ar1",
    "conditional_ar1_scaled",
    "conditional_banded",
    "conditional_cs",
    "correlation_matrix",
    "latent_correlation",
]
