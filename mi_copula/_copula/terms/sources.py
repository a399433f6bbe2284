"""*Sources*, the modelled columns that feed terms or have a factor, for compiled code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.margins.knots import positions_at
from mi_copula._copula.margins.margin import Margin
from mi_copula._copula.terms import program as operations
from mi_copula._copula.terms.program import COLUMN, SUPPLIED, Program, arguments, reach
from mi_copula._copula.terms.readings import reading_of

# The entries of a source's row in `places`.
FIRST, STOP, SEGMENTS, KIND, NODE, CURVE_FIRST, CURVE_STOP, NODES, TERMS, BEND = range(10)
# Its kind is one of these, or the number of its factor.
ORDERED, UNORDERED = -1, -2
# Its gap may have several modes if it is in a curve; or, with another gap, if it is in a product.
STRAIGHT, IN_PRODUCT, IN_CURVE = range(3)
# The entries of its row in `marks`. The last two are where the observed normal score is -1 and 1.
LOW, HIGH, WHOLE, BELOW, ABOVE = range(5)


class Source(NamedTuple):
    """One source."""

    column: int
    latents: range
    margin: Margin
    factor: int | None


class Sources(NamedTuple):
    """S sources of T terms, which are the last T of a table's predictors.

    Numbers that serve only as indices have no sign, which spares a check at each use.
    """

    program: Program
    readings: Floats  # (2, points) the sources' curves from positions to values
    inputs: Ints  # (I,) the nodes that read a column, then the supplied ones that are `needed`
    needed: Ints  # the nodes that depend on a source, and those that they need
    outputs: Ints  # (T,) each term's node
    standards: Floats  # (T, 2) its centre and scale
    places: Ints  # (S, 10)
    marks: Floats  # (S, 5)
    later: Ints  # (S, N + T) the nodes that depend on the source, and after them the terms


def pack_sources(
    sources: Sequence[Source], program: Program, outputs: Ints, standards: Floats
) -> Sources:
    """The sources of a program whose nodes `outputs` are the terms."""
    inputs = np.flatnonzero(program.nodes[:, 0] == COLUMN)
    node_of = dict(zip(program.nodes[inputs, 1].tolist(), inputs.tolist(), strict=True))
    depends = reach(program, max(node_of, default=0) + 1)[:, [source.column for source in sources]]
    bends, curves, start = _bends(program, depends), [np.zeros((2, 0))], 0
    places, marks = np.zeros((len(sources), 10), np.int64), np.zeros((len(sources), 5))
    later = np.zeros((len(sources), len(depends) + len(outputs)), np.uint32)
    for s, (column, latents, margin, factor) in enumerate(sources):
        reading, prior = reading_of(margin), margin.prior
        nodes, terms = np.flatnonzero(depends[:, s])[1:], np.flatnonzero(depends[outputs, s])
        later[s, : len(nodes) + len(terms)] = [*nodes, *terms]
        kind = UNORDERED if isinstance(margin, NominalMargin) else ORDERED
        span = start, start + reading.curve.shape[1]
        places[s] = (
            *(latents.start, latents.stop, len(prior.base), kind if factor is None else factor),
            *(node_of[column], *span, len(nodes), len(terms), bends[s] * (kind == ORDERED)),
        )
        marks[s] = *reading[1:], *positions_at(prior.observed, np.array([-1.0, 1.0]))
        curves.append(reading.curve)
        start = span[1]
    needed = np.array(depends.any(axis=1))
    for k in range(len(needed) - 1, -1, -1):
        needed[arguments(program.nodes[k])] |= needed[k]
    inputs = np.append(inputs, np.flatnonzero(needed & (program.nodes[:, 0] == SUPPLIED)))
    indices = (each.astype(np.uint32) for each in (inputs, np.flatnonzero(needed), outputs))
    readings = np.ascontiguousarray(np.hstack(curves))
    return Sources(
        program,
        readings,
        next(indices),
        next(indices),
        next(indices),
        standards,
        places,
        marks,
        later,
    )


def _bends(program: Program, depends: Bools) -> Ints:
    in_product, in_curve = np.zeros((2, depends.shape[1]), bool)
    for node, own in zip(program.nodes, depends, strict=True):
        if node[0] in (operations.MULTIPLY, operations.DIVIDE):
            sides = depends[arguments(node)]
            in_product |= own & sides.any(axis=1).all()
            in_curve |= sides.all(axis=0)
        elif node[0] == operations.CURVE:
            slopes = np.diff(program.curves[1, node[2] : node[3]])
            in_curve |= own & np.any(slopes > 0) & np.any(slopes < 0)
        elif node[0] in (operations.POWER, operations.CHOOSE, operations.LESS):
            in_curve |= own
    return np.where(in_curve, IN_CURVE, IN_PRODUCT * in_product)
