"""How each column of a table is treated, and the table as numbers."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.support import Support
from mi_copula._data.columns.coding import (
    Coding,
    LabelCoding,
    NumberCoding,
    TimeCoding,
    cell_error,
    label_index,
)
from mi_copula._data.columns.design import cluster_codes
from mi_copula._data.columns.levels import (
    numbered,
    shared_values,
)
from mi_copula._data.storage import blank

MOST_LEVELS = 60
# What a rule may make of a column that the model leaves aside.
READ, COMPUTED = "read", "computed"


@dataclass(frozen=True)
class Column:
    """How one column is treated."""

    label: Hashable
    kind: str
    """One of `detect.KINDS`, or "constant", or "carried" for a column that is not modelled."""
    gaps: int
    coding: Coding = NumberCoding()
    support: Support = Support()
    """For a constant, `low` is its value."""
    declared: bool = False
    """Whether the caller gave the kind."""
    is_group: bool = False
    family: int | None = None
    """For a repeated measure, which set it belongs to."""
    visit: int = 0
    """Its place in that set."""
    time: float = 0.0
    """The visit's time, in typical intervals between visits."""
    rule: str = ""
    """READ for a carried column that some rule uses, and COMPUTED for one that a rule gives."""
    given_gaps: int | None = None
    """Where rules make `gaps`, which the model sees, differ: how many there are to fill."""
    level: int = 0
    """The outermost level of clusters, from 1, in each of which it has one value; or 0."""
    in_design: bool = False
    """Whether it holds a survey's weights or strata."""

    @property
    def drawn_level(self) -> int:
        """Its `level`, if it has to be drawn for whole clusters."""
        return self.level if self.gaps and self.varies else 0

    @property
    def is_given(self) -> bool:
        """Whether it must stay a predictor, even where other complete columns get latents."""
        return self.is_group or self.in_design or bool(self.level and not self.gaps)

    @property
    def varies(self) -> bool:
        """Whether the column takes part in the model."""
        return self.kind not in ("constant", "carried") and not self.rule

    @property
    def has_order(self) -> bool:
        """Whether its values have an order, and not merely one that the model gave them."""
        is_plain = isinstance(self.coding, LabelCoding) and not (
            self.coding.ordered or self.declared
        )
        return self.kind != "nominal" and not (self.kind == "ordinal" and is_plain)

    def as_series(self, numbers: Floats) -> pd.Series:
        """Encoded values as an expression sees them."""
        coding, gaps = self.coding, np.isnan(numbers)
        if isinstance(coding, NumberCoding):
            return pd.Series(numbers, name=self.label)
        filled = np.where(gaps, 0.0, numbers)
        if isinstance(coding, TimeCoding):
            # Differences of nanoseconds overflow beyond 292 years.
            unit = "ns" if coding.step == "ns" else "us"
            times = coding.decode(filled, np.dtype(f"{coding.origin.dtype.kind}8[{unit}]"))
            return pd.Series(blank(times, gaps), name=self.label)
        if all(isinstance(label, bool | np.bool_) for label in coding.labels):
            truths = coding.decode(filled, np.dtype(bool))
            return pd.Series(
                pd.arrays.BooleanArray(truths, gaps) if gaps.any() else truths, name=self.label
            )
        dtype = pd.CategoricalDtype(label_index(coding.labels).infer_objects(), coding.ordered)
        codes = filled.astype(int) - gaps
        return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype), name=self.label)


@dataclass(frozen=True)
class Schema:
    """The columns in the table's order, and the decisions that the caller should hear of."""

    columns: tuple[Column, ...]
    notes: tuple[str, ...]
    levels: tuple[tuple[int, ...], ...] = ()
    """For each level of clusters, outermost first, the places of the columns that name them."""

    def encode(self, frame: pd.DataFrame) -> Floats:
        """The table as numbers of shape (columns, rows). Unread carried ones are all NaN.

        Clusters are numbered anew in each table. One value of a cluster's column stands for all.
        """
        numbers = np.full((len(self.columns), len(frame)), np.nan)
        for k, (row, column) in enumerate(zip(numbers, self.columns, strict=True)):
            if column.kind != "carried" or column.rule:
                row[:] = column.coding.encode(frame[column.label])
            elif any(k in key for key in self.levels):
                row[:] = cluster_codes(frame, [column.label])
        clusters = self.clusters(numbers)
        for row, column in zip(numbers, self.columns, strict=True):
            if column.level:
                shared, differs = shared_values(row, clusters[column.level - 1])
                if differs.any():
                    problem = f"but it has one value in each {self.level_name(column.level)!r}"
                    raise cell_error(frame[column.label], differs, problem)
                row[:] = shared[clusters[column.level - 1]]
        return numbers

    def clusters(self, numbers: Floats) -> tuple[Ints, ...]:
        """For each level, the cluster of each encoded row."""
        return tuple(numbered(numbers[list(key)]) for key in self.levels)

    def level_name(self, level: int) -> Hashable:
        """The column that names the clusters of a level, which counts from 1."""
        return self.columns[self.levels[level - 1][-1]].label
