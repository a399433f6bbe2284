"""A parsed expression."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Column:
    """The values of a column."""

    label: Hashable


@dataclass(frozen=True)
class Constant:
    """A number, a text, a truth value or a coding of categories."""

    value: Any


@dataclass(frozen=True)
class Call:
    """An operator, or a function, by its name in `functions`."""

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()


Node = Column | Constant | Call


def walk(root: Node) -> Iterator[Node]:
    """Every node, from left to right and each before its arguments."""
    pending = [root]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, Call):
            pending += reversed([*node.arguments, *(value for _, value in node.keywords)])


def columns_of(*roots: Node) -> list[Hashable]:
    """The labels of the columns that these expressions use."""
    nodes = (node for root in roots for node in walk(root))
    return list(dict.fromkeys(node.label for node in nodes if isinstance(node, Column)))


def substituted(node: Node, swaps: Mapping[Hashable, Node]) -> Node:
    """The expression with other expressions in place of some columns."""
    if not isinstance(node, Call):
        return swaps.get(node.label, node) if isinstance(node, Column) else node
    keywords = tuple((name, substituted(value, swaps)) for name, value in node.keywords)
    return Call(node.function, tuple(substituted(each, swaps) for each in node.arguments), keywords)
