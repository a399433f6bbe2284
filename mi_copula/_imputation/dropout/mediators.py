"""Find columns through which an arm's effect would leak into a reference-based strategy.

A strategy gives a dropout the reference arm's mean for the same covariates. A covariate that
was measured after treatment began holds part of the effect, and so hands it back.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import listing
from mi_copula._data.columns.levels import first_rows
from mi_copula._imputation.dropout.trial import Trial

# How much commoner a column's gaps must be among dropouts, and how surely.
_EXCESS, _GAPS_LEVEL = 0.15, 0.005
# Randomisation leaves a covariate this far out of balance once in 100,000 times.
_BALANCE_LEVEL = 1e-5


def mediator_notes(trial: Trial) -> Iterator[str]:
    """A note for each sign that some columns were measured after treatment began."""
    specification, numbers, panel = (
        trial.fitted.specification,
        (trial.fitted.table or trial.table).numbers,
        trial.table.panel,
    )
    columns = specification.schema.columns
    others = [k for k, c in enumerate(columns) if c.varies and not c.is_given and c.family is None]
    others = [k for k in others if not columns[k].level]
    leaves, arms = trial.dropout_in(numbers), specification.arm_of(numbers)
    left = [
        row <= visit for row in leaves for visit in np.unique(row[row < trial.columns.shape[1]])
    ]
    following = [k for k in others if _follows(np.isnan(numbers[k]), left)]
    clusters = specification.schema.clusters(numbers)
    uneven = [
        k
        for k in others
        if k not in following and _is_uneven(*_by_unit(numbers[k], arms, clusters))
    ]
    findings = {
        "has gaps that follow the dropout": [columns[k].label for k in following],
        "differs between the arms": [columns[k].label for k in uneven],
        "varies in time": [k for k in panel.families if k not in panel.outcomes] if panel else [],
    }
    mend = (
        "Name it in `outcome`, or leave it out of `covariates`."
        if panel
        else "Name it in `ignore`, or as a further quantity in a dict for `repeated`."
    )
    for finding, labels in findings.items():
        if labels:
            yield (
                f"Column {listing(labels)} {finding}. If it was measured after treatment began, "
                "it carries the arm's effect into the strategy, whose result is then close to "
                f"that of MAR. {mend}"
            )


def _follows(gaps: Bools, left: list[Bools]) -> bool:
    """By Fisher's exact test, for those who had left by some visit."""
    for gone in left if gaps.any() else ():
        if not gone.all() and gaps[gone].mean() - gaps[~gone].mean() >= _EXCESS:
            from scipy.stats import hypergeom

            chance = hypergeom.sf(np.sum(gaps & gone) - 1, len(gaps), gaps.sum(), gone.sum())
            if chance * len(left) < _GAPS_LEVEL:
                return True
    return False


def _by_unit(values: Floats, arms: Ints, clusters: tuple[Ints, ...]) -> tuple[Floats, Ints]:
    """The means and arms of the outermost clusters that lie within arms, if any do."""
    for codes in clusters:
        if np.array_equal((own := arms[first_rows(codes)])[codes], arms):
            return pd.Series(values).groupby(codes).mean().to_numpy(), own
    return values, arms


def _is_uneven(values: Floats, arms: Ints) -> bool:
    """By a one-way analysis of variance."""
    seen = ~np.isnan(values)
    values, arms = values[seen] - values[seen].mean(), np.unique(arms[seen], return_inverse=True)[1]
    counts = np.bincount(arms)
    between, df = np.sum(np.bincount(arms, values) ** 2 / counts), len(values) - len(counts)
    if len(counts) < 2 or df < 1:
        return False
    ratio = (
        between / (len(counts) - 1) * df / max(values @ values - between, 1e-12 * between, 1e-300)
    )
    return bool(fdtrc(len(counts) - 1, df, ratio) < _BALANCE_LEVEL)
