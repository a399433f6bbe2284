"""Find the exact relations in a table, as the options that would declare them."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.roles import Roles
from mi_copula._data.columns.schema import Schema
from mi_copula._rules.finding.arithmetic.changes import find_changes
from mi_copula._rules.finding.arithmetic.identities import find_identities
from mi_copula._rules.finding.arithmetic.long_totals import find_long_totals
from mi_copula._rules.finding.arithmetic.pairs import find_pairs
from mi_copula._rules.finding.bands import find_bands
from mi_copula._rules.finding.conjunctions import find_conjunctions
from mi_copula._rules.finding.constants import find_constants
from mi_copula._rules.finding.gates import find_gates
from mi_copula._rules.finding.indicators import find_indicators
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.orders import find_orders
from mi_copula._rules.finding.recodings import find_recodings
from mi_copula._rules.finding.table import Table, neighbourhoods
from mi_copula._rules.kinds import Options

_FEWEST_ROWS = 10


class Sides(NamedTuple):
    """The columns of a formula."""

    responses: Collection[Hashable]
    terms: Collection[Hashable]
    is_linear: bool


@dataclass(frozen=True)
class Found:
    """Options of `fit`, by wide label and in the caller's values, and notes for the caller."""

    derived: dict[Hashable, str] = field(default_factory=dict)
    applies: dict[Hashable, str] = field(default_factory=dict)
    otherwise: dict[Hashable, Any] = field(default_factory=dict)
    bounds: dict[Hashable, tuple[str | None, str | None]] = field(default_factory=dict)
    ignore: tuple[Hashable, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def options(self) -> Options:
        """The rules, as if they had been declared."""
        return Options(self.derived, self.applies, self.otherwise, self.bounds)

    def left_out(self, roles: Roles) -> list[Hashable]:
        """Those of `ignore` that can be: a repeated measure stays with its other visits."""
        return [k for k in self.ignore if not any(k in family for family in roles.families)]


def find_rules(
    schema: Schema,
    numbers: Floats,
    fixed: Collection[Hashable] = (),
    kept: Collection[Hashable] = (),
    in_series: bool = False,
    formulas: Collection[Sides] = (),
) -> Found:
    """The rules that hold in every row of `numbers`, of shape (columns, rows).

    Groups and `fixed` columns are never the target of a rule, and `kept` ones only where no other
    member of the relation can be. With `in_series`, all columns count as repeated measures.
    No rule is adopted that would put the response of one of the `formulas` among its terms.
    """
    whole = Found()
    for part in neighbourhoods(schema, numbers):
        found = _search(*part, fixed, kept, in_series, formulas)
        joined = {
            k: x | vars(found)[k] if isinstance(x, dict) else x + vars(found)[k]
            for k, x in vars(whole).items()
        }
        whole = Found(**joined)
    return whole


def _search(
    schema: Schema,
    numbers: Floats,
    fixed: Collection[Hashable],
    kept: Collection[Hashable],
    in_series: bool,
    formulas: Collection[Sides],
) -> Found:
    table = Table(schema, numbers)
    if len(table.columns) < 2 or table.size < _FEWEST_ROWS or not table.seen.any():
        return Found()
    linear = [label for sides in formulas if sides.is_linear for label in sides.responses]
    ledger, alike = Ledger(table, fixed, kept, linear), Lookalikes(table, in_series)
    with np.errstate(all="ignore"):
        constants = find_constants(table)
        # The plainest account of a column comes first, and rules that give it whole before those
        # that only confine it.
        find_recodings(table, ledger, constants, alike, of_numbers=False)
        repeats = find_pairs(table, ledger, alike)
        find_bands(table, ledger, alike)
        find_recodings(table, ledger, constants, alike, of_numbers=True)
        find_indicators(table, ledger, alike)
        find_identities(table, ledger, alike, repeats)
        find_changes(table, ledger)
        find_long_totals(table, ledger, alike)
        find_conjunctions(table, ledger, alike)
        find_gates(table, ledger, constants, alike)
        find_orders(table, ledger, alike)
    places = {column.label: j for j, column in enumerate(table.columns)}
    for sides in formulas:
        ledger.keep_apart(*({places[k] for k in side if k in places} for side in sides[:2]))
    return _as_options(table, ledger)


def _as_options(table: Table, ledger: Ledger) -> Found:
    labels, ignored = [column.label for column in table.columns], set(ledger.ignored)
    # What follows from a column that is set aside is no better evidence than that column.
    tainted = {j for j in ledger.sources if ignored and ledger.upstream([j]) & ignored}
    ignored |= {j for j in tainted if j in ledger.derived and not ledger.is_kept[j]}
    gates = {j: gate for j, gate in sorted(ledger.gates.items()) if j not in tainted}
    return Found(
        {labels[j]: text for j, text in sorted(ledger.derived.items()) if j not in tainted},
        {labels[j]: condition for j, (condition, _) in gates.items()},
        {labels[j]: value for j, (_, value) in gates.items() if value is not None},
        {
            labels[j]: (_tightest(table, "pmax", lows), _tightest(table, "pmin", highs))
            for j, (lows, highs) in sorted(ledger.bounds.items())
            if j not in tainted
        },
        tuple(labels[j] for j in sorted(ignored)),
        tuple(ledger.notes),
    )


def _tightest(table: Table, function: str, columns: list[int]) -> str | None:
    text = None
    for name in map(table.name, columns):
        text = name if text is None else f"{function}({text}, {name})"
    return text
