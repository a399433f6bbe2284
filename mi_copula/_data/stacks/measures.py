"""A stack's repeated measure as subjects by visits, whichever layout it came in."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.coding import label_index
from mi_copula._data.columns.roles import column_list
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.stack import read_record


def fitted_labels(stack: xr.Dataset, option: str) -> list[Any]:
    """The columns that an option named when the stack was imputed."""
    named = read_record(stack)["provenance"].get("options", {}).get(option, [])
    return [from_json(label) for label in named]


def fitted_quantities(stack: xr.Dataset) -> dict[Any, list[Any]]:
    """The columns of each quantity, if `repeated` was a dict."""
    pairs = read_record(stack)["provenance"].get("options", {}).get("quantities", [])
    return {from_json(name): [from_json(label) for label in labels] for name, labels in pairs}


def fitted_analysis(stack: xr.Dataset) -> list[tuple[str, str]]:
    """Each formula that the stack was imputed for, and the name of its family."""
    pairs = read_record(stack)["provenance"].get("options", {}).get("analysis", [])
    return [(formula, family) for formula, family in pairs]


def fitted_outcomes(stack: xr.Dataset) -> list[Any]:
    """What to give as the outcome to analyse each one of a trial's in turn."""
    return fitted_labels(stack, "outcome") or list(fitted_quantities(stack)) or [None]


class Measures:
    """One outcome of long data, or some columns of wide data; by default those of the fit."""

    def __init__(self, stack: xr.Dataset, outcome: Any, option: str) -> None:
        self.frames, layout = Frames(stack, by_subject=True), read_record(stack).get("long")
        self.known, self.is_long = label_index(self.frames.labels), layout is not None
        default = fitted_labels(stack, "outcome" if layout else "repeated")
        default = [label for label in default if label in self.frames.labels]
        quantities = fitted_quantities(stack)
        if outcome is None and len(quantities) > 1:
            raise DataError(f"Name one of the outcomes {listing(quantities)} in `{option}`.")
        for name, labels in quantities.items():
            if isinstance(outcome, Hashable | list) and outcome in (name, [name]):
                outcome = labels
        self.labels = list(column_list(option, outcome, self.known)) or default
        if not self.labels:
            raise DataError(f"Name the visits' columns, in time order, in `{option}`.")
        if not layout:
            self.subjects, self.visits = self.frames[0].index, label_index(self.labels)
        elif len(self.labels) > 1:
            raise DataError(f"Name one of the outcomes {listing(self.labels)} in `{option}`.")
        else:
            self.subjects, self.visits = (
                pd.Index(np.atleast_1d(stack[dim].values), name=dim) for dim in layout["dims"]
            )

    def at(self, visit: int, others: list[Hashable], m: int, reopen: bool = False) -> pd.DataFrame:
        """The outcome at a visit, then `others`: one row per subject in the first m datasets."""
        labels = [self.labels[0 if self.is_long else visit], *others]
        return self.frames_at(visit).rows(range(m), labels, reopen=reopen)[labels]

    def frames_at(self, visit: int) -> Frames:
        """The datasets with one row per subject."""
        return self.frames.part(
            slice(visit, None, len(self.visits)) if self.is_long else slice(None)
        )
