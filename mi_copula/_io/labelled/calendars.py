"""Dates and times as SPSS, Stata and SAS hold them: numbers, with a format that gives the unit."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Array
from mi_copula._io.reading.cells.dates import usual_unit

# All in microseconds.
_MILLISECOND, _SECOND, _DAY = 10**3, 10**6, 86_400 * 10**6
_FARTHEST = 10_000 * 365 * _DAY


class Scale(NamedTuple):
    """The formats of one kind of value, the one that is written by default, and their unit."""

    formats: str
    default: str
    unit: int


# A format belongs to the first kind that matches it.
_SCALES = {
    "spss": {
        "clock": Scale(r"[DM]?TIME[\d.]*", "TIME11.2", _SECOND),
        "moment": Scale(r"(DATETIME|YMDHMS)[\d.]*", "DATETIME20", _SECOND),
        "date": Scale(r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*", "DATE11", _SECOND),
    },
    "stata": {
        "clock": Scale(
            r"%-?tc(HH|hh|Hh):MM(:SS[.s]*)?(_?[aApP][mM])?", "%tcHH:MM:SS", _MILLISECOND
        ),
        "moment": Scale(r"%-?t[cC].*", "%tc", _MILLISECOND),
        "date": Scale(r"%-?t?d.*", "%td", _DAY),
    },
    "sas": {
        "clock": Scale(r"(TIME|TIMEAMPM|HHMM|TOD|(IS|E|B)8601TM)[\d.]*", "", _SECOND),
        "moment": Scale(r"(DATETIME|DTDATE|(DATE|MDY)AMPM|(IS|E|B)8601D[TN])[\d.]*", "", _SECOND),
        "date": Scale(
            r"(DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|MONYY|(IS|E|B)8601DA)[\d.]*",
            "",
            _DAY,
        ),
    },
}
_ORIGINS = {"spss": "1582-10-14", "stata": "1960-01-01", "sas": "1960-01-01"}


def kind_of(program: str, display: str | None) -> str | None:
    """Whether a display format is that of a "clock", a "moment" or a "date"."""
    scales = _SCALES[program].items()
    return next((k for k, scale in scales if re.fullmatch(scale.formats, display or "")), None)


def to_times(numbers: pd.Series, program: str, kind: str) -> pd.Series | None:
    """Timestamps, times of day or durations. None if the numbers lie beyond any calendar."""
    unit, gaps = _SCALES[program][kind].unit, numbers.isna().to_numpy()
    filled = numbers.to_numpy(float, na_value=0)
    if not (np.abs(filled) < _FARTHEST / unit).all():
        return None
    # Taken apart, since a float has too few digits for the microseconds of four centuries.
    fraction, whole = np.modf(filled)
    ticks = whole.astype(np.int64) * unit + np.rint(fraction * unit).astype(np.int64)
    spans = np.where(gaps, np.timedelta64("NaT", "us"), ticks.astype("m8[us]"))
    moments = pd.Series(np.datetime64(_ORIGINS[program], "us") + spans, numbers.index)
    if kind == "clock" and ((ticks >= 0) & (ticks < _DAY)).all():
        return moments.dt.time.astype(object).where(~gaps, np.nan)
    if kind == "clock" and program != "stata":
        return pd.Series(spans, numbers.index)
    return usual_unit(moments)


def to_numbers(times: Array, program: str, kind: str | None) -> tuple[Array, str]:
    """Timestamps or durations as numbers, and their format. `kind` is kept if it loses nothing."""
    if times.dtype.kind == "m":
        spans, kind = times.astype("m8[us]"), "clock"
    else:
        spans = times.astype("M8[us]") - np.datetime64(_ORIGINS[program], "us")
        whole_days = not (spans[~np.isnat(spans)].view(np.int64) % _DAY).any()
        kind = "date" if whole_days and kind != "moment" else "moment"
    scale = _SCALES[program][kind]
    whole, rest = np.divmod(spans.view(np.int64), scale.unit)
    return np.where(np.isnat(spans), np.nan, whole + rest / scale.unit), scale.default
