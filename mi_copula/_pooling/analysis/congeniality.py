"""Notice an analysis that asks about relations which the imputation knew nothing of."""

from collections.abc import Hashable

import xarray as xr

from mi_copula._base.arrays import Bools
from mi_copula._base.errors import listing, warn
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.measures import fitted_labels
from mi_copula._data.stacks.stack import read_record

# Estimates shrink by about the share of imputed rows, and less than this is lost in noise.
_ENOUGH_ROWS = 0.02
# A hazard ratio shrinks far less, since the time and the event are in the model.
_ENOUGH_FOR_HAZARDS = 0.1
_LONG_ROLES = "id", "time", "outcome", "group", "subject_covariates", "varying_covariates"


def warn_of_ignored(stack: xr.Dataset, frames: Frames, labels: list[Hashable], kept: Bools) -> None:
    """Warn if some of the analysed columns were imputed without the others."""
    record = read_record(stack)
    ignored, mend = fitted_labels(stack, "ignore"), "Leave it out of `ignore`"
    if "long" in record:
        used = [label for role in _LONG_ROLES for label in fitted_labels(stack, role)]
        # A column that only describes the visits adds nothing to their own means.
        by_subject = [k for k, v in stack.data_vars.items() if record["long"]["dims"][0] in v.dims]
        given = [from_json(c["label"]) for c in record["columns"] if c["name"] in by_subject]
        ignored, mend = [k for k in given if k not in used], "Name it in `covariates`"
    ignored = [k for k in ignored if k in labels and k not in frames.imputed_labels]
    imputed = [label for label in frames.imputed_labels if label in labels]
    if ignored and _imputed_share(frames, imputed, kept) >= _ENOUGH_ROWS:
        warn(
            f"Column {listing(ignored)} was not in the model that imputed {listing(imputed)}, so "
            f"their relation is biased towards none. {mend}, and impute again."
        )


def warn_of_hazards(stack: xr.Dataset, frames: Frames, labels: list[Hashable], kept: Bools) -> None:
    """Warn if much of a Cox model's data was drawn from a copula, which is not that model."""
    imputed = [label for label in frames.imputed_labels if label in labels]
    is_ours = "options" in read_record(stack)["provenance"]
    if is_ours and _imputed_share(frames, imputed, kept) >= _ENOUGH_FOR_HAZARDS:
        warn(
            f"Column {listing(imputed)} was imputed without a model of the hazard, so its hazard "
            "ratio may be too near 1 and its interval cover too seldom. Having the event and the "
            "cumulative hazard as columns when you impute lessens that."
        )


def _imputed_share(frames: Frames, labels: list[Hashable], kept: Bools) -> float:
    """The share of the analysed rows in which two imputations differ."""
    if not labels:
        return 0.0
    first, second = (frames.rows([i], labels)[kept[0]].astype(object) for i in (0, 1))
    return float((first != second).any(axis=1).mean())
