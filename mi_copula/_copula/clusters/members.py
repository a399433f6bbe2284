"""What the rows of a cluster say about its effects, and the way back from effects to rows.

A row's density is normal in the effects e. Its *message* is -eᵀ H e / 2 + bᵀ e, and messages add.
A gap may be *carried*: it keeps its distance from its effect, and so does not hold that back.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.clusters.tiers import Tier
from mi_copula._numerics.jit import compiled, inlined
from mi_copula._numerics.linalg import dot

# The entries of an effect's row in `places`. The last is its place among the sources' inputs.
TERM, CARRIER, LATENT, INPUT = range(4)


class Members(NamedTuple):
    """n rows of a table, whose terms hold K effects."""

    places: Ints  # (K, 4)
    unit: float  # a term is this times its effect and its carrier
    clusters: Ints  # (n,)
    telling: Bools  # (n,) the rows that have anything to say
    carried: Bools  # (n, K)


@inlined
def add_message(
    members: Members, form: Floats, row: Floats, carried: Bools, precision: Floats, pull: Floats
) -> None:
    """Add a row's H, below the diagonal, and its b. The `row` is left with effects of 0."""
    places, size = members.places, len(row)
    for k in range(len(places)):
        row[places[k, LATENT]] -= carried[k] * row[places[k, TERM]]
        row[places[k, TERM]] = 0.0
    for k in range(len(places)):
        times = members.unit * row[places[k, CARRIER]]
        for side in range(1 + carried[k]):
            own = form[places[k, LATENT if side else TERM]]
            pull[k] -= times * dot(own, row, size)
            for j in range(k + 1):
                link = own[places[j, TERM]] + carried[j] * own[places[j, LATENT]]
                precision[k, j] += times * link * members.unit * row[places[j, CARRIER]]


@inlined
def put_effects(
    members: Members, effects: Floats, carried: Bools, inputs: Floats, table: Floats, i: int
) -> None:
    """Give row `i` these effects."""
    places = members.places
    for k in range(len(places)):
        term = members.unit * effects[k] * table[places[k, CARRIER], i]
        if carried[k]:
            table[places[k, LATENT], i] += term - table[places[k, TERM], i]
        table[places[k, TERM], i] = term
        if places[k, INPUT] >= 0:
            inputs[i, places[k, INPUT]] = effects[k]


@compiled
def gather(_: Generator, members: Members, form: Floats, table: Floats, tier: Tier) -> None:
    """Add the rows' messages to those of their clusters."""
    row = np.empty(len(table))
    for i in range(len(members.clusters)):
        if members.telling[i]:
            for k in range(len(row)):
                row[k] = table[k, i]
            g = members.clusters[i]
            add_message(members, form, row, members.carried[i], tier.precisions[g], tier.pulls[g])


@compiled
def scatter(_: Generator, members: Members, inputs: Floats, table: Floats, tier: Tier) -> None:
    """Give each row the effects of its cluster."""
    for i in range(len(members.clusters)):
        effects = tier.effects[members.clusters[i]]
        put_effects(members, effects, members.carried[i], inputs, table, i)
