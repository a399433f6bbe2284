"""Give each column of text its type, and never a wrong one in silence."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError, listing, warn
from mi_copula._io.reading.cells.dates import read_dates
from mi_copula._io.reading.cells.gaps import GAPS, NUMERIC_GAPS
from mi_copula._io.reading.cells.numbers import (
    NUMBER,
    Exact,
    bare,
    decimal_mark,
    has_mark,
    is_limit,
    is_number,
    plain,
)
from mi_copula._io.reading.grid import Grid

_SPOILT_NUMBER = re.compile(r"~ ?[-\d.,]+|[-+]?inf(inity)?|#.+[!?]", re.IGNORECASE)
_UNUSUAL = re.compile(r"[^-+.\deE\n]|^0\d", re.ASCII | re.MULTILINE)
# A point that cannot be one between thousands.
_DECIMAL_POINT = re.compile(r"\.(?!\d{3}$)|(?:^[-+]?0?|\d{4})\.", re.MULTILINE)
_PADDED = re.compile(r"\.\d\d0$", re.MULTILINE)
_HUNDREDS = re.compile(r"^(?!999)\d{3}$", re.MULTILINE)
_SAMPLED = 2000
# Whole numbers are the levels of a category if they are this few, and this often repeated.
_MOST_LEVELS, _REPEATS = 20, 3


@dataclass
class Typist:
    """Types the columns of one file."""

    grid: Grid
    columns: dict[str, list[str]]
    lines: list[int]
    decimal: str | None
    dayfirst: bool | None

    def typed(self, name: str, codes: Collection[str], as_text: bool) -> pd.Series:
        """The column as numbers, truth values, times or text. `codes` are further gaps."""
        gaps = GAPS.union(codes)
        cells = [None if cell in gaps else cell for cell in self.columns[name]]
        if not as_text and (numbers := self._numbers(name, cells)) is not None:
            return numbers
        text = pd.Series(
            [self.grid.as_typed(cell) if cell else np.nan for cell in cells], name=name
        )
        if as_text or not text.count():
            return text
        levels = text.dropna().unique()
        if {level.lower() for level in levels[:9]} <= {"true", "false"}:
            truth = text.str.lower().map({"true": True, "false": False})
            return truth.astype("boolean" if text.hasnans else bool)
        if (times := read_dates(text, self.dayfirst)) is not None:
            return times
        keys = {
            level: unicodedata.normalize("NFKC", level).casefold().rstrip(".") for level in levels
        }
        spellings = Counter(keys.values())
        if alike := [level for level, key in keys.items() if spellings[key] > 1]:
            warn(f"Column {name!r} has {listing(alike)}, which count as different categories.")
        return text

    def _numbers(self, name: str, cells: list[str | None]) -> pd.Series | None:
        joined = "\n".join(filter(None, cells))
        usual = self.decimal != "," and self.grid.separator != ";" and not _UNUSUAL.search(joined)
        if usual and (self.decimal or _DECIMAL_POINT.search(joined) or not self._doubts(joined)):
            try:
                return _series(cells, whole=not any(mark in joined for mark in ".eE"))
            except ValueError:
                pass
        counts = Counter(filter(None, cells))
        written = {cell: bare(cell) for cell in counts if not NUMERIC_GAPS.fullmatch(cell)}
        numeric = [cell for cell, number in written.items() if is_number(number)]
        spoilt = [cell for cell in written if is_limit(cell) or _SPOILT_NUMBER.fullmatch(cell)]
        majority = 2 * sum(counts[c] for c in numeric + spoilt) > sum(counts[c] for c in written)
        if not numeric or not majority or self._are_codes(name, numeric):
            return None
        few = len(numeric) <= min(_MOST_LEVELS, sum(counts[c] for c in numeric) / _REPEATS)
        whole = all(cell.lstrip("+-").isdigit() for cell in numeric)
        if few and whole and len(numeric) < len(written) and not spoilt:
            warn(
                f"Column {name!r} has {listing(c for c in counts if c not in numeric)} among "
                "numbered levels, so it is read as text. Name a gap in `na`, give the levels an "
                "`order`, or name the column in `text`."
            )
            return None
        decimal = self.decimal or self._decimal(name, [written[cell] for cell in numeric])
        for cell, number in written.items():
            if not (isinstance(number, Exact) or NUMBER[decimal].fullmatch(number)):
                mend = "If it is a limit, name the column in `censored`. Otherwise correct"
                raise DataError(
                    f"Column {name!r} holds numbers, but has {cell!r} in "
                    f"{self.grid.where(self.lines[cells.index(cell)])}. "
                    f"{mend if is_limit(cell) else 'Correct'} it, name it in `na` if it is a gap, "
                    "or name the column in `text`."
                )
        if dashes := [cell for cell in counts if cell not in written and not cell[0].isalpha()]:
            warn(f"Column {name!r} has {listing(dashes)} among numbers, which counts as a gap.")
        values = {cell: plain(number, decimal) for cell, number in written.items()}
        whole = all(value.lstrip("+-").isdigit() for value in values.values())
        return _series([values.get(cell or "") for cell in cells], whole)

    def _doubts(self, joined: str) -> bool:
        """Whether points that always have three digits after them may well mark thousands."""
        # Whoever writes 1.2 as 1.200 does not write 800 without decimals.
        padded = _PADDED.search(joined) and _HUNDREDS.search(joined)
        return "." in joined and ("," in self._marks or bool(padded and not self._marks))

    def _are_codes(self, name: str, numbers: list[str]) -> bool:
        """Whether leading zeros make labels of them, as of 006 or the diagnosis 008.45."""
        padded = next((cell for cell in numbers if re.match(r"0\d", cell)), None)
        if padded is None:
            return False
        shapes = {re.sub(r"\d", "0", re.sub(r"^[-+]?\d+", "", cell)) for cell in numbers}
        if len(shapes) > 1 or shapes == {""}:
            return True
        # With the same decimals throughout, they may be measurements in a field of fixed width.
        if self.decimal is None:
            warn(
                f"Column {name!r} has leading zeros, as in {padded!r}, so it is read as text. Give "
                "`decimal` if these are numbers, or name the column in `text`."
            )
        return self.decimal is None

    def _decimal(self, name: str, numbers: list[str]) -> str:
        """The column's decimal mark: by its own cells, the file's others, or the separator."""
        marked = next(filter(has_mark, numbers), None)
        if marked is None or (own := decimal_mark(numbers)):
            return "." if marked is None else str(own)
        separator, mark = self.grid.separator, "," if "," in marked else "."
        doubt = f"Column {name!r} has {marked!r}, where {mark!r} may mark decimals or thousands."
        if len(self._marks) == 1:
            (decimal,) = self._marks
            # Between commas, a quoted "1,2" may as well be a list.
            sure = not (mark == "." and decimal == separator)
        elif mark == "." and separator != ";":
            decimal, sure = mark, not self._doubts("\n".join(numbers))
        elif mark == "," and separator in (",", ";"):
            decimal, sure = "." if separator == "," else ",", False
        else:
            raise DataError(f"{doubt} Give `decimal`, as '.' or ','.")
        if not sure:
            warn(f"{doubt} It was read as {plain(marked, decimal)}; `decimal` changes that.")
        return decimal

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the columns of numbers that leave no doubt."""
        marks = set()
        for cells in self.columns.values():
            marked = (cell for cell in cells if has_mark(cell) and cell not in GAPS)
            sample = [bare(cell) for cell in islice(marked, _SAMPLED)]
            if 10 * sum(map(is_number, sample)) >= 8 * len(sample):
                marks.add(decimal_mark(sample))
        return {mark for mark in marks if mark}


def _series(cells: list[str | None], whole: bool) -> pd.Series | None:
    """Plain numbers as a column; None for whole numbers too long to be anything but labels."""
    gaps = np.array([cell is None for cell in cells])
    if not whole or gaps.all():
        return pd.Series(np.array([float(cell or "nan") for cell in cells]))
    try:
        values = np.array([int(cell or 0) for cell in cells], np.int64)
    except OverflowError:
        return None
    return pd.Series(pd.arrays.IntegerArray(values, gaps) if gaps.any() else values)
