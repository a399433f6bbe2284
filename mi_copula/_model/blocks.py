"""Arrange the columns that need latents in blocks. Later blocks are regressed on earlier ones."""

from collections.abc import Collection, Iterator, Sequence

from mi_copula._copula.dependence.structures import NOMINAL, UNORDERED, UNSTRUCTURED, is_exact
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._data.columns.schema import Column


def arrange(
    columns: Sequence[Column],
    structure: int,
    leading: Sequence[int],
    copies: Collection[int],
    whole: bool,
) -> list[tuple[int, list[int]]]:
    """The structure and the columns of each block, in order.

    1. Each leading column, alone.
    2. Each nominal column with gaps, alone.
    3. The columns with gaps that `structure` does not cover.
    4. Those that it covers: each set of repeated measures or, failing that, the rest in order.
    5. Each column that nearly copies another, alone.

    Where no repeated measures are named, complete measurements join block 4 only if the
    structure needs them for its lags, or if the `whole` table is to be in the copula.
    """
    free = [
        k
        for k, column in enumerate(columns)
        if column.varies and not column.is_group and k not in leading and k not in copies
    ]
    covered = list(_covered(columns, free, whole or is_exact(structure)))
    placed = {k for members in covered for k in members}
    others = [k for k in free if columns[k].gaps and k not in placed]
    blocks = [
        *((UNSTRUCTURED, [k]) for k in leading),
        *((NOMINAL, [k]) for k in others if columns[k].kind == "nominal"),
        (
            UNSTRUCTURED if structure == UNSTRUCTURED else UNORDERED,
            [k for k in others if columns[k].kind != "nominal"],
        ),
        *((structure, members) for members in covered),
        *((UNSTRUCTURED, [k]) for k in copies),
    ]
    return [(code, members) for code, members in blocks if members]


def _covered(columns: Sequence[Column], free: list[int], whole: bool) -> Iterator[list[int]]:
    families = sorted({f for k in free if (f := columns[k].family) is not None})
    for family in families:
        members = [k for k in free if columns[k].family == family]
        yield sorted(members, key=lambda k: columns[k].visit)
    if not families and whole:
        yield [k for k in free if _has_order(columns[k])]
    elif not families:
        yield [k for k in free if columns[k].gaps and columns[k].kind != "nominal"]


def _has_order(column: Column) -> bool:
    unordered = isinstance(column.coding, LabelCoding) and not column.coding.ordered
    return column.kind != "nominal" and not unordered
