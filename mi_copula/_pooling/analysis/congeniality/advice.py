"""The warning of terms that the imputation lacked, with the call that mends it."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from mi_copula._base.errors import listing, warn
from mi_copula._data.stacks.measures import fitted_analysis
from mi_copula._data.stacks.stack import read_record
from mi_copula._expressions.formula import Formula
from mi_copula._expressions.tree import Column, columns_of
from mi_copula._pooling.analysis.congeniality.imputed_rows import ImputedRows
from mi_copula._pooling.analysis.congeniality.lacked import Comparison, response_labels
from mi_copula._pooling.analysis.families.names import family_name
from mi_copula._pooling.analysis.own_analysis import own_formulas
from mi_copula._pooling.analysis.responses import KeptRows

# A term shrinks by about the share of imputed rows, and less than this is lost in noise.
ENOUGH_ROWS = 0.05


def warn_of_lacked(
    stack: xr.Dataset,
    formula: Formula,
    rows: KeptRows,
    imputed: ImputedRows,
    family: Any,
    offset: str | None,
) -> None:
    """Warn once of the products, curves or hazards that rest on values imputed without them."""
    is_plain = not formula.survival and all(
        len(term) < 2 and all(isinstance(factor.tree, Column) for factor in term)
        for term in formula.terms
    )
    is_ours = "options" in read_record(stack)["provenance"]
    if is_plain or not is_ours or imputed.share(formula.columns) < ENOUGH_ROWS:
        return
    comparison, response = Comparison(stack, formula, rows), response_labels(formula)
    # A hazard is not collapsible: a term that is left out changes what all the others mean.
    shared = [k for k in formula.columns if k not in response] if formula.survival else response
    touched = {term.name: [*shared, *columns_of(*term.factors)] for term in comparison.lacked()}
    touched = {name: each for name, each in touched.items() if imputed.share(each) >= ENOUGH_ROWS}
    if not touched:
        return
    columns = listing(imputed.among({label for each in touched.values() for label in each}))
    terms = f"the term{'s' * (len(touched) > 1)} {listing(touched)}"
    if not formula.survival:
        lack = f"{terms}, so an estimate may be too near 0"
    elif comparison.told:
        lack = f"{terms} in the hazard, so a hazard ratio may be too near 1"
    else:
        lack = "a model of the hazard, so a hazard ratio may be too near 1"
    warn(
        f"Column {columns} was imputed without {lack} and its interval cover too seldom. "
        f"To mend it, use {mending_call(formula, family, offset)} with your other options."
        + _provisos(stack, formula, response, imputed)
    )


def mending_call(formula: Formula, family: Any, offset: str | None) -> str:
    """The call that imputes for this analysis."""
    text = f"{formula.text} + offset({offset})" if offset else formula.text
    name = "gaussian" if formula.survival else _nearest(family_name(family))
    return f"impute(data, analysis={text!r}{'' if name == 'gaussian' else f', family={name!r}'})"


def _nearest(family: str) -> str:
    """Of the families that `impute` takes."""
    name = family.partition(":")[0]
    nearest = dict.fromkeys(("quasipoisson", "tweedie"), "negative_binomial")
    nearest["inverse_gaussian"] = "gamma:log"
    return name if name == "gaussian" else nearest.get(name, family.removeprefix("quasi"))


def _provisos(
    stack: xr.Dataset, formula: Formula, response: list[Hashable], imputed: ImputedRows
) -> str:
    """What stands in the way of that call, or casts doubt on the warning."""
    provisos = []
    if derived := [label for label in formula.columns if label in imputed.derived]:
        provisos.append(f"Write out {listing(derived)} there, in the columns of the data.")
    if formula.survival and (gaps := imputed.among(response)):
        provisos.append(f"First leave out the rows that lack {listing(gaps)}.")
    if read_record(stack)["provenance"]["options"].get("method", "gibbs") != "gibbs":
        provisos.append("It needs the default `method`.")
    if len(own_formulas(stack)) < len(fitted_analysis(stack)):
        provisos.append("The stack's own analysis could not be compared, as a column was renamed.")
    return "".join(f" {each}" for each in provisos)
