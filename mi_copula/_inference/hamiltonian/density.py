"""The posterior density of all parameters as one vector, given where each observed cell lies.

A latent over its sd is a regression on the terms plus a normal score, and the copula joins the
scores. The shapes have the priors of the Gaussian model, but without a location and a scale of
their own.
"""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.knots import positions_at
from mi_copula._copula.margins.margin import OWN_PARAMETERS
from mi_copula._copula.parametric.copula import move_intervals
from mi_copula._copula.parametric.rows import latents_at
from mi_copula._inference.hamiltonian.families import FAMILIES, Family
from mi_copula._inference.prior_arrays import LOCAL_SHAPE, SHARED_VARIANCE
from mi_copula._inference.problem import Problem
from mi_copula._numerics.variates import HEAVY_DF

LOG_SD_SD = 1.0


class Parts(NamedTuple):
    """A point, or a gradient, unpacked."""

    shape: Floats  # (p, d)
    shared: Floats  # (families, d)
    slopes: Floats  # (p, q) in sds of the latent
    log_sds: Floats  # (p, 1)
    copula: Floats


class Density:
    """For one chain, which moves the `positions` of its interval cells between steps."""

    def __init__(self, problem: Problem, copula: str) -> None:
        self.problem, cells, shapes = problem, problem.cells, problem.shapes
        (p, d), q = problem.start.shape, len(problem.design)
        ends = (each.astype(float).clip(0, cells.segments[:, None]) for each in cells[:2])
        self.place(np.clip(0.5 * sum(ends), cells.lower, cells.upper))
        self.family: Family = FAMILIES[copula](self.positions)
        free = (np.arange(d) >= OWN_PARAMETERS) & (np.arange(d) < shapes.sizes[:, None])
        self._members = shapes.family == np.arange(shapes.family.max() + 1)[:, None]
        count = len(self.family.start(self.positions))
        everything = (np.ones(size, bool) for size in ((p, q), (p, 1), count))
        self._used = Parts(free, self._members @ free, *everything)
        self._edges = np.cumsum([np.sum(each) for each in self._used])
        prior = problem.regressions
        self.variances = prior.rate_means[prior.classes[0, :q]] / LOCAL_SHAPE

    def place(self, positions: Floats) -> None:
        """Take these as the cells' positions."""
        segments, most = self.problem.cells.segments[:, None], self.problem.shapes.base.shape[1]
        self.positions, self._seen = positions, ~np.isnan(positions)
        holders = np.clip(np.nan_to_num(positions), 0, segments - 1).astype(int)
        self._fractions = np.nan_to_num(positions) - holders
        self._slots = holders + most * np.arange(len(segments))[:, None]
        self._counts = self._by_segment(self._seen)

    def start(self) -> Floats:
        """A point near the observed margins."""
        parts = Parts(*(np.zeros(each.shape) for each in self._used))
        parts.shape[self._used.shape] = self.problem.start[self._used.shape]
        return self.pack(parts._replace(copula=self.family.start(self.scores(parts))))

    def pack(self, parts: Parts) -> Floats:
        """As one vector."""
        return np.concatenate([each[used] for each, used in zip(parts, self._used, strict=True)])

    def unpack(self, point: Floats) -> Parts:
        """Undo `pack`."""
        parts = Parts(*(np.zeros(each.shape) for each in self._used))
        for into, used, values in zip(
            parts, self._used, np.split(point, self._edges), strict=False
        ):
            into[used] = values
        return parts

    def knots(self, shape: Floats) -> Floats:
        """Of shape (p, S + 1); those past a latent's last repeat it."""
        shapes, segments = self.problem.shapes, self.problem.cells.segments[:, None]
        widths = np.exp(shapes.base + np.einsum("jsd,jd->js", shapes.basis, shape))
        widths *= np.arange(widths.shape[1]) < segments
        start = -np.sum(shapes.centre * widths, axis=1, keepdims=True)
        return np.cumsum(np.hstack([start, widths]), axis=1)

    def scores(self, parts: Parts) -> Floats:
        """Those of the cells, with NaN in the gaps."""
        return self._scores(parts, self.knots(parts.shape))[1]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density up to a constant, and its gradient."""
        parts, shapes = self.unpack(point), self.problem.shapes
        knots = self.knots(parts.shape)
        (scaled, scores), widths = self._scores(parts, knots), np.diff(knots)
        height, by_copula, by_scores = self.family.log_density(parts.copula, scores)
        known, seen = np.nan_to_num(scores), self._counts.sum(axis=1, keepdims=True)
        height += np.sum(self._counts * np.log(np.where(self._counts > 0, widths, 1.0)))
        height -= 0.5 * np.sum(known**2) + np.sum(seen * parts.log_sds)
        by_scores = (by_scores - known) * self._seen
        by_latents = by_scores * np.exp(-parts.log_sds)
        pulls = self._by_segment(by_latents)
        total = pulls.sum(axis=1, keepdims=True)
        by_widths = self._by_segment(by_latents * self._fractions) + total * (1.0 - shapes.centre)
        by_widths -= np.cumsum(pulls, axis=1)
        by_shape = np.einsum("js,jsd->jd", by_widths * widths + self._counts, shapes.basis)
        by_slopes = -by_scores @ self.problem.design.T - parts.slopes / self.variances
        by_sds = (
            -np.sum(by_scores * scaled, axis=1, keepdims=True) - seen - parts.log_sds / LOG_SD_SD**2
        )
        height -= 0.5 * (
            np.sum(parts.slopes**2 / self.variances) + np.sum((parts.log_sds / LOG_SD_SD) ** 2)
        )
        variances = np.where(shapes.family < 0, 1.0, 1.0 - SHARED_VARIANCE)[:, None]
        own, by_own = _prior(parts.shape - self._members.T @ parts.shared, variances, shapes.heavy)
        shared, by_shared = _prior(parts.shared, SHARED_VARIANCE, self._members @ shapes.heavy)
        gradient = (
            by_shape + by_own,
            by_shared - self._members @ by_own,
            by_slopes,
            by_sds,
            by_copula,
        )
        return float(height + own + shared), self.pack(Parts(*gradient))

    def move_intervals(self, point: Floats, rng: np.random.Generator) -> None:
        """Draw the positions of the cells that are intervals."""
        cells, parts = self.problem.cells, self.unpack(point)
        if not cells.inexact.any():
            return
        knots, means, sds = (
            self.knots(parts.shape),
            parts.slopes @ self.problem.design,
            np.exp(parts.log_sds),
        )
        low, high = (latents_at(each, knots, cells) / sds - means for each in cells[:2])
        scores = self.scores(parts)
        move_intervals(self.family.copula(parts.copula), scores, low, high, rng)
        owners = zip(knots, cells.segments, (scores + means) * sds, strict=True)
        drawn = np.array(
            [positions_at(own[: count + 1], latents) for own, count, latents in owners]
        )
        self.place(np.clip(drawn, cells.lower, cells.upper))

    def _scores(self, parts: Parts, knots: Floats) -> tuple[Floats, Floats]:
        """The latents over their sds, and the scores."""
        lefts, widths = (each.ravel()[self._slots] for each in (knots[:, :-1], np.diff(knots)))
        scaled = (lefts + self._fractions * widths) * np.exp(-parts.log_sds)
        return scaled, np.where(self._seen, scaled - parts.slopes @ self.problem.design, np.nan)

    def _by_segment(self, values: Floats) -> Floats:
        shape = self.problem.shapes.base.shape
        return np.bincount(self._slots.ravel(), values.ravel(), shape[0] * shape[1]).reshape(shape)


def _prior(values: Floats, variances: Floats | float, heavy: Floats) -> tuple[float, Floats]:
    """The log density of normal or Student entries, and its gradient."""
    squares = values**2 / variances
    heights = np.where(heavy, (HEAVY_DF + 1.0) * np.log1p(squares / HEAVY_DF), squares)
    weights = np.where(heavy, (HEAVY_DF + 1.0) / (HEAVY_DF + squares), 1.0)
    return -0.5 * float(heights.sum()), -weights * values / variances
