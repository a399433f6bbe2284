"""The screen for squares and products that nobody named.

A product must pass three tests. First, it improves a rough regression of a third column, in the
rows where all three are seen. Of the ways to put one dependence down to a product, the best is
taken.

Second, it does so in the completed rows too, since gaps that depend on that third column would bend
the first regression.

Third, the new regression leaves normal residuals, or else the present model is seen to miss
something in those columns. Where a skewed column causes others, its regression on them is bent, and
needs no mending.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.margins.knots import interpolate
from mi_copula._data.columns.schema import Column
from mi_copula._model.dependence import Product
from mi_copula._model.leading_columns import views_of
from mi_copula._model.products import NUMBERS

_MOST_PRODUCTS, _MOST_CANDIDATES, _FEWEST_ROWS = 4, 6, 30
# The chance that some product passes the first test falsely. A needless term costs a little time,
# and a missed one an interval.
_LEVEL = 0.2
# A square makes a complete column that it explains modelled, and no longer conditioned on. Done
# needlessly, that spoils what is extrapolated from it, so it must gain this much more.
_COMPLETE_TARGET_HURDLE = 3.0
# In log likelihood: what scores must gain beyond values; and a gain per row too small to matter.
_SCORES_HURDLE, _SMALLEST_GAIN = 2.0, 0.001
# A later term must gain this share of what the first did. Less may be the first's echo.
_ECHO = 0.1
# In standard errors: the completed rows' evidence, and what normal residuals stay within.
_CONFIRMED, _NORMAL = 2.0, 3.3
# Completed rows keep at least about this share of the evidence in those that were seen.
_DILUTED = 0.35
_MARKS = np.array([0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0])
_RIDGE, _NEWTON_STEPS = 0.1, 6
_SLOPES, _SPREAD_MARGIN = np.linspace(-1.5, 1.5, 31), 1.05


class _Fit(NamedTuple):
    """A regression with a product."""

    gain: float
    scale: int
    """0 if the target fits better by its values, and 1 by its scores."""
    is_normal: bool = False


class Screen:
    """For some rows of a table, and a few draws of the variables that stand for its columns."""

    def __init__(
        self, columns: Sequence[Column], numbers: Floats, variables: Floats, owners: Ints
    ) -> None:
        """`variables` has shape (draws, v, rows), and `owners` gives the column of each."""
        self._columns, self._numbers, self._variables, self._owners = (
            columns,
            numbers,
            variables,
            owners,
        )
        self._means = np.vstack([np.ones(numbers.shape[1]), variables.mean(axis=0, dtype=float)])
        self._seen = ~np.isnan(numbers)
        self._views = cache(self._views_of)
        self.gain = 0.0
        """The log likelihood that the chosen products add."""

    def choose(
        self,
        factors: Collection[int],
        targets: Collection[int],
        missed: Collection[Collection[int]],
    ) -> tuple[Product, ...]:
        """By forward selection. No target is a factor too, so the terms have an order.

        The present model has `missed` something in each of these sets of columns.
        """
        known = set(self._owners.tolist())
        candidates, hurdle = self._candidates(
            sorted(known & {*factors}), sorted(known & {*targets})
        )
        chosen, first = list[Product](), 0.0
        while candidates and len(chosen) < _MOST_PRODUCTS:
            least = max(hurdle, _ECHO * first)
            fits = {each: self._fit(each, chosen, least) for each in candidates}
            best = max(fits, key=lambda each: fits[each].gain)
            if (gain := fits[best].gain) <= least:
                break
            is_needed = fits[best].is_normal or any({*each} <= {*best[:3]} for each in missed)
            if is_needed and self._is_confirmed(best, fits[best]):
                chosen.append(best)
                first, self.gain = max(first, gain), self.gain + gain
            explained, used = (
                {each.target for each in chosen},
                {k for each in chosen for k in each[:2]},
            )
            candidates = [
                each
                for each in candidates
                if sorted(each[:3]) != sorted(best[:3])
                and each.target not in used
                and explained.isdisjoint(each[:2])
            ]
        return tuple(chosen)

    def _candidates(self, factors: list[int], targets: list[int]) -> tuple[list[Product], float]:
        """Those that go most with some target's residuals; and the gain that a product needs."""
        if not factors or not targets:
            return [], np.inf
        terms = np.vstack([self._views(k)[0] for k in factors]).clip(-4.0, 4.0).astype(np.float32)
        owners = np.repeat(factors, [self._views(k).shape[1] for k in factors])
        is_number = np.array([self._columns[k].kind not in ("binary", "nominal") for k in owners])
        gaps = np.array([self._columns[k].gaps > 0 for k in owners])
        pairs = np.triu(owners[:, None] != owners) | np.diag(is_number)
        # The effects of clusters stand for any term that is constant within them.
        is_shared = np.array([self._columns[k].level > 0 for k in owners])
        pairs &= ~(is_shared & is_shared[:, None])
        found, count = dict[tuple[int, int, int], float](), 0
        for k in targets:
            rows, other = self._seen[k], owners != k
            wanted = (
                pairs
                & other
                & other[:, None]
                & (gaps | gaps[:, None] | (self._columns[k].gaps > 0))
            )
            count += wanted.sum()
            residuals = _residuals(self._views(k)[:, 0, rows], self._others({k})[:, rows])
            residuals /= residuals.std(axis=1, keepdims=True) + 1e-12
            own = terms[:, rows]
            sums = np.max(((residuals[:, None].astype(np.float32) * own) @ own.T) ** 2, axis=0)
            sizes = own**2 @ (own**2).T - (own @ own.T) ** 2 / max(rows.sum(), 1)
            squares = wanted * sums / (sizes + 1e-6)
            for a, b in np.argwhere(squares > _CONFIRMED**2):
                key = int(owners[a]), int(owners[b]), k
                found[key] = max(found.get(key, 0.0), squares[a, b])
        # Each dependence was counted about once for each way to put it.
        hurdle = 0.5 * ndtri(0.5 * _LEVEL / max(count / 2, 1)) ** 2
        best = sorted(
            (key for key in found if found[key] > 1.3 * hurdle), key=lambda key: -found[key]
        )
        return [*self._scales(best[:_MOST_CANDIDATES])], hurdle

    def _scales(self, keys: list[tuple[int, int, int]]) -> Iterator[Product]:
        for key in keys:
            yield Product(*key, False)
            if any(self._columns[k].kind in NUMBERS for k in key[:2]):
                yield Product(*key, True)

    def _views_of(self, k: int) -> Floats:
        """Of shape (3, terms, rows), as from `views_of` but with the values first. 0 in gaps."""
        values, column = self._numbers[k], self._columns[k]
        if column.kind in NUMBERS:
            return views_of(values, column)[[1, 0, 2], None]
        seen = self._seen[k]
        own = (
            values == np.unique(values[seen])[1:, None]
            if column.kind == "nominal"
            else values[None]
        )
        own = (
            np.where(seen, own - own[:, seen].mean(axis=1, keepdims=True), 0.0)
            if seen.any()
            else own[:0]
        )
        own = own / (own[:, seen].std(axis=1, keepdims=True) + 1e-12)
        return np.array([own, own, 0.0 * own])

    def _others(self, left_out: Collection[int]) -> Floats:
        return self._means[[True, *(k not in left_out for k in self._owners.tolist())]]

    def _fit(self, product: Product, chosen: list[Product], least: float) -> _Fit:
        """A product that does not gain the `least` is looked at no further."""
        earlier, target = [each for each in chosen if each.target == product.target], product.target
        involved = {k for each in (product, *earlier) for k in each[:2]}
        rows = np.asarray(self._seen[[*involved, target]].all(axis=0))
        lines = [view for k in involved for view in self._views(k)[:2]]
        base = np.vstack([self._others({*involved, target}), *lines, *map(self._terms, earlier)])[
            :, rows
        ]
        terms, count = self._terms(product)[:, rows], rows.sum()
        if count < _FEWEST_ROWS + 2 * len(base) or not len(terms):
            return _Fit(-np.inf, 0)
        *targets, slopes = self._views(target)[:, 0, rows]
        kind, hurdles = self._columns[target].kind, len(terms) - 1 + _SMALLEST_GAIN * count
        hurdles += _SCORES_HURDLE * product.scored
        column = self._columns[target]
        if product.left == product.right and not column.gaps and column.family is None:
            hurdles += _COMPLETE_TARGET_HURDLE
        if kind == "binary":
            return _Fit(
                _logistic_gain(targets[0] > targets[0].min(), base, terms) - hurdles, 0, True
            )
        base = base if kind in NUMBERS else _with_link(targets[0], base)
        rest = _residuals(np.vstack([*targets, terms]), base)
        left = _residuals(rest[:2], rest[2:])
        before, after = (
            np.array([0.0, slopes.sum()]) - 0.5 * count * np.log(np.sum(each**2, axis=1) + 1e-12)
            for each in (rest[:2], left)
        )
        gain, scale = after.max() - before.max(), int(after.argmax())
        if gain - hurdles <= least:
            return _Fit(-np.inf, 0)
        if product.left == product.right and _SPREAD_MARGIN * gain < self._gain_of_spread(
            product, rows
        ):
            return _Fit(-np.inf, 0)
        is_normal = kind not in NUMBERS or _is_normal(left[scale], targets[scale] - left[scale])
        return _Fit(gain - hurdles, scale, is_normal)

    def _terms(self, product: Product) -> Floats:
        left, right = (self._views(k)[int(product.scored)] for k in product[:2])
        return (left[:, None] * right).reshape(-1, left.shape[1])

    def _gain_of_spread(self, square: Product, rows: Bools) -> float:
        """The rival of a square: the target widens the factor, which is no curve."""
        factor, target = (self._views(k)[:2, 0, rows] for k in (square.left, square.target))
        squares = (
            _residuals(factor[1:], np.vstack([self._others(square[:3])[:, rows], target]))[0] ** 2
        )
        weights = np.exp(
            np.outer(_SLOPES, target[1] - target[1].mean()) / (target[1].std() + 1e-12)
        )
        return float(0.5 * len(squares) * np.log(squares.sum() / np.min(weights @ squares) + 1e-12))

    def _completed(self, k: int) -> Floats:
        """Its values and its scores in each draw, of shape (2, draws, terms, rows).

        Where it has gaps, the scores are its latent, and its values in the gaps are read off that.
        """
        seen = self._seen[k]
        found = np.repeat(self._views(k)[:2, None], len(self._variables), axis=1)
        if seen.all():
            return found
        latents, values = self._variables[:, self._owners == k][:, 0], np.sort(found[0, 0, 0, seen])
        marks = np.unique(np.rint(_MARKS * (len(values) - 1)).astype(int))
        for into, own in zip(found[0, :, 0], latents, strict=True):
            known = np.sort(own[seen])
            if self._columns[k].kind in NUMBERS:
                into[~seen] = interpolate(own[~seen], known[marks] + 1e-6 * marks, values[marks])
            else:
                into[~seen] = np.interp(own[~seen], known, values)
        found[1, :, 0] = latents if self._columns[k].kind in NUMBERS else found[0, :, 0]
        return found

    def _is_confirmed(self, product: Product, fit: _Fit) -> bool:
        """By each row's score, averaged over the draws."""
        lefts, rights, targets = map(self._completed, product[:3])
        others = self._variables[:, self._owners != product.target]
        scores, scale, rows = 0.0, int(product.scored), others.shape[2]
        for draw, rest in enumerate(others):
            terms = (lefts[scale, draw, :, None] * rights[scale, draw]).reshape(-1, rows)
            base = np.vstack([np.ones(rows), lefts[0, draw], rights[0, draw], rest])
            residuals = _residuals(np.vstack([targets[fit.scale, draw], terms]), base)
            scores = scores + residuals[0] * residuals[1:]
        squares = np.sum(scores, axis=1) ** 2 / (np.sum(np.square(scores), axis=1) + 1e-12)
        return bool(squares.sum() > max(_CONFIRMED**2, 2.0 * _DILUTED**2 * fit.gain))


