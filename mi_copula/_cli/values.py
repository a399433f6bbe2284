"""The values of flags, from text."""

import argparse
import contextlib
import csv
import re
from typing import Any

import numpy as np

_PIECE = re.compile(r"""`[^`]*`|"(?:[^"\\]|\\.)*"|(?<!\w)'(?:[^'\\]|\\.)*'|.""", re.DOTALL)


def names(text: str) -> list[str]:
    """A comma-separated list. Double quotes protect a name that has a comma."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def pairs(text: str) -> dict[str, str]:
    """NAME=VALUE pairs."""
    items = [item.rpartition("=") for item in names(text)]
    if not all(name for name, _, _ in items):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE pairs, not {text!r}")
    return {name.strip(): value.strip() for name, _, value in items}


def quantities(items: list[str], columns: list[str]) -> Any:
    """A list of columns; or, if it starts with NAME=COLUMN, a dict of lists by those names."""
    found: dict[str, list[str | None]] = {}
    for item in items:
        if "=" in item and item not in columns:
            name, _, item = item.partition("=")
            current = found.setdefault(name, [])
        if not found:
            return items
        current.append(item or None)
    return found


def _numbers(text: str) -> Any:
    try:
        found = [float(part) if part else None for part in text.split(":")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers, not {text!r}") from None
    return found[0] if len(found) == 1 else found


def _split(text: str, mark: str) -> list[str]:
    """At each `mark` outside brackets and quotes."""
    parts, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece == mark and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "\"'`" else text


def expressions(text: str) -> dict[str, str]:
    """COLUMN=EXPRESSION pairs. A comma within brackets or quotes belongs to the expression."""
    found = {}
    for item in _split(text, ","):
        name = _split(item, "=")[0]
        rest = item[len(name) :].lstrip()
        if not name or name[-1] in "<>!" or not re.match(r"=[^=]", rest):
            raise argparse.ArgumentTypeError(f"expected COLUMN=EXPRESSION, not {item!r}")
        found[_unquoted(name)] = rest[1:].strip()
    return found


def _by_name(text: str) -> dict[str, Any]:
    return {name: _numbers(numbers) for name, numbers in pairs(text).items()}


def bounds(text: str) -> dict[str, Any]:
    """COLUMN=LOW:HIGH pairs, whose ends may be expressions; or COLUMN=observed."""
    with contextlib.suppress(argparse.ArgumentTypeError):
        return _by_name(text)
    return {column: _ends(ends) for column, ends in expressions(text).items()}


def _ends(text: str) -> Any:
    if text == "observed":
        return text
    if len(ends := _split(text, ":")) != 2:
        raise argparse.ArgumentTypeError(f"expected LOW:HIGH, not {text!r}")
    return [_number(end) if end else None for end in ends]


def _number(text: str) -> Any:
    """The number that a text is; failing that, the text."""
    for kind in int, float:
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def censored(text: str) -> dict[str, Any]:
    """COLUMN=LOW:HIGH pairs; or with None, columns whose cells give their own limits."""
    found: dict[str, Any] = {}
    for item in _split(text, ","):
        found |= bounds(item) if len(_split(item, "=")) > 1 else {_unquoted(item): None}
    return found


def constant(text: str, column: Any) -> Any:
    """The value that `text` stands for in a column of the table, or in a new one for None."""
    if column is None or column.dtype.kind in "iuf":
        return _unquoted(text) if (number := _number(text)) is text else number
    if column.dtype.kind == "b":
        return {"true": True, "1": True, "false": False, "0": False}.get(text.lower(), text)
    spelled = {f"{x:g}" if isinstance(x, float) else str(x): x for x in column.unique()}
    return spelled.get(_unquoted(text), _unquoted(text))


def delta(text: str) -> Any:
    """A number or one per visit, for everyone or by arm."""
    return _by_name(text) if "=" in text else _numbers(text)


def ranges(text: str) -> dict[str, Any]:
    """ARM=FROM:TO:STEP pairs. Without a step there are ten."""
    found = {}
    for arm, ends in _by_name(text).items():
        if not isinstance(ends, list) or len(ends) > 3 or None in ends or 0 in ends[2:]:
            raise argparse.ArgumentTypeError(f"expected ARM=FROM:TO:STEP, not {text!r}")
        low, high = sorted(ends[:2])
        step = abs(ends[2]) if len(ends) == 3 else (high - low) / 10 or 1.0
        if not (high - low) / step < 10_000:
            raise argparse.ArgumentTypeError(f"the range {text!r} has too many steps")
        found[arm] = np.arange(low, high + 1e-9 * step, step).round(12)
    return found


def steps(text: str) -> Any:
    """One FROM:TO:STEP."""
    return ranges(f"delta={text}")["delta"]


def orders(text: str) -> dict[str, list[str]]:
    """COLUMN=LOW<MIDDLE<HIGH pairs."""
    return {column: [x.strip() for x in each.split("<")] for column, each in pairs(text).items()}


def rho(text: str) -> Any:
    """One number, several, or the name of an estimator."""
    try:
        numbers = [float(part) for part in names(text)]
    except ValueError:
        return text
    return numbers[0] if len(numbers) == 1 else numbers


def margins(text: str) -> Any:
    """One margin for all columns, or COLUMN=MARGIN pairs."""
    from mi_copula._model.margin_choice import scipy_family

    if "=" not in text:
        return scipy_family(text) or text
    return {column: scipy_family(name) or name for column, name in pairs(text).items()}
