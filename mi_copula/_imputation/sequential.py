"""The papers' five-step algorithm for ordered missingness."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import require_choice, require_level, warn
from mi_copula._copula.dependence.structures import STRUCTURES
from mi_copula._copula.margins.knots import positions_at
from mi_copula._copula.margins.margin import Margin
from mi_copula._inference.normal_scores import score_columns
from mi_copula._inference.plugin.estimates import repair_note
from mi_copula._inference.plugin.rank_correlations import (
    Estimate,
    choose_structure,
    estimate,
    rank_correlations,
    read_rho,
)

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(61)


class Sequential(NamedTuple):
    """The result of `impute_sequentially`."""

    data: pd.DataFrame
    """The table with its gaps filled."""
    cells: pd.DataFrame
    """For each gap: `row`, `column`, `value`, `sd`, and the interval `lower` to `upper`."""
    steps: pd.DataFrame
    """For each column, in the order of imputation: `gaps`, `structure` and `rho`."""


def impute_sequentially(
    data: Any,
    columns: Iterable[Hashable] | None = None,
    *,
    structure: str = "auto",
    margins: Any = "normal",
    rho: Any = "spearman",
    level: float = 0.95,
) -> Sequential:
    """Give each gap one value, column by column, as Käärik and Käärik do.

    1. Order the columns by their number of gaps. They keep their places in time.
    2. Estimate each margin from its observed values.
    3. Estimate the correlation of the next column and the complete ones.
    4. Fill its gaps with the back-transformed conditional mean.
    5. Treat it as observed, and go back to step 3.

    The values suit the prediction of single cells. An analysis of the filled table overstates
    its precision: use `impute` for that.

    Parameters
    ----------
    data
        A table, as for `fit`.
    columns
        Numeric columns, in time order; by default all. Other columns are carried along.
    structure
        As for `fit`. "auto" takes the better of "cs" and "ar1" at each step, or "unstructured"
        if a test at 5% rejects both.
    margins
        As for `fit`, but "normal" by default.
    rho
        "spearman" as in the papers, "latent" for 2 sin(π ρ / 6) of it, or a value.
    level
        The coverage of the intervals, which take the parameters and earlier values as known.

    Returns
    -------
    Sequential

    Examples
    --------
    >>> import mi_copula as mic
    >>> visits = ["baseline", "week4", "week8", "week12"]
    >>> result = mic.impute_sequentially(mic.datasets.trial(), visits, structure="ar1")
    >>> result.steps.index.tolist(), bool(result.data.isna().any().any())
    (['week4', 'week8', 'week12'], False)
    """
    require_choice("structure", structure, STRUCTURES)
    require_level(level)
    read_rho(rho, structure)
    frame, labels, fitted, scores = score_columns(data, columns, margins, numeric=True)
    filled, gaps = frame.copy(), np.isnan(scores)
    cells, steps = [], []
    for j in np.argsort(gaps.sum(axis=1), kind="stable"):
        rows = np.flatnonzero(gaps[j])
        if not len(rows):
            continue
        complete = ~np.isnan(scores).any(axis=1)
        # With no complete column to start from, the first draws on whatever each row has.
        used = np.flatnonzero(complete | (np.arange(len(labels)) == j) | ~complete.any())
        found = _correlation(scores, used, structure, rho)
        mean, sd = _conditional(scores[used][:, rows], found.matrix, used.tolist().index(j))
        scores[j, rows] = mean
        summary = _on_data_scale(fitted[j], mean, sd, level)
        cells.append(
            pd.DataFrame(
                {"row": list(frame.index[rows]), "column": [labels[j]] * len(rows), **summary}
            )
        )
        steps.append((labels[j], len(rows), found.structure, found.rho))
        values = frame[labels[j]].to_numpy(float, na_value=np.nan, copy=True)
        values[rows] = summary["value"]
        filled[labels[j]] = values
    names = ["row", "column", "value", "sd", "lower", "upper"]
    return Sequential(
        filled,
        pd.concat(cells, ignore_index=True) if cells else pd.DataFrame(columns=names),
        pd.DataFrame(steps, columns=["column", "gaps", "structure", "rho"]).set_index("column"),
    )


def _correlation(scores: Floats, used: Ints, structure: str, rho: Any) -> Estimate:
    """The correlation of the `used` columns, at their places in time."""
    if not isinstance(rho, str):
        everything = estimate(np.eye(0), np.eye(0), np.arange(len(scores)), structure, rho)
        return everything._replace(matrix=everything.matrix[np.ix_(used, used)])
    scores, times = scores[used], used - used[0]
    seen = (~np.isnan(scores)).astype(float)
    structure = choose_structure(scores, times) if structure == "auto" else structure
    found = estimate(rank_correlations(scores, rho), seen @ seen.T, times, structure, rho)
    if found.repaired:
        warn(repair_note(structure))
    return found


def _conditional(scores: Floats, matrix: Floats, target: int) -> tuple[Floats, Floats]:
    """The mean and sd of the `target` score in each row, given those that the row has."""
    mean, sd = np.empty((2, scores.shape[1]))
    patterns, which = np.unique(~np.isnan(scores.T), axis=0, return_inverse=True)
    for k, known in enumerate(patterns):
        weights = np.linalg.solve(matrix[np.ix_(known, known)], matrix[known, target])
        rows = which.ravel() == k
        mean[rows] = weights @ scores[np.ix_(known, rows)]
        sd[rows] = np.sqrt(1.0 - weights @ matrix[known, target])
    return mean, sd


def _on_data_scale(margin: Margin, mean: Floats, sd: Floats, level: float) -> dict[str, Floats]:
    def at(scores: Any) -> Floats:
        latent = mean[:, None] + sd[:, None] * scores
        return margin.values(positions_at(margin.prior.observed, latent))

    value, lower, upper = at(ndtri([0.5, 0.5 - level / 2, 0.5 + level / 2])).T
    values, weights = at(_NODES), _WEIGHTS / _WEIGHTS.sum()
    spread = np.sqrt((values - (values @ weights)[:, None]) ** 2 @ weights)
    return {"value": value, "sd": spread, "lower": lower, "upper": upper}
