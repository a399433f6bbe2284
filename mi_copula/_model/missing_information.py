"""How much of what could be known of a column's regression lies in its gaps."""

import numpy as np

from mi_copula._base.arrays import Bools, Floats

# Fewer gaps than this cannot slow a chain much, wherever they lie.
FEWEST_GAPS = 50
# A typical precision of the prior of a standardised term's coefficient, in rows.
_PRIOR_ROWS = 5.0
_MOST_ROWS = 5000


def inflation(design: Floats, seen: Bools) -> float:
    """The largest factor by which the gaps widen the variance of a contrast of coefficients.

    `design` has standardised terms by row, with an intercept. The factor is large where the column
    is mostly gaps, or is never seen in some level or range. A chain that draws the gaps and the
    coefficients in turn takes about twice as many sweeps to forget its state.
    """
    stride = -(-len(seen) // _MOST_ROWS)
    design, seen = design[:, ::stride].astype(float), seen[::stride]
    known, lost = (stride * part @ part.T for part in (design[:, seen], design[:, ~seen]))
    root = np.linalg.cholesky(known + _PRIOR_ROWS * np.eye(len(design)))
    return 1.0 + float(np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, lost).T))[-1])
