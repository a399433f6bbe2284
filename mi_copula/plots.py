"""Plots. Each takes and returns a matplotlib Axes."""

from mi_copula._diagnostics.plots.estimates import correlation, forest
from mi_copula._diagnostics.plots.sensitivity import sensitivity
from mi_copula._diagnostics.plots.tipping import tipping
from mi_copula._diagnostics.plots.values import distributions, missingness, trajectories

__all__ = [
    "correlation",
    "distributions",
    "forest",
    "missingness",
    "sensitivity",
    "tipping",
    "trajectories",
]
