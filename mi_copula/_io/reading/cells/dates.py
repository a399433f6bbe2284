"""Dates as people write them."""

import contextlib
import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.errors import warn

_CLOCK = r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_CLOCK}(?P<zone>Z|[-+]\d\d:?\d\d)?")
_NUMERIC = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d)({_CLOCK})")
_NAMED_MONTH = re.compile(
    rf"(?:\d\d?[- ]?[A-Za-z]{{3,9}}[- ]?|[A-Za-z]{{3,9}} \d\d?, )(?:\d{{4}}|\d\d){_CLOCK}"
)
# The groups of `_NUMERIC` that hold the year, the month and the day.
_ORDERS = {"day": (4, 3, 1), "month": (4, 1, 3), "year": (1, 3, 4)}
_USUAL = pd.to_datetime(["2000-01-01"]).dtype


def read_dates(text: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    """The column as times, or None if it is not one of dates."""
    places, cells = pd.factorize(text)
    spelled, zoned = list(cells), False
    if all(map(_YEAR_FIRST.fullmatch, cells)):
        zoned = any(match and match["zone"] for match in map(_YEAR_FIRST.fullmatch, cells))
    elif all(map(_NUMERIC.fullmatch, cells)):
        matches = [match for match in map(_NUMERIC.fullmatch, cells) if match]
        if (order := _order(text.name, matches, dayfirst)) is None:
            return None
        spelled = [_year_first(match, order) or "" for match in matches]
    elif not all(map(_NAMED_MONTH.fullmatch, cells)):
        return None
    times = _parsed(spelled, zoned)
    if times.hasnans:
        if 2 * times.count() > len(times):
            warn(
                f"Column {text.name!r} has {cells[times.isna().argmax()]!r} among dates, so it "
                "stays text. Correct it, or name it in `na`."
            )
        return None
    years = times.dt.year
    for k in np.flatnonzero(years > dt.date.today().year + 1):
        if str(years[k]) not in cells[k]:
            warn(
                f"In column {text.name!r}, {cells[k]!r} was read as a future date. Give years in "
                "full."
            )
            break
    return pd.Series(times.array.take(places, allow_fill=True), name=text.name)


def usual_unit(times: pd.Series) -> pd.Series:
    """`times` in the unit that pandas gives dates, unless they lie beyond its range."""
    with contextlib.suppress(pd.errors.OutOfBoundsDatetime):
        return times.astype(_USUAL)
    return times


def _parsed(cells: list[str], zoned: bool) -> pd.Series:
    times = pd.to_datetime(pd.Series(cells), format="mixed", utc=zoned, errors="coerce")
    if not times.hasnans:
        return times

    # Under pandas 2, only a single Timestamp reaches beyond the years 1677 to 2262.
    def one(cell: str) -> Any:
        with contextlib.suppress(ValueError, OverflowError):
            return np.datetime64(pd.Timestamp(cell).asm8, "us")
        return None

    times = pd.Series(np.array(list(map(one, cells)), "M8[us]"))
    return times.dt.tz_localize("UTC") if zoned else times


def _year_first(match: re.Match[str], order: str) -> str | None:
    """The date with its year in front and in full; None if there is no such day."""
    year, month, day = (match[group] for group in _ORDERS[order])
    if len(year) == 1:
        return None
    earliest = dt.date.today().year - 50
    full = int(year) if len(year) == 4 else earliest + (int(year) - earliest) % 100
    try:
        return f"{dt.date(full, int(month), int(day))}{match[5]}"
    except ValueError:
        return None


def _order(name: Any, matches: list[re.Match[str]], dayfirst: bool | None) -> str | None:
    """What comes first in the dates: "day", "month" or "year". None if they are to stay text."""
    valid = {o: sum(bool(_year_first(match, o)) for match in matches) for o in _ORDERS}
    possible = [order for order in _ORDERS if valid[order] == max(valid.values())]
    example, mark = matches[0][0], matches[0][2]
    if not any(valid.values()):
        return None
    mixed = valid[possible[0]] < len(matches)
    if dayfirst is not None:
        return next((o for o in possible if (o == "day") == dayfirst), possible[0])
    if mark == "." and "day" in possible:
        possible = [order for order in possible if order != "month"]
    if len(possible) == 1 or mixed:
        return possible[0]
    if possible[1:] == ["year"] and mark != "-":
        warn(
            f"Column {name!r} has dates such as {example!r}, read with the {possible[0]} first, "
            "though the year could be. Give `dayfirst` to settle it."
        )
        return possible[0]
    warn(
        f"Column {name!r} has dates such as {example!r}, whose {' and '.join(possible)} cannot be "
        "told apart, so it stays text. Give `dayfirst` to have them read."
    )
    return None
