"""Hide known values, predict them, and score the predictions beside the papers' baselines."""

import warnings
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import DataError, ImputationWarning, require_count, require_level, warn
from mi_copula._base.seeds import Seed
from mi_copula._data.columns.design import Design, cluster_codes
from mi_copula._data.columns.levels import find_levels, level_of
from mi_copula._data.columns.roles import column_list, read_roles
from mi_copula._data.stacks.stack import variable_names
from mi_copula._data.tables.frames import as_frame
from mi_copula._expressions.formula import Formula
from mi_copula._imputation.fit import fit
from mi_copula._model.analysis.random_effects import implied_clusters

_MOST_REFITS = 2000
_DRAWS = 40
OVERALL = "(all, in sds)"


class Validation(NamedTuple):
    """The result of `validate`."""

    scores: pd.DataFrame
    """By column and method: the `cells` scored, `l1`, `l2`, `coverage` and `crps`."""
    cells: pd.DataFrame
    """For each hidden cell: its `truth`, the model's prediction, and both baselines."""

    def __repr__(self) -> str:
        return self.scores.to_string(float_format="{:.3g}".format)


def validate(
    data: Any,
    columns: Iterable[Hashable] | None = None,
    *,
    hide: float | str = 0.15,
    rounds: int = 3,
    level: float = 0.95,
    seed: Seed = None,
    **options: Any,
) -> Validation:
    """Measure how well the model predicts values that it has not seen.

    The model is fitted afresh each time. Cells are hidden completely at random, so this cannot
    show what informative dropout does.

    Parameters
    ----------
    data
        A table, as for `fit`.
    columns
        The numeric columns whose cells are hidden; by default the repeated measures, or all.
    hide
        The share of observed cells to hide, or "loo" for each of at most 2,000 in turn.
    rounds
        How many times a share is hidden.
    level
        The coverage that the intervals aim at.
    seed
        A number or a generator.
    **options
        Any option of `fit`.

    Returns
    -------
    Validation
        `l1` is the mean absolute error of the median, and `l2` the root mean squared error of
        the mean. "locf" carries the last earlier value forward, and "linear" is least squares
        on the row's other measurements. Each is scored on the cells that it can predict.

    Examples
    --------
    >>> import mi_copula as mic
    >>> data, _ = mic.datasets.simulate(100, 4, seed=1)
    >>> errors = mic.checks.validate(data, seed=1).scores.loc["(all, in sds)", "crps"]
    >>> bool(errors["copula"] < errors["locf"])
    True
    """
    require_level(level)
    require_count("rounds", rounds)
    frame, rng = as_frame(data), np.random.default_rng(seed)
    repeated, group, ignore = map(options.get, ("repeated", "group", "ignore"))
    roles = read_roles(frame.columns, repeated, group, ignore, None, None)
    # The simple methods carry values along one series: that of `columns`, or else the first.
    asked = set(column_list("columns", columns, frame.columns))
    family = max(roles.families, key=lambda labels: len(asked & set(labels)), default=())
    numeric = [
        k for k, series in frame.items() if series.dtype.kind in "iuf" and series.nunique() > 1
    ]
    named = {option: options.get(option) for option in ("id", *Design._fields)}
    named["cluster"] = implied_clusters(
        options.get("analysis"), frame, named, options.get("derived") or ()
    )
    design = Design(*(column_list(k, named[k], frame.columns) for k in Design._fields))
    # A cluster's own column would be read off the other rows.
    clusters = [cluster_codes(frame, key) for key in find_levels(frame, design, roles.group)]
    numeric = [k for k in numeric if k not in roles.group + roles.ignore + design.labels]
    numeric = [k for k in numeric if not level_of(frame[k], clusters)]
    series = [k for k in family if k in numeric] or numeric
    times = _survival_columns(options.get("analysis"), list(frame.columns))
    # A hidden cell would pass for a censored one, and the seen ones are no fair sample anyway.
    censored = options.get("censored") or {}
    times += [*censored, *(end for ends in censored.values() for end in ends)]
    wanted = [k for k in series if k not in times] if columns is None else columns
    targets = column_list("columns", wanted, frame.columns)
    for label in (label for label in targets if label in censored):
        raise DataError(f"Column {label!r} is `censored`, so its cells cannot be hidden.")
    if not targets or not set(targets) <= set(numeric):
        raise DataError("Validation needs modelled numeric columns that vary; see `columns`.")
    series += [label for label in targets if label not in series]
    values = frame[series].to_numpy(float, na_value=np.nan)

    parts: list[pd.DataFrame] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ImputationWarning)
        for mask in _masks(~np.isnan(values) & [k in targets for k in series], hide, rounds, rng):
            parts += _predict_hidden(frame, series, values, mask, level, rng, options)
    for message in list(dict.fromkeys(str(warning.message) for warning in caught))[:3]:
        warn(message)
    cells = pd.concat(parts, ignore_index=True)
    return Validation(_score(cells, frame[series].std().to_dict(), targets), cells)


