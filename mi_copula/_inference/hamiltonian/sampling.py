"""Run the chains of a t or Frank copula until they have converged."""

from collections.abc import Iterator

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._base.parallel import Workers
from mi_copula._inference.convergence import Convergence
from mi_copula._inference.draws import Draws
from mi_copula._inference.hamiltonian.chain import Chain
from mi_copula._inference.hamiltonian.density import Density
from mi_copula._inference.posterior import FinishedPosterior
from mi_copula._inference.problem import Problem
from mi_copula._model.dependence import PARAMETRIC
from mi_copula._model.specification import Specification

MOST_PARAMETERS, MOST_CELLS = 1500, 500_000
_CHAINS, _WARM_UP, _STRETCH, _MOST_STRETCHES = 2, 40, 60, 16
# The chains cannot run on later, so they aim at enough independent draws for a usual m.
_WANTED = 100.0
# A pair's correlation is missed if it is this far off, and by this many standard errors.
_FAR_OFF, _ERRORS = 0.12, 4.0


def sample_copula(
    specification: Specification, numbers: Floats, rng: np.random.Generator, workers: Workers
) -> FinishedPosterior:
    """The chains take turns, since their work is in small NumPy calls."""
    copula, problem = (
        specification.dependence.copula,
        Problem.build(specification, numbers, workers),
    )
    density = Density(problem, copula)
    if (size := len(density.start())) > MOST_PARAMETERS or density.positions.size > MOST_CELLS:
        raise DataError(
            f"copula={copula!r} would need {size:,} parameters for {density.positions.size:,} "
            f"cells, and the limits are {MOST_PARAMETERS:,} and {MOST_CELLS:,}. Use `ignore` or "
            "`subsample`."
        )
    first = Chain.at_the_mode(density, rng)
    chains, points = [first.scattered(own) for own in rng.spawn(_CHAINS)], list[list[Floats]]()
    with workers.bar("Sampling", _WARM_UP + _STRETCH * _MOST_STRETCHES, " steps") as bar:
        for k in range(_WARM_UP + _STRETCH * _MOST_STRETCHES):
            gain = (k < _WARM_UP) / np.sqrt(1.0 + k / 4)
            points += [[chain.advance(gain) for chain in chains]]
            bar.update()
            if k >= _WARM_UP and (k + 1 - _WARM_UP) % _STRETCH == 0:
                draws = _draws(density, np.swapaxes(points[_WARM_UP:], 0, 1))
                convergence = _judge(specification, draws)
                if convergence.converged and convergence.ess >= _WANTED:
                    break
    notes = [*_misfit_notes(specification, chains[0], draws)] if copula == "frank" else []
    if not convergence.converged:
        notes.append(f"{convergence.shortfall} copula='gaussian' mixes faster.")
    return FinishedPosterior(
        draws, convergence, "unstructured" if copula == "t" else "cs", (*notes,)
    )


def _draws(density: Density, points: Floats) -> Draws:
    def one(point: Floats) -> tuple[Floats | float, ...]:
        parts = density.unpack(point)
        sds, (own, matrix) = np.exp(parts.log_sds), density.family.summary(parts.copula)
        return sds * parts.slopes, sds * matrix * sds.T, density.knots(parts.shape), own

    parts = map(np.array, zip(*map(one, np.concatenate(list(points))), strict=True))
    coefficients, covariance, knots, own = (
        each.reshape(*points.shape[:2], *each.shape[1:]) for each in parts
    )
    return Draws(coefficients, covariance, knots, association=own)


def _judge(specification: Specification, draws: Draws) -> Convergence:
    """By the copula's parameters, and by where each column's knots lie among its scores."""
    labels = [specification.schema.columns[r.column].label for r in specification.responses]
    left, right = np.triu_indices(len(labels), 1)
    sds = np.sqrt(np.diagonal(draws.covariance, axis1=-2, axis2=-1))[..., None]
    inner = np.array(
        [
            [1, len(r.margin.prior.base) // 2, len(r.margin.prior.base) - 1]
            for r in specification.responses
        ]
    )
    knots = np.take_along_axis(draws.knots, inner[None, None], axis=-1)
    margins = ((knots - draws.coefficients[..., :1]) / sds).reshape(*knots.shape[:2], -1)
    names = [PARAMETRIC[specification.dependence.copula]]
    names += [
        f"the correlation of {labels[a]!r} and {labels[b]!r}"
        for a, b in zip(left, right, strict=True)
    ]
    names += [f"the margin of {label!r}" for label in labels for _ in range(3)]
    watched = np.dstack(
        [np.asarray(draws.association), draws.correlation[..., left, right], margins]
    )
    return Convergence.of(names, watched, watched.shape[1])[0]


def _misfit_notes(specification: Specification, chain: Chain, draws: Draws) -> Iterator[str]:
    """Frank's copula gives all pairs one dependence. Name the pair that is furthest from it."""
    density = chain.density
    parts = density.unpack(chain.point)
    scores, p = density.scores(parts), len(parts.shape)
    seen, expected = 1.0 * ~np.isnan(scores), float(draws.correlation[..., 0, 1].mean())
    density.family.copula(parts.copula).fill(scores, chain.rng)
    found = np.corrcoef(scores)
    # Gaps that were filled agree with the model, and so dilute the difference.
    off = np.abs(found - expected) * (1.0 - np.eye(p))
    is_missed = off * np.sqrt(scores.shape[1]) > _ERRORS * (1.0 - np.minimum(found**2, expected**2))
    off *= is_missed * scores.shape[1] / np.maximum(seen @ seen.T, 1.0)
    if off.max() > _FAR_OFF:
        a, b = np.unravel_index(off.argmax(), off.shape)
        first, second = (
            specification.schema.columns[specification.responses[j].column].label for j in (a, b)
        )
        yield (
            f"Frank's copula gives every pair a correlation of about {expected:.2f}, but that of "
            f"{first!r} and {second!r} is {found[a, b]:.2f}, so imputations will distort it. "
            "copula='t' or 'auto' gives each pair its own."
        )
