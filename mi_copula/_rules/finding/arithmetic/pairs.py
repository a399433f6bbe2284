"""A column that is a copy, a change of unit, a power or a logarithm of one other."""

from collections.abc import Iterator
from functools import cache, partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._data.columns.detect import MOST_RATING_LEVELS
from mi_copula._rules.finding.arithmetic.fitting import Formula, fit_formula
from mi_copula._rules.finding.arithmetic.powers import fit_product
from mi_copula._rules.finding.arithmetic.scales import FROM_SOURCES, Scale
from mi_copula._rules.finding.arithmetic.terms import curved, plain, product
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.recodings import may_agree_by_persistence
from mi_copula._rules.finding.round_numbers import Ratio
from mi_copula._rules.finding.table import Table

# From the most natural to the least.
LINE, LOG, LOG_PLUS, POWER, PARABOLA, EXPONENTIAL = range(6)
# A multiple is both a line and a power.
_BOTH = 6
_CURVES = {
    LOG: ("log({})", "log10({})", "log2({})"),
    LOG_PLUS: ("log({} + 1)", "log10({} + 1)", "log2({} + 1)"),
    EXPONENTIAL: ("exp({})", "10**{}"),
}
_COARSEST, _FEWEST_ROWS, _FEW = 0.05, 8, 6


class Scales(NamedTuple):
    """The numbers and their logarithms, without those that repeat another on that scale."""

    numbers: Scale
    logs: Scale


def find_pairs(table: Table, ledger: Ledger, alike: Lookalikes) -> Scales:
    """Adopt them: first those with short weights that neither round nor need rounded sources."""
    members = np.flatnonzero(~table.is_label & table.has_order & (table.levels > 1))
    values, halves = table.amounts[members], table.halves[members, None]
    varied = (table.levels[members] > 2)[:, None]
    amounts = np.where(varied & ~table.is_date[members, None], np.abs(values), np.nan)
    numbers = Scale.of(members, values, halves)
    logs = Scale.of(members, np.log(amounts), halves / amounts)
    passed = _screen(numbers, logs, Scale.of(members, np.log1p(amounts), 0 * halves))
    passed &= varied & varied.T & ~np.eye(len(members), dtype=bool)
    forms, targets, sources = np.nonzero(passed)
    candidates = _in_order(table, ledger, alike, forms, members[targets], members[sources])
    fit, adopted = cache(partial(_fit, table, alike)), np.full(len(table.columns), -1)
    for is_kept, only_plain in (False, True), (False, False), (True, True), (True, False):
        for form, target, source in candidates:
            if ledger.is_kept[target] != is_kept or not ledger.allows(target, [source]):
                continue
            formula, used = fit(form, target, source)
            if formula is None:
                continue
            if only_plain and (formula.is_rounded or not formula.is_plain or form >= PARABOLA):
                continue
            # Some rounded line passes through any few points, and a list says it better.
            by_luck = table.levels[source] <= _FEW and (formula.is_rounded or not formula.is_plain)
            if not by_luck and ledger.allows(target, used):
                ledger.derive(target, formula.text, used)
                if formula.condition:
                    ledger.gate(target, formula.condition, None, used)
                    ledger.notes.append(
                        f"Column {table.columns[target].label!r} is {formula.text}, which has no "
                        f"value unless {formula.condition}. Elsewhere it stays empty."
                    )
                scaled = form == LINE and formula.sum.constant == 0
                adopted[target] = -1 if len(used) > 1 else _BOTH if scaled else form
    return Scales(
        numbers.take((adopted[members] != LINE) & (adopted[members] != _BOTH)),
        logs.take((adopted[members] != POWER) & (adopted[members] != _BOTH)),
    )


def _screen(numbers: Scale, logs: Scale, shifted: Scale) -> Bools:
    """As (form, target, source): whether a line leaves no more than rounding could."""
    allowed = numbers.unexplained(_COARSEST)[:, None]
    curves = Scale(*map(np.concatenate, zip(numbers, logs, shifted, strict=True)))
    line, log, log_plus = np.split(_left(numbers, curves), 3, axis=1)
    power = _left(logs, logs) <= logs.unexplained(_COARSEST)[:, None]
    exponential = (logs.unexplained(_COARSEST)[:, None] >= log.T) & (line > FROM_SOURCES)
    parabola = (_left_by_parabola(numbers) <= np.minimum(allowed, 0.01)) & (line > 4 * allowed)
    return np.array(
        [line <= allowed, log <= allowed, log_plus <= allowed, power, parabola, exponential]
    )


def _left(y: Scale, x: Scale) -> Floats:
    """One less the squared correlation of each pair, in the rows where both are seen."""
    in_y, in_x = y.seen.astype(float), x.seen.T.astype(float)
    rows, sum_y, sum_x = in_y @ in_x, y.values @ in_x, in_y @ x.values.T
    yy, xx = y.values**2 @ in_x - sum_y**2 / rows, in_y @ x.values.T**2 - sum_x**2 / rows
    left = 1 - (y.values @ x.values.T - sum_y * sum_x / rows) ** 2 / (xx * yy)
    return np.where((rows >= _FEWEST_ROWS) & (np.minimum(xx, yy) > 1e-9), left, 1.0)


