"""The last remedy for slow chains: which of their slow columns a simpler model would help."""

from collections.abc import Collection, Sequence

import numpy as np

from mi_copula._copula.margins.categories import OrdinalMargin
from mi_copula._copula.margins.flexible import FlexibleMargin
from mi_copula._copula.margins.margin import OWN_PARAMETERS
from mi_copula._inference.gibbs.sweep import State
from mi_copula._inference.gibbs.trace import Trace
from mi_copula._model.simplifications import Simplifications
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


def simplifications(
    model: Specification,
    slow: Sequence[Response],
    state: State,
    trace: Trace,
    rankable: Collection[int],
) -> Simplifications:
    """For these `slow` columns, given the first chain's `state`."""
    # Where half of the columns are slow, it is luck which of the others are not.
    suspects = model.responses if 2 * len(slow) >= len(model.responses) else slow
    places, shapes = [response.column for response in suspects], {}
    # Columns that move in step can change their shapes only together, so all of them are fixed.
    for r in model.responses if any(is_determined(model, state, r) for r in slow) else ():
        is_learned = isinstance(r.margin, FlexibleMargin | OrdinalMargin) and r.family < 0
        if (
            is_learned
            and len(r.margin.prior.start) > OWN_PARAMETERS
            and is_determined(model, state, r)
        ):
            knots = trace.knots[0, trace.knots.shape[1] // 2 :, r.first]
            shapes[r.column] = np.diff(knots[:, : len(r.margin.prior.base) + 1]).mean(axis=0)
    leaders, ranked = (
        tuple(k for k in places if k in each) for each in (model.optional_leaders, rankable)
    )
    return Simplifications(leaders, ranked, shapes)
