"""How results leave the program."""

import argparse
import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import mi_copula as mic
from mi_copula._base.atomic import replacing
from mi_copula._diagnostics.plots.canvas import detached
from mi_copula._io.exporting.spreadsheet import inert
from mi_copula._pooling.exports.exhibit import Exhibit, exhibits
from mi_copula._pooling.exports.files import write_exhibits
from mi_copula._pooling.exports.latex import latex
from mi_copula._pooling.exports.markdown import markdown

_TYPESET = {"markdown": markdown, "latex": latex}
# These have no room for a heading, so what it would say goes to standard error.
BARE = "csv", "json"


def _wants_ratios(result: mic.Pooled, arguments: argparse.Namespace) -> bool:
    """Treatment effects, which go by visit and term, are never on a log scale."""
    return getattr(arguments, "exponentiate", False) and result._terms.nlevels == 1


def export(results: list[mic.Pooled], arguments: argparse.Namespace) -> None:
    """Write any --export."""
    each = (exhibits(result, exponentiate=_wants_ratios(result, arguments)) for result in results)
    write_export([exhibit for own in each for exhibit in own], arguments)


def write_export(paper: list[Exhibit], arguments: argparse.Namespace) -> None:
    """The same, for tables that are ready."""
    if arguments.export:
        write_exhibits(paper, arguments.export)
        say(f"Wrote the table to {arguments.export}")


def print_pooled(result: mic.Pooled, arguments: argparse.Namespace) -> None:
    """In the --format."""
    ratios = _wants_ratios(result, arguments)
    table, paper = result.to_frame(exponentiate=ratios), exhibits(result, exponentiate=ratios)
    print_table(table, arguments.format, result._text(ratios), paper)
    if result._delta_scale and arguments.format in BARE and arguments.command != "impute":
        say(f"delta is in {result._delta_scale}")
    if result._words and arguments.format in BARE:
        beneath = (f"{heading}\n{table.to_string()}" for heading, table in result._beneath())
        say("\n".join([f"The analysis used {result._words}.", *beneath]))


def print_table(
    table: pd.DataFrame, form: str, text: str, paper: list[Exhibit] | None = None
) -> None:
    """`text` is its plain form, and `paper` that for Markdown and LaTeX."""
    if form in _TYPESET:
        print(_TYPESET[form](paper or [Exhibit.of(table)]))
    elif form == "csv":
        inert(table.reset_index()).to_csv(sys.stdout, index=False)
    elif form == "json":
        # pandas would round to 15 decimals, which leaves little of a small p-value.
        cells = table.reset_index().replace([-np.inf, np.inf], np.nan)
        records = cells.astype(object).where(cells.notna(), None).to_dict("records")
        print(json.dumps(records, indent=2, default=_json_text))
    else:
        print(text)


def _json_text(value: Any) -> str:
    return (
        value.isoformat(timespec="milliseconds") if isinstance(value, pd.Timestamp) else str(value)
    )


def say(message: str) -> None:
    """On standard error."""
    print(message, file=sys.stderr)


def save_plot(plot: Callable[[], Any], arguments: argparse.Namespace) -> None:
    """Write any --plot."""
    if arguments.plot:
        with replacing(arguments.plot) as draft, detached():
            plot().figure.savefig(draft, dpi=150)
