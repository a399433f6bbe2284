"""What to tell a user whose chains have not converged: which columns are slow, and the remedy."""

from collections.abc import Sequence

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.shares import percent
from mi_copula._inference.gibbs.simplifying import is_determined
from mi_copula._inference.gibbs.sweep import State
from mi_copula._model.specification import Response, Specification

_MOST_NAMED = 3
_MOSTLY_GAPS = 0.7
_FEWEST_UNSEEN, _MOST_LEVELS, _RARE_LEVEL = 20, 12, 10


def advise(
    specification: Specification, numbers: Floats, state: State, slow: Sequence[Response]
) -> str:
    """A sentence on each of the first few `slow` columns that has a likely cause."""
    causes = _determined, _unseen_in_a_level, _mostly_gaps, _rare_levels
    said: list[str] = []
    for response in slow:
        found = (cause(specification, numbers, state, response) for cause in causes)
        if sentence := next(filter(None, found), None):
            said.append(f"{_name(specification, response.column)} {sentence}")
        if len(said) == _MOST_NAMED:
            break
    names = " or ".join(_name(specification, response.column) for response in slow[:_MOST_NAMED])
    if said or not names:
        return " ".join(said) or "Try a simpler `analysis`, or name columns in `ignore`."
    return f"Try naming {names} in `ignore`, or in `derived` if other columns determine it."


def _name(specification: Specification, column: int) -> str:
    return repr(specification.schema.columns[column].label)


def _determined(model: Specification, _: Floats, state: State, response: Response) -> str | None:
    place, table = model.term_count + response.first, state.table
    if not is_determined(model, state, response):
        return None
    owners = {model.term_count + j: r.column for j, r in enumerate(model.by_latent)}
    for predictor in model.predictors:
        owners |= dict.fromkeys(range(len(table))[model.terms_of(predictor)], predictor.column)
    others = [k for k, column in owners.items() if column != response.column and table[k].std()]
    if not others:
        return None
    nearest = max(others, key=lambda k: abs(np.corrcoef(table[k], table[place])[0, 1]))
    return (
        f"is nearly determined by other columns, above all {_name(model, owners[nearest])}: give "
        "its formula in `derived`, or name one of the two in `ignore`."
    )


def _unseen_in_a_level(
    model: Specification, numbers: Floats, _: State, response: Response
) -> str | None:
    seen, most, found = ~np.isnan(numbers[response.column]), _FEWEST_UNSEEN - 1, None
    for k, column in enumerate(model.schema.columns):
        if column.kind not in ("binary", "ordinal", "nominal") or not column.varies:
            continue
        levels, counts = np.unique(numbers[k, ~np.isnan(numbers[k])], return_counts=True)
        counts[np.isin(levels, numbers[k, seen])] = 0
        if counts.max() > most:
            (level,) = column.coding.decode(levels[[counts.argmax()]], np.dtype(object)).tolist()
            most, found = counts.max(), f"{column.label!r} is {level!r}"
    return found and (
        f"is never seen where {found}: if it does not apply there, say so in `applies`."
    )


def _mostly_gaps(_: Specification, numbers: Floats, __: State, response: Response) -> str | None:
    share = np.isnan(numbers[response.column]).mean()
    if share < _MOSTLY_GAPS:
        return None
    mend = "name it in `ignore`, or say in `applies` which rows can have it"
    return f"is {percent(share)} gaps: {mend}."


def _rare_levels(model: Specification, numbers: Floats, _: State, response: Response) -> str | None:
    values, kind = numbers[response.column], model.schema.columns[response.column].kind
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    if kind == "nominal" and len(counts) > _MOST_LEVELS:
        return (
            f"has {len(counts)} levels: merge the rare ones, give their order and name it ordinal "
            "in `types`, or name it in `ignore`."
        )
    if kind in ("binary", "ordinal", "nominal") and counts.min() < _RARE_LEVEL:
        return (
            f"has a level that only {counts.min()} of the rows take: merge it with another, or "
            "name the column in `ignore`."
        )
    return None