def _left_by_parabola(scale: Scale) -> Floats:
    """The same for the regression of each column on another and its square."""
    z, seen = scale.values, scale.seen.astype(float)
    square = z * z
    powers = np.concatenate([seen, z, square, square * z, square * square]).T
    rows, s1, s2, s3, s4 = np.split(seen @ powers, 5, axis=1)
    y, y1, y2 = np.split(z @ powers[:, : 3 * len(z)], 3, axis=1)
    a, b, c = s2 - s1 * s1 / rows, s3 - s1 * s2 / rows, s4 - s2 * s2 / rows
    u, v = y1 - y * s1 / rows, y2 - y * s2 / rows
    explained = (c * u * u - 2 * b * u * v + a * v * v) / (a * c - b * b)
    return np.where(rows >= _FEWEST_ROWS, 1 - explained / (s2.T - y * y / rows), 1.0)


def _in_order(
    table: Table, ledger: Ledger, alike: Lookalikes, forms: Ints, targets: Ints, sources: Ints
) -> list[tuple[int, int, int]]:
    """So that copies all come from one column: the most complete, or the earliest."""
    found = list(zip(forms.tolist(), targets.tolist(), sources.tolist(), strict=True))
    # A covariate that copies the first visit is what an analysis adjusts for.
    baselines = {
        source
        for form, target, source in found
        if form == LINE and alike.is_repeated(target) and table.columns[target].visit == 0
    }

    def preference(candidate: tuple[int, int, int]) -> tuple[object, ...]:
        form, target, source = candidate
        role = 1 if alike.is_repeated(source) else 0 if source in baselines else 2
        unrounded = table.halves[source] == 0 < table.halves[target]
        root = form == POWER and (unrounded or _is_wider(table, source, target))
        root &= not table.halves[target] == 0 < table.halves[source]
        return not ledger.is_fixed[source], role, form, root, table.gaps[source], source

    return sorted(found, key=preference)


def _is_wider(table: Table, a: int, b: int) -> bool:
    logs = np.log(np.abs(table.amounts[[a, b]]))
    spans = np.ptp(logs[:, np.isfinite(logs).all(axis=0)], axis=1)
    return bool(spans[0] > 1.2 * spans[1])


def _fit(
    table: Table, alike: Lookalikes, form: int, target: int, source: int
) -> tuple[Formula | None, list[int]]:
    """The formula, and the columns that it uses."""
    few = table.levels[target] <= MOST_RATING_LEVELS
    if few and may_agree_by_persistence(table, alike, source, target):
        # No state moves everybody by the same step, but a year of age does.
        both = table.together([source, target])
        if form != LINE or (both[0] == both[1]).any():
            return None, []
    if form == POWER:
        for switches in _switches(table, target, source):
            if found := fit_product(table, target, [source], switches):
                return found, [source, *switches]
        return None, []
    term = plain(table, source, table.halves[target] == 0.5)
    if form == LINE:
        # A change of unit has no constant, though rounding may leave room for one.
        lines = (fit_formula(table, target, [term], has_constant) for has_constant in (True, False))
        return min(filter(None, lines), key=attrgetter("cost"), default=None), [source]
    if form == PARABOLA:
        square = product([term], [Ratio(2.0)])
        terms = [each._replace(rounding=0.0) for each in (square, term)]
        return fit_formula(table, target, terms) if table.levels[source] > _FEW else None, [source]
    outside = (term.values <= 0) & (form == LOG)
    term = term._replace(known=term.known & ~outside)
    fits = filter(None, (fit_formula(table, target, [curved(term, c)]) for c in _CURVES[form]))
    found = min(fits, key=attrgetter("cost"), default=None)
    if found and form == EXPONENTIAL:
        # An exponential is never zero, and where the target is, its logarithm is a gap.
        powers = (table.values[target] - found.sum.constant) / found.sum.weights[0].value
        return None if (powers <= 0).any() else found, [source]
    if found and outside.any():
        found = _where_positive(table, found, target, source, outside)
    return found, [source]


def _where_positive(
    table: Table, logarithm: Formula, target: int, source: int, outside: Bools
) -> Formula | None:
    """`outside` its domain, the column must be empty or have one value."""
    values, condition = table.values[target][outside], f"{table.name(source)} > 0"
    fixed = table.spelled(target, np.unique(values[~np.isnan(values)]))
    if fixed == []:
        return logarithm._replace(condition=condition)
    if fixed and len(fixed) == 1:
        return logarithm._replace(text=f"ifelse({condition}, {logarithm.text}, {fixed[0]})")
    return None


def _switches(table: Table, target: int, source: int) -> Iterator[list[int]]:
    """No further factor; or if the target has zeros of its own, each indicator that has them."""
    x, y = table.sample[[source, target]]
    rows = (np.abs(x) > 0) & table.seen[target]
    yield []
    if (y[rows] == 0).any():
        binary = np.flatnonzero((table.levels == 2) & ~table.is_label & ~table.is_time)
        differs = np.abs(table.sample[binary][:, rows] - (y[rows] != 0)) > 0
        yield from ([j] for j in binary[~differs.any(axis=1)].tolist())
