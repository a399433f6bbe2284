"""What the data say about the latents, as arrays that compiled code can read."""

from typing import NamedTuple

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._numerics.jit import inlined

# The gaps of a SOURCE feed terms, so only `source_gaps` may change their values. The place of an
# OUTCOME holds a response that has a factor of its own, and no part in the quadratic form.
ORDINARY, SOURCE, OUTCOME = range(3)


class Cells(NamedTuple):
    """The cells of p latents in n rows."""

    lower: Floats
    """(p, n) lowest position that fits the cell, NaN in a gap; for a nominal, the category."""
    upper: Floats
    """(p, n) highest such position, equal to `lower` where the value is exact."""
    inexact: Bools
    """(p,) whether any of the latent's cells is an interval or a category."""
    segments: Ints
    """(p,) number of segments in each latent's map."""
    rivals: Ints
    """(p, 2) the range of latents that make up the same nominal column; empty for the others."""
    roles: Ints
    """(p,) each latent's role."""


@inlined
def is_nominal(cells: Cells, j: int) -> bool:
    """Whether latent `j` is part of a nominal column."""
    return bool(cells.rivals[j, 1] > cells.rivals[j, 0])
