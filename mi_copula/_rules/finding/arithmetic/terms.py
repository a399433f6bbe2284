"""The parts of a formula: their text, their values, and how far rounding could move them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._rules.finding.round_numbers import Ratio, number
from mi_copula._rules.finding.table import Table

SINGLE = 1e-6
"""What storage in single precision may lose, as a share of a number."""
DOUBLE = 1e-12

CURVES: dict[str, Callable[[Floats], Floats]] = {
    "log({})": np.log,
    "log10({})": np.log10,
    "log2({})": np.log2,
    "log({} + 1)": np.log1p,
    "log10({} + 1)": lambda x: np.log10(x + 1),
    "log2({} + 1)": lambda x: np.log2(x + 1),
    "exp({})": np.exp,
    "10**{}": lambda x: 10.0**x,
}


class Term(NamedTuple):
    """Arrays have a value for every row of the table."""

    text: str
    values: Floats
    storage: Floats
    """How far the values may be off because the sources were stored in few bits."""
    rounding: Floats | float
    """How far, because the sources were rounded."""
    known: Floats
    """Whether all its sources are seen."""
    date: str | None = None
    """The column's name, if the term is a date."""
    duration: str | None = None


def plain(table: Table, j: int, for_whole: bool) -> Term:
    """A column as it is. Whole numbers are taken as exact in a formula `for_whole` numbers."""
    values, name, half = table.in_units(j, table.values[j]), table.name(j), table.halves[j]
    known = ~np.isnan(values)
    if table.is_time[j]:
        names = (name, None) if table.is_date[j] else (None, name)
        return Term(f"as.numeric({name})", values, DOUBLE * np.abs(values), 0.0, known, *names)
    exact = half == 0.5 and (for_whole or not table.is_measured[j])
    stored = DOUBLE if half == 0.5 else SINGLE
    return Term(name, values, stored * np.abs(values), 0.0 if exact else half, known)


def elapsed(a: Term, b: Term) -> Term:
    """The days from the earlier of two dates to the later."""
    if np.nanmean(a.values - b.values) < 0:
        a, b = b, a
    text = f"as.numeric({a.date} - {b.date})"
    return Term(text, a.values - b.values, a.storage + b.storage, 0.0, a.known & b.known)


def curved(term: Term, form: str) -> Term:
    """One of the `CURVES` of a term."""
    curve = CURVES[form]
    values = curve(term.values)
    storage, rounding = (
        np.abs(curve(term.values + step) - values) for step in (term.storage, term.rounding)
    )
    return Term(form.format(term.text), values, storage, rounding, term.known)


def product(factors: Sequence[Term], powers: Sequence[Ratio]) -> Term:
    """The product of powers of some terms."""
    pairs = list(zip(factors, powers, strict=True))
    raised = [term.values**power.value for term, power in pairs]
    values = np.prod(raised, axis=0)
    storage, rounding = np.zeros((2, len(values)))
    for k, (term, power) in enumerate(pairs):
        rest = np.prod([1.0 + 0 * values, *raised[:k], *raised[k + 1 :]], axis=0)
        for total, step in (storage, term.storage), (rounding, term.rounding):
            total += np.abs(rest * ((term.values + step) ** power.value - raised[k]))
    above = " * ".join(_raised(term.text, power) for term, power in pairs if power.above > 0)
    below = "".join(f" / {_raised(term.text, power)}" for term, power in pairs if power.above < 0)
    known = np.all([term.known for term in factors], axis=0)
    return Term((above or "1") + below, values, storage, rounding, known)


def _raised(text: str, power: Ratio) -> str:
    size = abs(power.value)
    if size in (1, 0.5):
        return text if size == 1 else f"sqrt({text})"
    if power.below == 1:
        return f"{text}**{number(size)}"
    return f"{text}**({number(abs(power.above))} / {number(power.below)})"
