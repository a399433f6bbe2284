"""The rows to impute, as the model sees them and as the caller gave them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from mi_copula._arrays import Array, Floats
from mi_copula._data.frames import as_frame
from mi_copula._data.long_stack import build_long_stack
from mi_copula._data.panel import Panel
from mi_copula._data.stack import build_stack
from mi_copula._errors import DataError
from mi_copula._imputation.fitted import Fitted
from mi_copula._imputation.new_rows import check_rows, read_rows


@dataclass(frozen=True)
class Table:
    """A table with one row per subject, its encoded numbers, and any long data behind it."""

    frame: pd.DataFrame
    numbers: Floats
    panel: Panel | None
    long: pd.DataFrame | None

    @classmethod
    def read(cls, fitted: Fitted, data: Any) -> "Table":
        """New rows, checked against the model; or, for None, the table that it was fitted to."""
        panel, schema = fitted.settings.panel, fitted.specification.schema
        if data is None and fitted.is_subsample:
            raise DataError("The model was fitted to a subsample. Give the table to work on.")
        if data is None:
            return cls(fitted.frame, fitted.numbers, panel, fitted.long)
        given = as_frame(data)
        frame = read_rows(fitted, panel.widen(given) if panel else given)
        numbers = schema.encode(frame)
        check_rows(fitted, frame, numbers)
        return cls(frame, numbers, panel, given if panel else None)

    def stack(
        self, filled: Mapping[Hashable, Array], m: int, provenance: dict[str, Any]
    ) -> xr.Dataset:
        """The stack in the caller's layout, from `filled` columns of shape (m, subjects)."""
        if self.panel:
            return build_long_stack(self.panel, self.long, filled, m, provenance)
        return build_stack(self.frame, filled, m, provenance)
