"""A table as the model sees it and as the caller gave it. It is encoded once, and handed on."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Array, Floats
from mi_copula._data.stacks.long_stack import build_long_stack
from mi_copula._data.stacks.stack import build_stack
from mi_copula._data.tables.panel import Panel


@dataclass(frozen=True)
class EncodedTable:
    """A table in its three forms."""

    frame: pd.DataFrame
    """One row per subject, with any columns that rules need for themselves."""
    numbers: Floats
    """`frame` by `Schema.encode` and any rules, of shape (columns, subjects)."""
    panel: Panel | None
    given: pd.DataFrame
    """In the caller's layout, with any new derived columns."""

    def stack(
        self, filled: Mapping[Hashable, Array], m: int, provenance: dict[str, Any]
    ) -> xr.Dataset:
        """The stack in the caller's layout, from `filled` columns of shape (m, subjects)."""
        if self.panel:
            return build_long_stack(self.panel, self.given, filled, m, provenance)
        return build_stack(self.given, filled, m, provenance)
