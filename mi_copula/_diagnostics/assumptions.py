"""The papers' checks of margins and of the correlation structure."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, require_count
from mi_copula._base.seeds import Seed
from mi_copula._data.columns.coding import NumberCoding
from mi_copula._data.columns.roles import column_dict, column_list
from mi_copula._data.tables.frames import as_frame
from mi_copula._inference.normal_scores import score_columns
from mi_copula._inference.structure_fits import compare_structures
from mi_copula._model.margin_choice import known_parameters

_MOST_VALUES = 5000


def margins(
    data: Any,
    columns: Iterable[Hashable] | None = None,
    *,
    family: Any = "normal",
    simulations: int = 999,
    seed: Seed = None,
) -> pd.DataFrame:
    """Kolmogorov-Smirnov and Anderson-Darling tests of each column's observed values.

    The p-values come from simulations that estimate the parameters afresh, which corrects for
    their estimation as Lilliefors did. Under dropout the observed values are not a sample of
    the margin, and heavy ties alone can reject a continuous family.

    Parameters
    ----------
    data
        A table, as for `fit`.
    columns
        By default, all numeric ones. One with over 5,000 values is tested on a random 5,000.
    family
        "normal", a continuous `scipy.stats` family or frozen distribution, or a dict by column.
    simulations
        The size of the simulated null distribution.
    seed
        A number or a generator.

    Returns
    -------
    pandas.DataFrame
        By column: `family`, `n`, `ks`, `ks_p_value`, `ad` and `ad_p_value`.

    Examples
    --------
    >>> import mi_copula as mic
    >>> table = mic.checks.margins(mic.datasets.trial(), ["baseline"], seed=1)
    >>> bool(table.loc["baseline", "ad_p_value"] < 0.05)
    True
    """
    require_count("simulations", simulations)
    frame, rng = as_frame(data), np.random.default_rng(seed)
    numeric = [label for label, series in frame.items() if series.dtype.kind in "iuf"]
    labels = column_list("columns", numeric if columns is None else columns, frame.columns)
    given = column_dict("family", family, frame.columns) if isinstance(family, Mapping) else None
    rows = []
    for label in labels:
        values = NumberCoding().encode(frame[label].dropna())
        if len(values) > _MOST_VALUES:
            values = rng.choice(values, _MOST_VALUES, replace=False)
        choice = family if given is None else given.get(label, "normal")
        rows.append(_test_margin(label, values, choice, simulations, rng))
    index = pd.Index(labels, name="column", tupleize_cols=False)
    return pd.DataFrame(rows, index, ["family", "n", "ks", "ks_p_value", "ad", "ad_p_value"])


def _test_margin(
    label: Hashable, values: Floats, choice: Any, simulations: int, rng: np.random.Generator
) -> list[Any]:
    from scipy import stats

    choice = stats.norm if choice == "normal" else choice
    family = getattr(choice, "dist", choice)
    if not isinstance(family, stats.rv_continuous):
        raise DataError(
            f"The family of {label!r} must be 'normal' or a continuous scipy.stats distribution."
        )
    row = [family.name, len(values)]
    if len(np.unique(values)) < 3:
        return [*row, *[np.nan] * 4]
    options = {"known_params": known_parameters(choice, values), "n_mc_samples": simulations}
    for statistic in "ks", "ad":
        try:
            with np.errstate(all="ignore"):
                test = stats.goodness_of_fit(
                    family, values, statistic=statistic, rng=rng, **options
                )
        except (ValueError, RuntimeError) as error:
            raise DataError(f"The {family.name} family cannot fit {label!r}: {error}") from error
        row += [float(test.statistic), float(test.pvalue)]
    return row


def structures(
    data: Any, columns: Iterable[Hashable] | None = None, *, margins: Any = "empirical"
) -> pd.DataFrame:
    """Compare correlation structures by fit, and test each against the unstructured matrix.

    Each is fitted by maximum likelihood to the columns' normal scores, using incomplete rows
    too. Covariates are not allowed for, so compare within an arm if the arms differ much.

    Parameters
    ----------
    data
        A table, as for `fit`.
    columns
        The measurements in time order; by default all columns.
    margins
        How values become normal scores, as for `fit`.

    Returns
    -------
    pandas.DataFrame
        By structure, best AIC first: its `parameters`, the neighbours' correlation `rho`,
        `log_likelihood`, `aic`, `bic`, and the likelihood-ratio `statistic`, `df` and `p_value`.
        The tests are NaN when there are too few rows to fit the unstructured matrix.

    Examples
    --------
    >>> import mi_copula as mic
    >>> data, _ = mic.datasets.simulate(300, 5, structure="cs", seed=1)
    >>> mic.checks.structures(data)["bic"].idxmin()
    'cs'
    """
    scores = score_columns(data, columns, margins).scores
    return compare_structures(scores, np.arange(len(scores))).sort_values("aic", kind="stable")