def _survival_columns(analysis: Any, labels: list[Hashable]) -> list[Hashable]:
    """The columns in Surv(...), which cannot be imputed and so are not hidden."""
    texts = analysis if isinstance(analysis, list | tuple) else [analysis]
    formulas = (Formula.parse(text, labels) for text in texts if isinstance(text, str))
    return [label for each in formulas for part in each.survival for label in part.columns]


def _masks(seen: Bools, hide: Any, rounds: int, rng: np.random.Generator) -> Iterator[Bools]:
    places = np.flatnonzero(seen)
    if hide == "loo":
        if len(places) > _MOST_REFITS:
            raise DataError(
                f"Leaving out each of {len(places):,} cells means as many fits, and the limit is "
                f"{_MOST_REFITS:,}. Name fewer `columns`, or hide a share."
            )
        chosen = list(places[:, None])
    elif isinstance(hide, float) and 0 < hide < 1:
        size = max(1, round(hide * len(places)))
        chosen = [rng.choice(places, size, replace=False) for _ in range(rounds)]
    else:
        raise DataError(f"hide must be 'loo' or a share between 0 and 1, not {hide!r}.")
    for hidden in chosen:
        yield np.isin(np.arange(seen.size), hidden).reshape(seen.shape)


def _predict_hidden(
    frame: pd.DataFrame,
    series: list[Hashable],
    values: Floats,
    mask: Bools,
    level: float,
    rng: np.random.Generator,
    options: dict[str, Any],
) -> Iterator[pd.DataFrame]:
    left, thinned = np.where(mask, np.nan, values), frame.copy()
    for j, label in enumerate(series):
        thinned[label] = left[:, j]
    model = fit(thinned, seed=rng, **options)
    prediction, stack = model.predict(level=level), model.impute(m=_DRAWS, seed=rng)
    names = dict(zip(frame.columns, variable_names(list(frame.columns)), strict=True))
    carried = pd.DataFrame(left).ffill(axis=1).to_numpy()
    for j in np.flatnonzero(mask.any(axis=0)).tolist():
        rows, name = np.flatnonzero(mask[:, j]), names[series[j]]
        own = prediction.sel(column=name).isel(row=rows)
        yield pd.DataFrame(
            {
                "row": list(frame.index[rows]),
                "column": [series[j]] * len(rows),
                "truth": values[rows, j],
                **{key: own[key].values for key in ("mean", "median", "lower", "upper")},
                "crps": fair_crps(stack[name].values[:, rows], values[rows, j]),
                "locf": carried[rows, j],
                "linear": [linear_prediction(left, i, j) for i in rows.tolist()],
            }
        )


def fair_crps(draws: Floats, truth: Floats) -> Floats:
    """The unbiased estimate of the continuous ranked probability score from draws (m, cells)."""
    m = len(draws)
    spread = (2 * np.arange(m) - m + 1) @ np.sort(draws, axis=0) / (m * (m - 1))
    return np.abs(draws - truth).mean(axis=0) - spread


def linear_prediction(values: Floats, i: int, j: int) -> float:
    """Cell (i, j) by least squares on what row i has; NaN with too few rows to fit that."""
    known = np.flatnonzero(~np.isnan(values[i]))
    rows = values[:_MOST_REFITS, [*known, j]]
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) <= len(known) + 1:
        return np.nan
    centre = rows.mean(axis=0)
    weights = np.linalg.lstsq(rows[:, :-1] - centre[:-1], rows[:, -1] - centre[-1])[0]
    return float(centre[-1] + (values[i, known] - centre[:-1]) @ weights)


def _score(cells: pd.DataFrame, sds: dict[Any, float], labels: Iterable[Hashable]) -> pd.DataFrame:
    parts = [(k, cells[[each == k for each in cells["column"]]], 1.0) for k in labels]
    parts.append((OVERALL, cells, cells["column"].map(sds.get)))
    rows = []
    for label, part, unit in parts:
        for method, middle, mean in ("copula", "median", "mean"), ("locf",) * 3, ("linear",) * 3:
            l1, squares = ((part[key] - part["truth"]).abs() / unit for key in (middle, mean))
            scores = [l1.count(), l1.mean(), (squares**2).mean() ** 0.5, np.nan, l1.mean()]
            if method == "copula":
                covered = part["truth"].between(part["lower"], part["upper"])
                scores[3:] = covered.mean(), (part["crps"] / unit).mean()
            rows.append((label, method, *scores))
    names = ["column", "method", "cells", "l1", "l2", "coverage", "crps"]
    table = pd.DataFrame(rows, columns=names).set_index(["column", "method"])
    return table[table["cells"] > 0]
