"""Split a formula or a condition into columns, constants, names and operators."""

import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from mi_copula._base.errors import DataError, suggestion

COLUMN, NUMBER, TEXT, NAME, OPERATOR, END = "column", "number", "text", "name", "operator", "end"

_QUOTED = r"""`(?P<ticked>[^`]*)`|Q\(\s*(?P<quote>["']?)(?P<called>.*?)(?P=quote)\s*\)"""
_TEXT = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_NUMBER = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?![\w.])"
_OPERATOR = r"%in%|%/%|%%|\*\*|//|&&|\|\||<<|>>|[<>=!]=|[-+*/%^&|!~<>=:,()\[\]]"
_WORD = r"(?:and|or|not\s+in|not|in)(?![\w.])"
_METHOD = r"\.[a-z]+(?=\()"
_OTHERS = rf"(?P<text>{_TEXT})|(?P<number>{_NUMBER})|(?P<operator>{_WORD}|{_OPERATOR})"
_AFTER_VALUE = re.compile(rf"(?P<operator>{_WORD}|{_OPERATOR}|{_METHOD})")
_SPACE, _NUMERAL = re.compile(r"\s*"), re.compile(r"[-+]?[\d.]+")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", "'": "'", '"': '"'}


class Token(NamedTuple):
    """One piece of the text."""

    kind: str
    text: str
    """As it is spelled in the name of a term."""
    value: Any = None
    """A column's label, or a constant."""

    def is_operator(self, *texts: str) -> bool:
        """Whether it is one of these operators."""
        return self.kind == OPERATOR and self.text in texts

    @property
    def ends_value(self) -> bool:
        """Whether an operator has to follow."""
        return self.kind != OPERATOR or self.text in ")]"


class Labels:
    """A table's column labels, by the text that names them."""

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self.known = {str(label): label for label in labels}
        self.known.update({label: label for label in labels if isinstance(label, str)})

    def column(self, name: str, spelling: str | None = None) -> Token:
        """The token of the column that `name` spells."""
        if name not in self.known:
            raise self.unknown(name)
        return Token(COLUMN, spelling or name, self.known[name])

    def unknown(self, name: str) -> DataError:
        """The error for a name that is not a column."""
        return DataError(f"There is no column {name!r}. {suggestion(name, list(self.known))}")


def tokenize(text: str, labels: Labels) -> Iterator[Token]:
    """A column is in backticks, in Q(...), or bare, where the longest label wins."""
    bare = [n for n in labels.known if n in text and re.search(r"\w", n)]
    bare = sorted((n for n in bare if not _NUMERAL.fullmatch(n)), key=len, reverse=True)
    names = "|".join(map(re.escape, bare)) or "(?!)"
    anywhere = re.compile(
        rf"{_QUOTED}|(?P<bare>{names})(?:(?={_METHOD})(?<!\bnp)|(?![\w.(]|\s*=[^=]))"
        rf"|{_OTHERS}|(?P<name>[\w.]+)"
    )
    place, after_value = 0, False
    while (place := _SPACE.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        match = (after_value and _AFTER_VALUE.match(text, place)) or anywhere.match(text, place)
        if not match:
            raise unreadable(text, f"{text[place]!r} has no meaning here")
        token = _token(match, labels)
        place, after_value = match.end(), token.ends_value
        yield token


def _token(match: re.Match[str], labels: Labels) -> Token:
    kind, text = match.lastgroup, match[0]
    if kind in ("ticked", "called", "bare"):
        return labels.column(match[kind], text if kind == "called" else None)
    if kind == TEXT:
        return Token(TEXT, text, re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[0]), text[1:-1]))
    if kind == NUMBER:
        digits = text.rstrip("L").replace("_", "")
        whole = digits.isdigit() and len(digits) <= 20
        return Token(NUMBER, text, int(digits) if whole else float(digits))
    return Token(str(kind), " ".join(text.split()))


def spell(tokens: Sequence[Token]) -> str:
    """The tokens with the spacing that statsmodels gives to the name of a term."""
    parts, after_value = [], False
    for token in tokens:
        tight = token.kind != OPERATOR or token.text in "()[]=:" or token.text[0] == "."
        if token.is_operator(",", "not"):
            parts.append(f"{token.text} ")
        elif token.is_operator("~"):
            parts.append("~" if parts and parts[-1].endswith(" ") else " ~")
        else:
            parts.append(token.text if tight or not after_value else f" {token.text} ")
        after_value = token.ends_value
    return "".join(parts).strip()


def unreadable(text: str, why: str) -> DataError:
    """The error for text that is not in the language."""
    return DataError(f"Cannot read {text!r}: {why}.")
