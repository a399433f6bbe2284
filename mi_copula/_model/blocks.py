"""Arrange the columns that need latents in blocks. Later blocks are regressed on earlier ones."""

from collections.abc import Collection, Iterator, Sequence

from mi_copula._copula.dependence.structures import NOMINAL, UNORDERED, UNSTRUCTURED
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._data.columns.schema import Column
from mi_copula._model.follow_ups import FollowUps


def needing_latents(columns: Sequence[Column], whole: bool) -> list[int]:
    """The columns with gaps, and repeated measures.

    Where none of those are named, complete measurements join them if the `whole` table is to be
    in the copula, as when a structure needs them for its lags.
    """
    whole = whole and not any(column.family is not None and column.varies for column in columns)
    return [
        k
        for k, c in enumerate(columns)
        if c.varies
        and not c.is_given
        and (c.gaps or c.family is not None or (whole and _has_order(c)))
    ]


def arrange(
    columns: Sequence[Column],
    modelled: Sequence[int],
    structure: int,
    leading: Sequence[int],
    copies: Collection[int],
    whole: bool,
    follow_ups: FollowUps,
    late: Sequence[int],
) -> list[tuple[int, list[int]]]:
    """The structure and the columns of each block of the `modelled` columns, in order.

    1. Each leading column, alone.
    2. Each nominal column with gaps that is not `late`, alone.
    3. The columns with gaps that `structure` does not cover.
    4. Those that it covers: each set of repeated measures or, failing that, the rest in order.
    5. Each `late` nominal column, alone.
    6. Each column that nearly copies another, alone.

    The follow-ups of each condition come after all but the visits and the copies.
    """
    leading, copies, late = ([k for k in own if k in modelled] for own in (leading, copies, late))
    free = [k for k in modelled if k not in (*leading, *copies, *late)]
    groups, free = follow_ups.grouped(free), [k for k in free if k not in follow_ups]
    covered = [(structure, members) for members in _covered(columns, free, whole)]
    others = [k for k in free if not any(k in members for _, members in covered)]

    def unordered(members: list[int]) -> list[tuple[int, list[int]]]:
        nominal = [k for k in members if columns[k].kind == "nominal"]
        code = UNSTRUCTURED if structure == UNSTRUCTURED else UNORDERED
        return [
            *((NOMINAL, [k]) for k in nominal),
            (code, [k for k in members if k not in nominal]),
        ]

    gated = [block for members in groups for block in unordered(members)]
    has_visits = any(columns[k].family is not None for k in free)
    blocks = [
        *((NOMINAL if columns[k].kind == "nominal" else UNSTRUCTURED, [k]) for k in leading),
        *unordered(others),
        *((*gated, *covered) if has_visits else (*covered, *unordered([*late]), *gated)),
        *((UNSTRUCTURED, [k]) for k in copies),
    ]
    return [(code, members) for code, members in blocks if members]


def _covered(columns: Sequence[Column], free: list[int], whole: bool) -> Iterator[list[int]]:
    families = sorted({c.family for c in columns if c.family is not None and c.varies})
    for family in families:
        members = [k for k in free if columns[k].family == family]
        yield sorted(members, key=lambda k: columns[k].visit)
    if not families:
        yield [
            k for k in free if (_has_order(columns[k]) if whole else columns[k].kind != "nominal")
        ]


def _has_order(column: Column) -> bool:
    unordered = isinstance(column.coding, LabelCoding) and not column.coding.ordered
    return column.kind != "nominal" and not unordered
