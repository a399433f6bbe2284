"""A list of operations that computes terms from a row's values.

Node k of a program has an operation, up to three arguments a, b and c, which are earlier nodes
unless stated, and a constant. NaN is "undefined", and passes through every operation.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.terms.curves import along, read_curve
from mi_copula._numerics.jit import inlined

OPERATIONS = (
    "column",  # the value of column a
    "supplied",  # a value that comes from outside the row, such as a cluster's effect; else 0
    "constant",
    "log",
    "exp",
    "curve",  # of a, by the points of `curves` from b up to c
    "add",  # a + constant × b
    "multiply",
    "divide",
    "power",
    "less",
    "equal",
    "choose",  # b, unless a is 0; then c
)
COLUMN, SUPPLIED, CONSTANT, LOG, EXP, CURVE = range(6)
ADD, MULTIPLY, DIVIDE, POWER, LESS, EQUAL, CHOOSE = range(6, 13)


class Program(NamedTuple):
    """N nodes."""

    nodes: Ints  # (N, 4) the operation, a, b and c
    constants: Floats  # (N,)
    curves: Floats  # (2, points)


NO_PROGRAM = Program(np.zeros((0, 4), np.int64), np.zeros(0), np.zeros((2, 0)))


def reading(program: Program, columns: Iterable[int]) -> Program:
    """A copy that also has a node for each of these columns."""
    new = sorted({*columns} - {*program.nodes[program.nodes[:, 0] == COLUMN, 1].tolist()})
    nodes = np.array([(COLUMN, k, 0, 0) for k in new], np.int64).reshape(-1, 4)
    constants = np.append(program.constants, np.zeros(len(new)))
    return Program(np.vstack([program.nodes, nodes]), constants, program.curves.copy())


def arguments(node: Ints) -> Ints:
    """The earlier nodes that a node reads."""
    operation = int(node[0])
    return node[1 : 1 + (operation >= LOG) + (operation >= ADD) + (operation == CHOOSE)]


def reach(program: Program, columns: int) -> Bools:
    """Whether each node depends on each column; shape (N, columns)."""
    found = np.zeros((len(program.nodes), columns), bool)
    for row, node in zip(found, program.nodes, strict=True):
        row |= found[arguments(node)].any(axis=0)
        if node[0] == COLUMN:
            row[node[1]] = True
    return found


@inlined
def compute(program: Program, k: int, values: Floats) -> float:
    """Node `k` in one row, from the `values` of earlier nodes. A column's is already there."""
    operation, b, c = program.nodes[k, 0], program.nodes[k, 2], program.nodes[k, 3]
    if operation <= CONSTANT:
        return float(values[k] if operation < CONSTANT else program.constants[k])
    x: float = values[program.nodes[k, 1]]
    if operation == CURVE:
        return read_curve(program.curves, b, c, x)
    y: float = values[b]
    if operation == ADD:
        return float(x + program.constants[k] * y)
    if operation == MULTIPLY:
        return x * y
    if operation == DIVIDE:
        return x / y
    if operation == LOG:
        return math.log(x)
    if operation == EXP:
        return math.exp(x)
    if operation == CHOOSE:
        return x if math.isnan(x) else y if x != 0.0 else values[c]
    if math.isnan(x) or math.isnan(y):
        return math.nan
    if operation == POWER:
        return x * x if y == 2.0 else math.pow(x, y)
    return 1.0 if (x < y if operation == LESS else x == y) else 0.0


def compute_rows(
    node: Ints, constant: float, curves: Floats, numbers: Floats, earlier: list[Floats]
) -> Floats:
    """`compute` in every row of an encoded table."""
    operation, a, b, c = node
    if operation <= CONSTANT:
        return numbers[a] if operation == COLUMN else np.broadcast_to(constant, numbers.shape[1])
    x = earlier[a]
    if operation == CURVE:
        return along(curves[:, b:c], x)
    with np.errstate(all="ignore"):
        if operation < CURVE:
            return np.log(x) if operation == LOG else np.exp(x)
        y = earlier[b]
        if operation <= DIVIDE:
            return (
                x + constant * y if operation == ADD else x * y if operation == MULTIPLY else x / y
            )
        if operation == CHOOSE:
            return np.where(np.isnan(x), np.nan, np.where(x != 0, y, earlier[c]))
        found = x**y if operation == POWER else x < y if operation == LESS else x == y
    return np.where(np.isnan(x) | np.isnan(y), np.nan, found)


def run_rows(program: Program, numbers: Floats) -> list[Floats]:
    """Every node in every row of an encoded table."""
    values: list[Floats] = []
    for node, constant in zip(program.nodes, program.constants, strict=True):
        values.append(compute_rows(node, constant, program.curves, numbers, values))
    return values
