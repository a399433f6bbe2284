"""Numbers as people write them."""

import re
from collections.abc import Iterable

_SPACES = " \u00a0\u2009\u202f'’"
_OTHER = {".": ",", ",": "."}
_AFFIX = re.compile(r"\s*[%$€£¥]\s*")
# As accountants write them: (5) or 5-.
_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_ORDINARY = str.maketrans("−－．，０１２３４５６７８９", "--.,0123456789")


def _pattern(decimal: str) -> re.Pattern[str]:
    group, point = f"[{_OTHER[decimal]}{_SPACES}]", re.escape(decimal)
    # The middle form is the Indian one, as in 12,34,567.
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.ASCII)


NUMBER = {decimal: _pattern(decimal) for decimal in ".,"}
LIMIT = re.compile(r"(?P<sign>[<>＜＞]\s?=?|=\s?[<>]|[≤≥≦≧⩽⩾])\s*(?P<number>[-+−$€£¥]?[.,]?\d.*)")
_PLAIN = {
    decimal: str.maketrans({decimal: ".", **dict.fromkeys(other + _SPACES)})
    for decimal, other in _OTHER.items()
}


class Exact(str):
    """A number that the file holds as a number, so that its point is no guess."""

    def strip(self, _: str | None = None, /) -> "Exact":
        """Itself, still marked."""
        return self


def bare(cell: str) -> str:
    """`cell` without a currency or percent sign, in ordinary digits, with any minus in front."""
    if isinstance(cell, Exact):
        return cell
    cell = _AFFIX.sub("", cell if cell.isascii() else cell.translate(_ORDINARY), count=1)
    negative = _NEGATIVE.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def plain(cell: str, decimal: str) -> str:
    """A number as Python writes it."""
    return cell if isinstance(cell, Exact) else cell.translate(_PLAIN[decimal])


def is_number(cell: str) -> bool:
    """Whether `cell` is a number under either decimal mark."""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_limit(cell: str) -> bool:
    """Whether `cell` is a number after a sign such as "<"."""
    found = LIMIT.fullmatch(cell)
    return found is not None and is_number(bare(found["number"]))


def has_mark(cell: str) -> bool:
    """Whether `cell` was typed with a point or a comma."""
    return ("." in cell or "," in cell) and not isinstance(cell, Exact)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of `cells` need. None where all read either way, as 1,234 does."""
    votes = sum(
        bool(NUMBER["."].fullmatch(cell)) - bool(NUMBER[","].fullmatch(cell))
        for cell in cells
        if has_mark(cell)
    )
    return "." if votes > 0 else "," if votes < 0 else None
