"""The last remedy for slow chains: which of their slow columns a simpler model would help."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.categories import OrdinalMargin
from mi_copula._copula.margins.flexible import FlexibleMargin
from mi_copula._copula.margins.margin import OWN_PARAMETERS
from mi_copula._inference.gibbs.sweep import State
from mi_copula._inference.gibbs.trace import Trace
from mi_copula._model.simplifications import Leeway, Simplifications
from mi_copula._model.specification import Response, Specification

# The share of its variance that the other columns leave to one which they nearly determine.
_DETERMINED = 0.05


class HeldUp(Exception):
    """The chains would mix better with these `changes`."""

    def __init__(self, changes: Simplifications) -> None:
        super().__init__(changes)
        self.changes = changes


def is_determined(model: Specification, state: State, response: Response) -> bool:
    """Whether the other columns leave little of this one's latent."""
    if len(response.latents) > 1 or response.has_factor:
        return False
    place = model.term_count + response.first
    return bool(_DETERMINED * state.forms[0, place, place] * state.table[place].var() >= 1.0)


def suspects(model: Specification, slow: Sequence[Response]) -> Sequence[Response]:
    """The `slow` columns. Where half are, it is luck which of the others are not."""
    return model.responses if 2 * len(slow) >= len(model.responses) else slow


class Resorts(NamedTuple):
    """The simplifications that are `in_force`, and any `leeway` to change the table itself."""

    in_force: Simplifications
    leeway: Leeway | None

    def further(
        self, model: Specification, slow: Sequence[Response], state: State, trace: Trace
    ) -> Simplifications:
        """For these `slow` columns, given the first chain's `state`."""
        places = [response.column for response in suspects(model, slow)]
        leaders = tuple(k for k in places if k in model.optional_leaders)
        is_general = len(places) == len(model.responses) and len(leaders) > 1
        changes = Simplifications(leaders, barred=tuple(places) * is_general)
        if leeway := self.leeway:
            ranked = (k for k in places if k in leeway.rankable and k not in self.in_force.ranked)
            twins = (each for each in leeway.twins if not set(each).isdisjoint(places))
            changes = replace(changes, ranked=tuple(ranked), twins=tuple(twins))
        # Among such latents, any column may seem to be determined.
        if changes.ranked or changes.twins:
            return changes
        return replace(changes, shapes=dict(_shapes(model, slow, state, trace)))


def _shapes(
    model: Specification, slow: Sequence[Response], state: State, trace: Trace
) -> Iterator[tuple[int, Floats]]:
    """Columns that move in step can change their shapes only together, so all of them are fixed."""
    for r in model.responses if any(is_determined(model, state, r) for r in slow) else ():
        is_learned = isinstance(r.margin, FlexibleMargin | OrdinalMargin) and r.family < 0
        if (
            is_learned
            and len(r.margin.prior.start) > OWN_PARAMETERS
            and is_determined(model, state, r)
        ):
            knots = trace.knots[0, trace.knots.shape[1] // 2 :, r.first]
            yield r.column, np.diff(knots[:, : len(r.margin.prior.base) + 1]).mean(axis=0)
