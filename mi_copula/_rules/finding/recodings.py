"""A column that has one value for each level of another: a code and its label, or a grouping."""

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.detect import MOST_RATING_LEVELS
from mi_copula._data.columns.schema import MOST_LEVELS
from mi_copula._rules.finding.constants import Constants
from mi_copula._rules.finding.cuts import is_indicator, spell_bands
from mi_copula._rules.finding.evidence import AGAINST_CHANCE, agreement
from mi_copula._rules.finding.ledger import Ledger
from mi_copula._rules.finding.lookalikes import Lookalikes
from mi_copula._rules.finding.table import Table


def find_recodings(
    table: Table, ledger: Ledger, constants: Constants, alike: Lookalikes, of_numbers: bool
) -> None:
    """Adopt them. Only `of_numbers` takes in those that a formula or bands might give as well."""
    passed = constants.everywhere & (constants.evidence >= AGAINST_CHANCE / 2)
    # A measurement's gaps may be filled with a value that no list has.
    passed &= ~(table.is_measured & (table.gaps > 0))[:, None] & ledger.is_free & ~table.is_time
    # An identifier gives whatever its unit shares, which is worth knowing only where that has gaps.
    passed &= ~table.is_measured[:, None] | (of_numbers & (table.gaps > 0))
    if not of_numbers:
        few = (table.levels <= MOST_RATING_LEVELS)[:, None]
        passed &= table.is_label[:, None] | (few & (table.is_label | (table.levels == 2)))

    def preference(pair: list[int]) -> tuple[object, ...]:
        source, target = pair
        a, b = table.columns[source], table.columns[target]
        against_time = alike.is_repeated(target) and not alike.is_repeated(source) and b.visit > 0
        from_first = alike.is_repeated(source) and not alike.is_repeated(target) and a.visit == 0
        return (
            ledger.is_kept[target],
            against_time or from_first,
            -table.levels[source],
            table.is_measured[source],
            a.gaps,
            source,
        )

    for source, target in sorted(np.argwhere(passed).tolist(), key=preference):
        if (
            ledger.allows(target, [source])
            and not may_agree_by_persistence(table, alike, source, target)
            and (text := _recoding(table, source, target))
        ):
            ledger.derive(target, text, [source])


def may_agree_by_persistence(table: Table, alike: Lookalikes, source: int, target: int) -> bool:
    """Whether these may be two visits, at which a state has by luck changed for nobody."""
    visits = [table.columns[j].visit for j in (source, target) if alike.is_repeated(j)]
    if visits == [0]:
        return False
    return alike.are_declared(source, target) or (
        table.levels[source] == table.levels[target]
        and bool(alike.on_one_scale[source, target])
        and alike.are_alike(source, target)
    )


def _recoding(table: Table, source: int, target: int) -> str | None:
    x, y = table.together([source, target])
    keys, first, place, sizes = np.unique(x, True, True, True)
    values = y[first]
    if len(keys) > MOST_LEVELS or (values[place] != y).any():
        return None
    levels, level = np.unique(values, return_inverse=True)
    shares = np.bincount(level, sizes)[level] / len(y)
    if (
        agreement(sizes - 1, shares) < AGAINST_CHANCE
        or len(keys) < len(table.distinct(source))
        or len(levels) < len(table.distinct(target))
    ):
        return None
    return _spell(table, source, target, keys, values)


def _spell(table: Table, source: int, target: int, keys: Floats, values: Floats) -> str | None:
    name, left, right = (
        table.name(source),
        table.spelled(source, keys),
        table.results(target, values),
    )
    if left is None or right is None:
        return None
    if left == right:
        return name
    if is_indicator(right):
        ones = [key for key, value in zip(left, right, strict=True) if value in ("1", "TRUE")]
        if len(ones) == 1:
            return f"{name} == {ones[0]}"
        if len(ones) == len(left) - 1:
            return f"{name} != {next(key for key in left if key not in ones)}"
    runs = 1 + np.count_nonzero(values[1:] != values[:-1])
    if not table.is_label[source] and runs == len(set(right)) < len(keys):
        return spell_bands(table, source, target, keys, values)
    return f"lookup({name}, [{', '.join(left)}], [{', '.join(right)}])"
