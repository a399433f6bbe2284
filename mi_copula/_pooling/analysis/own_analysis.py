"""The analysis that a stack was imputed for."""

from typing import Any

import xarray as xr

from mi_copula._base.errors import DataError, listing
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.measures import fitted_analysis
from mi_copula._data.stacks.stack import read_record
from mi_copula._expressions.formula import Formula
from mi_copula._pooling.analysis.congeniality.monomials import respelled


def only_formula(stack: xr.Dataset) -> str:
    """The formula that `pool` takes when it is given none."""
    texts = [text for text, _ in fitted_analysis(stack)]
    if not texts:
        raise DataError(
            "Give a stack and an analysis, such as 'y ~ x'. This stack was imputed without "
            "`analysis`, so it has none of its own."
        )
    if len(texts) > 1:
        raise DataError(
            f"This stack was imputed for {len(texts)} formulas. Name the one to pool: "
            f"{listing(texts, len(texts))}."
        )
    if not own_formulas(stack):
        raise DataError(
            f"This stack was imputed for {texts[0]!r}, but a column of that formula has since been "
            "renamed. Give the formula with the new names, and its family."
        )
    return texts[0]


def own_formulas(stack: xr.Dataset) -> list[tuple[Formula, str]]:
    """Each formula and its family, but for those whose columns have been renamed."""
    pairs, found = fitted_analysis(stack), []
    if not pairs:
        return []
    # The record also knows the columns that were dropped.
    columns = {from_json(column["label"]): column for column in read_record(stack)["columns"]}
    labels = list(dict.fromkeys([*Frames(stack).labels, *columns]))
    for text, family in pairs:
        try:
            formula = Formula.parse(text, labels)
        except DataError:
            continue
        # After names are swapped it still parses, but means something else.
        if not any(columns.get(label, {}).get("renamed") for label in formula.columns):
            found.append((formula, family))
    return found


def own_family(stack: xr.Dataset, formula: Formula) -> str | None:
    """The family under which the formula's response was imputed, if it was an analysis's."""
    alike = [pair for pair in own_formulas(stack) if _response(pair[0]) == _response(formula)]
    same = [pair for pair in alike if pair[0].text == formula.text]
    return (same or alike)[0][1] if alike else None


def _response(formula: Formula) -> list[Any]:
    return [respelled(each.tree) for each in (formula.response, *formula.survival)]
