"""Find what separates the cells of a text file. The other marks may stand within its cells."""

import re
from collections import Counter
from itertools import groupby, islice
from typing import NamedTuple

from mi_copula._base.errors import warn
from mi_copula._io.reading.cells.numbers import is_number

# In order of precedence. A comma comes last because it is also found within numbers and text.
_SEPARATORS = "\t;|,"
_SAMPLED_ROWS = 200
_QUOTED = re.compile(r'(?<![^\s;|,])"(?:[^"]|"")*+"(?![^\s;|,])')
_NUMBER_CELL = re.compile(r"(?:^|[\t;|,]) *[-+]?[\d.]*\d *(?:[\t;|,]|$)")
# In prose, a space follows the mark.
_MARK = re.compile(r"\t|[;|,](?! )")


class _Split(NamedTuple):
    """How well a separator splits the lines. Less is better, field by field."""

    start: int
    """Where the longest run of split lines starts. A wrong separator misses the header."""
    ragged: int
    """The tenths of those lines that have an unusual number of cells."""
    left: int
    """The other marks that remain within cells, where they are not those of a number."""


def find_separator(sample: str, source: str) -> str:
    """The separator that makes the best table of `sample`, which is the start of the file."""
    # Whatever is quoted is one cell under any separator.
    lines = re.split(r"[\r\n]+", _QUOTED.sub("q", sample))
    lines = list(islice(filter(str.strip, lines), _SAMPLED_ROWS))
    name, *cells = lines or [""]
    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    if (
        "," not in name
        and counts[","]
        and all(re.fullmatch(r"-?[\d.]*(,\d+)?|NA|q", c) for c in cells)
    ):
        return ";"  # one column, with decimal commas
    if not any(counts.values()):
        return " " if _is_spaced(lines) else ","
    # A title may hold any mark, so it does not count to start above the last line without numbers.
    top = max(next((k for k, line in enumerate(lines) if _NUMBER_CELL.search(line)), 0) - 1, 0)
    likely = [mark for mark, count in counts.items() if count >= 0.8 * max(counts.values())]
    splits = {mark: _split(lines, mark, top) for mark in likely}
    best, *others = sorted(splits, key=splits.__getitem__)
    rivals = [mark for mark in others if splits[mark][:2] == splits[best][:2]]
    if rivals and best != "\t" and 2 * splits[best].left > len(lines) + 2:
        warn(
            f"The cells of {source} may be separated by {best!r} or by {rivals[0]!r}. It was read "
            f"with {best!r}; `separator` changes that."
        )
    return best


def _split(lines: list[str], mark: str, top: int) -> _Split:
    runs = groupby(range(len(lines)), lambda k: mark in lines[k])
    run = max((list(places) for has_mark, places in runs if has_mark), key=len)
    rows = [lines[k].split(mark) for k in run]
    usual = max(Counter(map(len, rows)).values())
    cells = (cell.strip() for row in rows for cell in row)
    left = sum(len(_MARK.findall(cell)) for cell in cells if not is_number(cell))
    # No cell holds a tab by chance.
    return _Split(max(run[0], top), 10 * (len(rows) - usual) // len(rows), left * (mark != "\t"))


def _is_spaced(lines: list[str]) -> bool:
    widths = {len(line.split()) for line in lines}
    return len(widths) == 1 and widths != {1}
