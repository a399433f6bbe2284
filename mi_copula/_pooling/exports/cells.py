"""A result's numbers as a journal prints them."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

# Numbers beyond these powers of ten are written with an exponent.
_MOST_DECIMALS, _MOST_DIGITS = 6, 9
_SMALL_P = 0.001


def number(value: float, unit: float = math.nan) -> str:
    """With the decimals that show three digits of `unit`, or else of the value itself."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "inf" if value > 0 else "-inf"
    unit = unit if 0 < unit < math.inf else abs(value) or 1.0
    decimals = max(2 - math.floor(math.log10(unit)), 0)
    if decimals > _MOST_DECIMALS or abs(value) >= 10**_MOST_DIGITS:
        digits = 3 + math.floor(math.log10(max(abs(value) / unit, 1.0)))
        return f"{value:#.{min(digits, 12)}g}"
    return f"{value:z.{decimals}f}"


def p_text(p_value: float) -> str:
    """Three decimals, and never 0."""
    if math.isnan(p_value):
        return ""
    return f"<{_SMALL_P}" if p_value < _SMALL_P else f"{p_value:.3f}"


def with_interval(table: pd.DataFrame, are_ratios: bool = False) -> list[str]:
    """Such as "-2.80 (-5.00 to -0.61)", from a table like that of `Pooled.to_frame`."""

    def text(estimate: float, low: float, high: float, error: float) -> str:
        if math.isnan(estimate):
            return ""
        if are_ratios:
            # Three digits, or as many more as it takes to tell the ends apart.
            units = [min(x, 10 * (high - low)) for x in (estimate, low, high)]
        else:
            # An end keeps a digit, and so its sign.
            units = [error, *(min(error, 100 * abs(end)) for end in (low, high))]
        return "{} ({} to {})".format(*map(number, (estimate, low, high), units))

    columns = table[["estimate", "conf_low", "conf_high", "std_error"]]
    return [text(*row) for row in columns.to_numpy(float).tolist()]


def as_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its estimates and their intervals exponentiated."""
    with np.errstate(over="ignore"):
        return table.assign(**{k: np.exp(table[k]) for k in ("estimate", "conf_low", "conf_high")})


def _fixed(decimals: int) -> Callable[[float], str]:
    return lambda value: "" if math.isnan(value) else f"{value:.{decimals}f}"


_COLUMNS = {
    "std_error": ("SE", number),
    "df": ("df", lambda df: _fixed(int(df < 100))(df)),
    "p_value": ("p", p_text),
    "fmi": ("FMI", _fixed(2)),
    "mc_error": ("MC error", lambda error: number(error, 10 * error)),
}


def journal_cells(table: pd.DataFrame, level: float | None, ratio: str = "") -> pd.DataFrame:
    """Text for a table with the columns of `Pooled.to_frame`, or some of them, and any others.

    If its estimates are exponentiated, `ratio` is their name.
    """
    cells, interval = {}, ["estimate", "conf_low", "conf_high"]
    if {*interval, "std_error"} <= set(table):
        cells[interval_name(level, ratio)] = with_interval(table, bool(ratio))
        table = table.drop(columns=interval)
    for label, column in table.items():
        name, text = _COLUMNS.get(label, (str(label), number if column.dtype.kind == "f" else str))
        name += " of log" * (bool(ratio) and label in ("std_error", "mc_error"))
        cells[name] = list(map(text, column))
    return pd.DataFrame(cells, table.index)


def interval_name(level: float | None, ratio: str = "") -> str:
    """The heading of a column from `with_interval`."""
    name = ratio if ratio.startswith("exp(") else ratio.capitalize() or "Estimate"
    return f"{name} ({100 * level:g}% CI)" if level else f"{name} (CI)"
