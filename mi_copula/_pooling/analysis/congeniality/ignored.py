"""Columns of an analysis that the imputation left out."""

from collections.abc import Hashable

import xarray as xr

from mi_copula._base.errors import listing, warn
from mi_copula._data.columns.design import Design
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.measures import fitted_labels
from mi_copula._data.stacks.stack import read_record
from mi_copula._pooling.analysis.congeniality.imputed_rows import ImputedRows

# Estimates shrink by about the share of imputed rows, and less than this is lost in noise.
_ENOUGH_ROWS = 0.02
_LONG_ROLES = "id", "time", "outcome", "group", "subject_covariates", "varying_covariates"


def warn_of_ignored(
    stack: xr.Dataset, frames: Frames, labels: list[Hashable], imputed: ImputedRows
) -> None:
    """Warn if some of the analysed columns were imputed without the others."""
    mends = _left_out(stack)
    ignored = [k for k in dict.fromkeys(labels) if k in mends and k not in frames.imputed_labels]
    if ignored and imputed.share(labels) >= _ENOUGH_ROWS:
        warn(
            f"Column {listing(ignored)} was not in the model that imputed "
            f"{listing(imputed.among(labels))}, so their relation is biased towards none. "
            f"{'. '.join(dict.fromkeys(mends[k] for k in ignored))}, and impute again."
        )


def _left_out(stack: xr.Dataset) -> dict[Hashable, str]:
    """Each column that was not modelled, and how to have it modelled."""
    record = read_record(stack)
    labels = {column["name"]: from_json(column["label"]) for column in record["columns"]}
    treatment = record["provenance"].get("treatment", ())
    carried = [
        label for label, kind, role, *_ in treatment if kind == "carried" and role != "derived"
    ]
    mends = {
        label: "It was taken for an identifier or free text: code it as numbers or fewer categories"
        for label in labels.values()
        if str(label) in carried
    }
    mends |= dict.fromkeys(fitted_labels(stack, "ignore"), "Leave it out of `ignore`")
    if "long" in record:
        used = [label for role in _LONG_ROLES for label in fitted_labels(stack, role)]
        # A column that only describes the visits adds nothing to their own means.
        by_subject = [k for k, v in stack.data_vars.items() if record["long"]["dims"][0] in v.dims]
        given = [labels[name] for name in by_subject if name in labels]
        mends |= {label: "Name it in `covariates`" for label in given if label not in used}
    design = {label for option in Design._fields for label in fitted_labels(stack, option)}
    return {label: mend for label, mend in mends.items() if label not in design}
