"""A table that prints the design behind it."""

import html

import pandas as pd


class _Captioned(pd.DataFrame):  # type: ignore[misc]
    """Whatever is computed from it is a plain DataFrame."""

    def _caption(self) -> str:
        return f"With {self.attrs.get('design', 'a design')}"

    def __repr__(self) -> str:
        return f"{self._caption()}\n{super().__repr__()}"

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and f"<p>{html.escape(self._caption())}</p>{table}"


def captioned(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with any `attrs["design"]` as a line above it."""
    if "design" not in table.attrs:
        return table
    shown = _Captioned(table)
    shown.attrs = table.attrs
    return shown
