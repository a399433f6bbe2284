"""The values of flags, from text."""

import argparse
import csv
from typing import Any

import numpy as np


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


def bounds(text: str) -> dict[str, Any]:
    """COLUMN=LOW:HIGH pairs."""
    return {column: _numbers(ends) for column, ends in pairs(text).items()}


def delta(text: str) -> Any:
    """A number or one per visit, for everyone or by arm."""
    return bounds(text) if "=" in text else _numbers(text)


def ranges(text: str) -> dict[str, Any]:
    """ARM=FROM:TO:STEP pairs. Without a step there are ten."""
    found = {}
    for arm, ends in bounds(text).items():
        if not isinstance(ends, list) or len(ends) > 3 or None in ends or 0 in ends[2:]:
            raise argparse.ArgumentTypeError(f"expected ARM=FROM:TO:STEP, not {text!r}")
        low, high = sorted(ends[:2])
        step = abs(ends[2]) if len(ends) == 3 else (high - low) / 10 or 1.0
        if not (high - low) / step < 10_000:
            raise argparse.ArgumentTypeError(f"the range {text!r} has too many steps")
        found[arm] = np.arange(low, high + 1e-9 * step, step).round(12)
    return found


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
