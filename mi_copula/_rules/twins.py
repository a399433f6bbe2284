"""Columns that agree in nearly every row, such as a pupil's school in each grade, as one column.

This is no exact rule, so it is used only where chains do not mix without it.
"""

import itertools
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.coding import LabelCoding, NumberCoding, label_index
from mi_copula._data.columns.schema import Schema
from mi_copula._data.stacks.stack import free_name
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.tree import Call, Column, Node
from mi_copula._rules.kinds import IMPLIED, Derived, Helper, Rule

# Sets of such columns, by their places.
Twins = tuple[tuple[int, ...], ...]

_FEWEST_ROWS, _MOST_ROWS = 100, 5000
# Twins differ in at most this share of rows, and of those in which unrelated columns would.
_DIFFERING, _OF_CHANCE = 0.05, 0.1


def find_twins(schema: Schema, numbers: Floats, places: Sequence[int]) -> Twins:
    """Among the columns at these `places`."""
    sample, alike = numbers[:, :: -(-numbers.shape[1] // _MOST_ROWS)], dict[Hashable, list[int]]()
    values = {k: sample[k].copy() for k in places}
    for k in places:
        coding, seen = schema.columns[k].coding, ~np.isnan(sample[k])
        if isinstance(coding, LabelCoding):
            alike.setdefault(key := frozenset(coding.labels), []).append(k)
            first = schema.columns[alike[key][0]].coding
            assert isinstance(first, LabelCoding)
            codes = label_index(first.labels).get_indexer(label_index(coding.labels))
            values[k][seen] = codes[sample[k, seen].astype(int)]
        elif coding == NumberCoding():
            alike.setdefault(None, []).append(k)
    owner = np.arange(len(numbers))
    for a, b in (pair for each in alike.values() for pair in itertools.combinations(each, 2)):
        if _agree(values[a], values[b]):
            owner[np.isin(owner, owner[[a, b]])] = owner[[a, b]].min()
    sets = (tuple(np.flatnonzero(owner == each).tolist()) for each in np.unique(owner))
    return tuple(each for each in sets if len(each) > 1)


def _agree(a: Floats, b: Floats) -> bool:
    both = ~np.isnan(a + b)
    if both.sum() < _FEWEST_ROWS or (differing := np.mean(a[both] != b[both])) > _DIFFERING:
        return False
    shares = np.unique(a[both], return_counts=True)[1] / both.sum()
    return bool(differing < _OF_CHANCE * (1.0 - shares @ shares))


def as_one(twins: Twins, labels: Sequence[Hashable]) -> Iterator[Rule]:
    """For each set, a helper with the last value seen in a row, which fills all their gaps."""
    taken = set(map(str, labels))
    for first, *later in ([labels[k] for k in places] for places in twins):
        tree: Node = Column(first)
        text, name = f"`{first}`", free_name(f"{first} and its near copies", taken)
        for label in later:
            tree = Call("ifelse", (Call("is.na", (Column(label),)), tree, Column(label)))
            text = f"ifelse(is.na(`{label}`), {text}, `{label}`)"
        yield Helper(column=name, name=name, origin=IMPLIED, formula=Expression(text, tree))
        common = Expression(f"`{name}`", Column(name))
        for label in first, *later:
            yield Derived(column=label, name=label, origin=IMPLIED, formula=common)
