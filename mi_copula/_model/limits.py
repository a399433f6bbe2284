"""Size limits, checked before anything large is allocated."""

import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._base.memory import check_memory
from mi_copula._model.specification import Specification

MOST_COLUMNS, MOST_LATENTS, MOST_TERMS = 10_000, 20_000, 400
# Without the factor structure.
MOST_DENSE_COLUMNS, MOST_DENSE_LATENTS, MOST_DENSE_TERMS = 1000, 500, 2000


def check_columns(modelled: int) -> None:
    """Refuse a table with too many modelled columns."""
    if modelled > MOST_COLUMNS:
        raise DataError(
            f"The table has {modelled:,} columns to model, and the limit is {MOST_COLUMNS:,}. "
            "Name those that your analysis does not need in `ignore`."
        )


def check_model(specification: Specification, rows: int) -> None:
    """Refuse a model that is too large to sample."""
    latents, terms = len(specification.by_latent), specification.term_count
    most_latents, most_terms = MOST_DENSE_LATENTS, MOST_DENSE_TERMS
    if specification.dependence.is_low_rank:
        most_latents, most_terms = MOST_LATENTS, MOST_TERMS
    if latents > most_latents or terms > most_terms:
        raise DataError(
            f"The model needs {latents:,} latent variables and {terms:,} predictor terms; the "
            f"limits are {most_latents:,} and {most_terms:,}. A nominal column needs one for "
            "each level. Merge rare levels, or name some columns in `ignore`."
        )
    check_memory(
        8 * rows * (3 * terms + 4 * latents),
        "Fitting this table",
        "Fit a `subsample` of the rows, or name some columns in `ignore`.",
    )


def check_stack(frame: pd.DataFrame, m: int) -> None:
    """Refuse a stack that would not fit in memory."""
    size = 8 * int(m) * len(frame) * max(int(frame.isna().to_numpy().any(axis=0).sum()), 1)
    advice = "Ask for fewer imputations at a time, or give the table as a Dask DataFrame."
    check_memory(size, f"A stack of {m:,} imputations", advice)
