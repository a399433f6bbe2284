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
    if not (ignored and imputed):
        return
    first, second = (frames.rows([i], imputed)[kept[0]] for i in (0, 1))
    if (first.astype(object) != second.astype(object)).any(axis=1).mean() >= _ENOUGH_ROWS:
        warn(
            f"Column {listing(ignored)} was not in the model that imputed {listing(imputed)}, so "
            f"their relation is biased towards none. {mend}, and impute again."
        )
