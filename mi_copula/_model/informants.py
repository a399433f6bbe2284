"""The complete columns that a mixture models.

One that is only conditioned on shifts the means within each class, but says nothing of which class
a row is in. Modelling all of them would spend the classes on columns that need no imputing. So a
few are chosen: those whose level or spread goes most with the level or spread of a column with
gaps.
"""

from collections.abc import Collection

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.schema import Schema
from mi_copula._model.leading_columns import screened_rows, views_of
from mi_copula._model.settings import Settings

# A column may tell of the class through a product alone, so some are taken in any case.
_FEWEST, _MOST, _MOST_CATEGORIES = 3, 5, 2
# A sum of four squared standard normals passes this once in 300 times.
_HURDLE = 16.0


def may_be_modelled(schema: Schema, settings: Settings) -> list[int]:
    """The complete columns that one latent can stand for, and that no option gives another part."""
    ruled = {label for rule in settings.rules.members for label in (rule.column, *rule.sources)}
    return [
        k
        for k, c in enumerate(schema.columns)
        if c.varies
        and not (c.gaps or c.kind == "nominal" or c.label in ruled)
        and not (c.is_given or c.family is not None)
        and settings.margins[c.label] in ("auto", "normal")
    ]


def choose_informants(
    schema: Schema, numbers: Floats, settings: Settings, suspects: Collection[int] = ()
) -> tuple[int, ...]:
    """The groups, and the most telling of the other categories and of the numbers.

    A test found that the model misses something in the `suspects`.
    """
    complete = [(k, c) for k, c in enumerate(schema.columns) if c.varies and not c.gaps]
    nominal = [k for k, c in complete if c.kind == "nominal" and not c.is_group]
    return (
        *(k for k, c in complete if c.is_group),
        *_best(schema, numbers, nominal, suspects)[:_MOST_CATEGORIES],
        *_best(schema, numbers, may_be_modelled(schema, settings), suspects),
    )


def _best(
    schema: Schema, numbers: Floats, candidates: list[int], suspects: Collection[int]
) -> tuple[int, ...]:
    columns = schema.columns
    incomplete = [k for k, c in enumerate(columns) if c.varies and c.gaps]
    if not candidates or not incomplete:
        return ()

    def shapes(k: int) -> Floats:
        values = screened_rows(numbers, [k])[0]
        seen, scores = ~np.isnan(values), views_of(values, columns[k])[0]
        both = np.array([scores, scores**2])
        both = seen * (both - both.sum(axis=1, keepdims=True) / max(seen.sum(), 1))
        return np.asarray(both / np.sqrt(np.sum(both**2, axis=1, keepdims=True) + 1e-12))

    given, drawn = (np.array([shapes(k) for k in each]) for each in (candidates, incomplete))
    links = given.shape[2] * np.sum(
        np.einsum("kai,jbi->kjab", given, drawn, optimize=True) ** 2, axis=(2, 3)
    )
    # Columns with more gaps count for more.
    worth = np.maximum(links - _HURDLE, 0.0) @ [columns[k].gaps for k in incomplete]
    worth += (worth.max() + 1.0) * np.isin(candidates, list(suspects))
    best = np.argsort(-worth, kind="stable")[: np.clip(np.sum(worth > 0), _FEWEST, _MOST)]
    return tuple(candidates[k] for k in best)
