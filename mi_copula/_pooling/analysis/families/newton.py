"""Newton's method for a concave log likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._pooling.analysis.fits import Fit, Influence

_MOST_STEPS, _MOST_HALVINGS = 50, 30
_TOLERANCE = 1e-10
# At a maximum the steps shrink quadratically. Towards an infinite one they keep their length.
_DIVERGING = 0.5


class Surface(NamedTuple):
    """The log likelihood at one point."""

    height: float
    scores: Floats
    """Each row's gradient."""
    information: Floats


def maximise(
    surface: Callable[[Floats], Surface], start: Floats, terms: list[str], size: int, robust: bool
) -> Fit:
    """The fit, whose df are `size` less the parameters."""
    point, here, lengths, settled = start, surface(start), [np.inf], False
    for _ in range(_MOST_STEPS):
        gradient = here.scores.sum(axis=0)
        step = np.linalg.solve(here.information, gradient)
        lengths.append(float(np.linalg.norm(step)))
        if settled := bool(gradient @ step < _TOLERANCE):
            break
        for _ in range(_MOST_HALVINGS):
            with np.errstate(all="ignore"):
                there = surface(point + step)
            if _is_usable(there) and there.height >= here.height - _TOLERANCE * abs(here.height):
                break
            step = step / 2
        else:
            break
        point, here = point + step, there
    converged = settled and lengths[-1] <= _DIVERGING * lengths[-2]
    covariance = np.linalg.inv(here.information)
    rows, estimates = len(here.scores), point + step * converged
    fit = Fit([*terms], estimates, covariance, size - len(terms), rows, converged=converged)
    if not robust:
        return fit
    # The scores are taken again, since the last step is small but not nothing.
    scores, information = surface(estimates)[1:]
    return fit.robust(Influence(scores, np.linalg.inv(information), scores))


def _is_usable(surface: Surface) -> bool:
    """On the way to an infinite estimate, the numbers overflow or the curvature is lost."""
    if not all(np.isfinite(part).all() for part in surface):
        return False
    try:
        np.linalg.cholesky(surface.information)
    except np.linalg.LinAlgError:
        return False
    return True
