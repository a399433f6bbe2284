"""One outcome of a trial, with its arms and covariates, as arrays."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.coding import LabelCoding, NumberCoding, choose_coding
from mi_copula._data.columns.schema import MOST_LEVELS
from mi_copula._data.labels import find_label

_EXACT, _MOST_COEFFICIENTS = 1e-7, 2000


class Columns(NamedTuple):
    """Which columns of a table with one row per subject are what."""

    name: Hashable
    visits: list[Any]
    outcomes: Sequence[Hashable]
    times: Floats
    group: Hashable
    covariates: Sequence[Hashable]
    varying: Mapping[Hashable, Sequence[Hashable]]
    """The column at each visit of the covariates that change."""
    nominal: Collection[Hashable]
    """The numbers that stand for categories."""


@dataclass(frozen=True)
class Measurements:
    """The terms are each arm's indicator and then the covariates, which are centred."""

    name: Hashable
    visits: list[Any]
    times: Floats
    outcomes: Floats  # (subjects, T) with NaN in the gaps
    arms: list[Any]
    arm: Ints
    terms: Floats  # (subjects, Q)
    used: Bools  # (T, Q)
    sources: list[Hashable]
    """The column behind each term."""
    log_units: Floats
    """By term: the log determinant of the map to R's coding, shared out."""

    @classmethod
    def of(cls, frame: pd.DataFrame, columns: Columns) -> "Measurements":
        """The arm and the covariates must be known. A visit that lacks a varying one is a gap."""
        arm, arms = pd.factorize(frame[columns.group], sort=True)
        if not 2 <= len(arms) <= MOST_LEVELS:
            raise DataError(
                f"`group` needs 2 to {MOST_LEVELS} arms, and {columns.group!r} has {len(arms):,}."
            )
        outcomes = np.column_stack([_numbers(frame[k], columns.name) for k in columns.outcomes])
        count = outcomes.shape[1]
        parts = [(label, label, np.ones(count, bool)) for label in columns.covariates]
        for label, each in columns.varying.items():
            outcomes[frame[list(each)].isna().to_numpy()] = np.nan
            parts += [(label, k, np.arange(count) == t) for t, k in enumerate(each)]
        terms, sources = [np.eye(len(arms))[arm]], [columns.group] * len(arms)
        used, log_units = [np.ones(count, bool)] * len(arms), [0.0] * len(arms)
        for label, column, visits in parts:
            own, log_unit = covariate_terms(frame[column], column in columns.nominal)
            terms.append(own)
            sources += [label] * own.shape[1]
            used += [visits] * own.shape[1]
            log_units += [log_unit] * own.shape[1]
        if count * len(sources) > _MOST_COEFFICIENTS:
            raise DataError(
                f"{count} visits and {len(sources)} terms exceed the limit of "
                f"{_MOST_COEFFICIENTS:,} coefficients. Use fewer `covariates` or visits."
            )
        labels = arms.tolist()
        design = np.hstack(terms), np.array(used).T, sources, np.array(log_units)
        return cls(columns.name, columns.visits, columns.times, outcomes, labels, arm, *design)

    @property
    def seen(self) -> Bools:
        """Which outcomes are known."""
        return ~np.isnan(self.outcomes)

    def least_squares(self) -> tuple[Floats, Bools]:
        """Each visit's own regression, of shape (T, Q); and whether it leaves any residual."""
        coefficients, varies = np.zeros(self.used.shape), np.zeros(len(self.used), bool)
        for t, (rows, used) in enumerate(zip(self.seen.T, self.used, strict=True)):
            x, y = self.terms[rows][:, used], self.outcomes[rows, t]
            self._require_estimable(t, x)
            coefficients[t, used] = np.linalg.lstsq(x, y - y.mean(), rcond=_EXACT)[0]
            coefficients[t, : len(self.arms)] += y.mean()
            varies[t] = np.ptp(y) and np.std(y - x @ coefficients[t, used]) > _EXACT * np.std(y)
        if not varies.any():
            raise DataError(f"The arm and the covariates determine {self.name!r} at every visit.")
        return coefficients, varies

    def notes(self) -> Iterator[str]:
        """On covariates whose effect at some visit the observed outcomes leave open."""
        for t, used in enumerate(self.used):
            x, sources = self.terms[:, used], [self.sources[k] for k in np.flatnonzero(used)]
            for k in range(len(self.arms), x.shape[1]) if self._is_open(t, x) else ():
                if self._is_open(t, x[:, : k + 1]):
                    yield (
                        f"At visit {self.visits[t]!r}, no outcome is observed for some level of "
                        f"{sources[k]!r}, which gets the mean effect of the others. Merge rare "
                        "levels, or leave it out of `covariates`."
                    )
                    return

    def contrasts(self, reference: Any) -> tuple[list[str], Floats]:
        """The differences from the reference, then the arms; and their weights for the arms."""
        base = 0 if reference is None else find_label("arm", reference, self.arms)
        each, rest = np.eye(len(self.arms)), [k for k in range(len(self.arms)) if k != base]
        names = [f"{self.arms[k]} - {self.arms[base]}" for k in rest] + list(map(str, self.arms))
        return names, np.vstack([each[rest] - each[base], each])

    def _is_open(self, t: int, x: Floats) -> bool:
        return rank(x[self.seen[:, t]]) < rank(x)

    def _require_estimable(self, t: int, x: Floats) -> None:
        count, where = len(self.arms), f"of {self.name!r} at visit {self.visits[t]!r}"
        for k in np.flatnonzero(~x[:, :count].any(axis=0)):
            raise DataError(
                f"The arm {self.arms[k]!r} has no value {where}. Leave out that visit or that arm."
            )
        if len(x) <= rank(x):
            raise DataError(
                f"There are only {len(x)} values {where}, for {x.shape[1]} coefficients. Leave out "
                "that visit, or some `covariates`."
            )
        require_arms_apart(x, count, self.sources[count:])


