"""A column that lies just beyond another is modelled as its distance from that one.

A date of leaving is the admission plus a stay. Cutting the draws of the date itself off at the
admission would lengthen the stays, since their distribution is nothing like a normal one.
"""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._data.columns.detect import is_whole
from mi_copula._data.columns.roles import Roles
from mi_copula._data.stacks.stack import free_name
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.tree import Call, Column
from mi_copula._rules.kinds import IMPLIED, Derived, Helper, Limit, Rule
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.sheet import Sheet

_FEWEST_ROWS = 15
# The distance must vary less than the column by this much, and have its mean so many sds from 0.
_TIGHTER, _NEAR = 0.7, 3.0


def as_differences(
    book: Rulebook, numbers: Floats, roles: Roles, kept: Collection[Hashable]
) -> Iterator[Rule]:
    """The rules that put a distance in place of such a column, unless it is to be `kept`."""
    sheet, columns = Sheet(book, book.take(numbers)), book.schema.columns
    taken, used = {str(column.label) for column in columns}, set[Hashable]()
    used |= {rule.column for _, rule in book.limits if rule.is_data}
    for k, rule in book.limits:
        column = columns[k]
        is_free = column.kind in ("continuous", "count") and column.gaps and column.family is None
        if not is_free or k in {*book.derived, *book.gates} or rule.column in {*kept, *used}:
            continue
        spreads = {
            side: _spread(sheet, k, rule, end)
            for side, end in enumerate((rule.low, rule.high))
            if end
        }
        side = min(spreads, key=spreads.__getitem__)
        # A bound on the far side is firmer as the column's own support.
        is_open = np.isinf(roles.bounds_of(rule.column)[1 - side])
        if spreads[side] < _TIGHTER and is_open and (end := (rule.low, rule.high)[side]):
            used |= {columns[j].label for j in book.upstream(rule.column, *end.columns)}
            yield from _rules(rule, end, bool(side), taken)


def is_distance(helper: Helper) -> bool:
    """Whether the helper is one of these distances."""
    return isinstance(tree := helper.formula.tree, Call) and tree.function == "np.subtract"


def _spread(sheet: Sheet, k: int, rule: Limit, end: Expression) -> float:
    """The distance's sd over the column's, or infinity if it cannot stand for the column."""
    book, values = sheet.book, sheet.given[k]
    sources = book.upstream(*end.columns)
    plain = all(book.schema.columns[j].kind != "carried" and j not in book.gates for j in sources)
    if (
        not sources
        or not plain
        or k in sources
        or isinstance(book.schema.columns[k].coding, LabelCoding)
    ):
        return np.inf
    distances = values - sheet.value(end, rule)
    distances = distances[~np.isnan(distances) & ~sheet.waits(sheet.lacks_of(end))]
    if len(distances) < _FEWEST_ROWS or abs(distances.mean()) >= _NEAR * distances.std():
        return np.inf
    fits = is_whole(distances) or not book.schema.columns[k].support.whole
    return float(distances.std() / np.nanstd(values)) if fits else np.inf


def _rules(rule: Limit, end: Expression, is_below: bool, taken: set[str]) -> Iterator[Rule]:
    own, text = Column(rule.column), f"`{rule.column}`"
    if is_below:
        name, distance = (
            f"{end.text} - {rule.column}",
            Expression(f"({end.text}) - {text}", Call("np.subtract", (end.tree, own))),
        )
    else:
        name, distance = (
            f"{rule.column} - ({end.text})",
            Expression(f"{text} - ({end.text})", Call("np.subtract", (own, end.tree))),
        )
    name = free_name(
        name.replace("`", "").replace(
            f"({end.text})", end.text if end.text.isidentifier() else f"({end.text})"
        ),
        taken,
    )
    yield Helper(column=name, name=name, origin=IMPLIED, formula=distance)
    back = Call("np.subtract" if is_below else "np.add", (end.tree, Column(name)))
    formula = Expression(f"({end.text}) {'-' if is_below else '+'} `{name}`", back)
    yield replace(Derived(column=rule.column, name=rule.name, formula=formula), origin=IMPLIED)