def _logistic_gain(events: Bools, base: Floats, terms: Floats) -> float:
    """Half the score statistic of the `terms`, in a logistic regression on `base`."""
    slopes, ridge = np.zeros(len(base)), _RIDGE * np.eye(len(base))
    for _ in range(_NEWTON_STEPS):
        chances = expit(slopes @ base)
        weights = chances * (1.0 - chances)
        slopes += np.linalg.solve(
            (base * weights) @ base.T + ridge, base @ (events - chances) - ridge @ slopes
        )
    roots = np.sqrt(weights) + 1e-6
    rest = _residuals(np.vstack([(events - chances) / roots, terms * roots]), base * roots)
    return float(0.5 * np.sum(rest[0] ** 2 - _residuals(rest[:1], rest[1:]) ** 2))


def _with_link(target: Floats, base: Floats) -> Floats:
    """The terms, with powers of the line that they fit. Those stand in for a link."""
    line = target - _residuals(target[None], base)[0]
    line = (line - line.mean()) / (line.std() + 1e-12)
    return np.vstack([base, line**2, line**3])


def _is_normal(residuals: Floats, fitted: Floats) -> bool:
    """Whether they are neither skewed nor wider at one end."""
    residuals, fitted = (
        (each - each.mean()) / (each.std() + 1e-12) for each in (residuals, fitted)
    )
    scores = np.mean(residuals**3) / np.sqrt(6.0), np.mean(residuals**2 * fitted) / np.sqrt(2.0)
    return bool(np.sqrt(len(residuals)) * np.abs(scores).max() < _NORMAL)


def _residuals(values: Floats, terms: Floats) -> Floats:
    products = terms @ terms.T
    products.flat[:: len(terms) + 1] += 1e-9 * (products.diagonal() + 1.0)
    return np.asarray(values - np.linalg.solve(products, terms @ values.T).T @ terms)