def require_arms_apart(terms: Floats, arms: int, covariates: Sequence[Hashable]) -> None:
    """Refuse covariates from which some difference between the arms follows."""
    others = np.column_stack([np.ones(len(terms)), terms[:, arms:]])
    if rank(terms) < rank(others) + arms - 1:
        raise DataError(
            f"The arm's effect cannot be told from that of {listing(dict.fromkeys(covariates))}. "
            "Leave out the covariate that gives the arm away."
        )


def rank(terms: Floats) -> int:
    """Of standardised terms."""
    return int(np.linalg.matrix_rank(terms, rtol=_EXACT))


def covariate_terms(series: pd.Series, is_nominal: bool) -> tuple[Floats, float]:
    """Centred terms, with 0 in the gaps, and the log of their unit. No level is special."""
    coding, known = choose_coding(series), series.notna().to_numpy()
    if is_nominal or coding is None or isinstance(coding, LabelCoding):
        codes, levels = pd.factorize(series[known], sort=True)
        if len(levels) > _MOST_COEFFICIENTS // 2:
            raise DataError(f"Column {series.name!r} has too many levels to adjust for.")
        own = helmert(len(levels)).T[codes]
        log_unit = -0.5 * np.log(len(levels)) / max(len(levels) - 1, 1)
    else:
        values = coding.encode(series)[known]
        unit = values.std() if np.ptp(values) else 1.0
        own, log_unit = values[:, None][:, : int(np.ptp(values) > 0)] / unit, np.log(unit)
    terms = np.zeros((len(series), own.shape[1]))
    terms[known] = own - own.mean(axis=0)
    return terms, float(log_unit)


def category_error(name: Hashable) -> DataError:
    """The refusal of an outcome that no normal model suits."""
    return DataError(
        f"The outcome {name!r} has categories, and this method needs numbers that can be taken as "
        "normal. Use multiple imputation: `impute`, then `treatment_effects` or `pool`."
    )


def _numbers(series: pd.Series, name: Hashable) -> Floats:
    if series.notna().any() and not isinstance(choose_coding(series), NumberCoding):
        raise category_error(name)
    return NumberCoding().encode(series)
