"""The exports of `Pooled`, for the tables of `summaries`."""

import pandas as pd

from mi_copula._base.atomic import PathLike
from mi_copula._pooling.exports.exhibit import Exhibit
from mi_copula._pooling.exports.files import write_workbook
from mi_copula._pooling.exports.latex import latex
from mi_copula._pooling.exports.markdown import markdown


def to_markdown(table: pd.DataFrame, *, caption: str | None = None) -> str:
    """A table of means, proportions or correlations, as `Pooled.to_markdown` writes one."""
    return markdown([Exhibit.of(table, caption)])


def to_latex(table: pd.DataFrame, *, caption: str | None = None) -> str:
    """A table of means, proportions or correlations, as `Pooled.to_latex` writes one."""
    return latex([Exhibit.of(table, caption)])


def to_excel(table: pd.DataFrame, path: PathLike, *, caption: str | None = None) -> None:
    """Write a table of means, proportions or correlations, as `Pooled.to_excel` does."""
    write_workbook([Exhibit.of(table, caption)], path)
