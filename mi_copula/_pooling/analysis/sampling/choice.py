"""The options `weights`, `strata` and `cluster` of an analysis, which default to the stack's."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import xarray as xr

from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.coding import label_index
from mi_copula._data.columns.design import MOST_CLUSTER_COLUMNS, Design
from mi_copula._data.columns.roles import column_list
from mi_copula._data.stacks.measures import fitted_labels


class Asked(NamedTuple):
    """Each is some columns, None for the stack's, or False for none."""

    cluster: Any = None
    weights: Any = None
    strata: Any = None

    @property
    def named(self) -> list[str]:
        """The options that name columns."""
        return [
            k for k, value in self._asdict().items() if value is not None and value is not False
        ]

    def left_in(self, stack: xr.Dataset) -> Design:
        """The parts of the stack's own design that were not switched off."""
        pairs = self._asdict().items()
        return Design(*(tuple(fitted_labels(stack, k)) * (value is None) for k, value in pairs))

    def on(self, stack: xr.Dataset, labels: list[Hashable]) -> Design:
        """The design, among the columns that the stack has now."""
        chosen = (_columns(stack, labels, *pair) for pair in self._asdict().items())
        return Design(*chosen).checked()


def _columns(
    stack: xr.Dataset, labels: list[Hashable], option: str, value: Any
) -> tuple[Hashable, ...]:
    if value is True:
        raise DataError(f"{option} takes a column, None for the stack's own, or False for none.")
    if getattr(value, "ndim", 0) and len(value) > MOST_CLUSTER_COLUMNS:
        raise DataError(f"{option} takes a column's name. Add the values to the stack first.")
    if value is not None:
        return () if value is False else column_list(option, value, label_index(labels))
    own = fitted_labels(stack, option)
    if lost := [label for label in own if label not in labels]:
        raise DataError(
            f"The stack was imputed with the {option} {listing(lost)}, a column that it no longer "
            f"has. Give its new name in `{option}`, or {option}=False."
        )
    return tuple(own)


def describe_design(design: Design) -> str:
    """Such as "weights 'w', clusters 'school'"."""
    parts = {"weights": design.weights, "strata": design.strata, "clusters": design.cluster[:1]}
    return ", ".join(f"{name} {listing(labels)}" for name, labels in parts.items() if labels)
