"""The results that a page shows."""

from collections.abc import Mapping
from typing import Any

from mi_copula._base.errors import DataError
from mi_copula._data.stacks.measures import fitted_analysis, fitted_outcomes
from mi_copula._pooling.origins.means import pooled_means
from mi_copula._pooling.pool import pool
from mi_copula._pooling.result import Pooled
from mi_copula._report.page import element
from mi_copula._report.results import pooled, sensitivity  # noqa: F401  (they register kinds)
from mi_copula._report.results.finding import Finding, finding
from mi_copula._report.study import Study
from mi_copula._trials.effects import treatment_effects


def findings(study: Study, results: Any) -> list[Finding]:
    """Of the caller's `results`, or else of the stack's own."""
    if results is None:
        try:
            results = _own_results(study)
        except DataError as error:
            return [
                Finding("", [element("p", f"No result is shown. {study.privacy.text(str(error))}")])
            ]
    if isinstance(results, Mapping):
        named = [(str(heading), result) for heading, result in results.items()]
    else:
        named = [
            ("", each) for each in (results if isinstance(results, list | tuple) else [results])
        ]
    return [
        finding(pool(study.stack, result) if isinstance(result, str) else result, heading, study)
        for heading, result in named
    ]


def _own_results(study: Study) -> list[Pooled]:
    stack, own = study.stack, fitted_analysis(study.stack)
    if study.has_visits and len(study.option("group")) == 1:
        return [treatment_effects(stack, outcome) for outcome in fitted_outcomes(stack)]
    if own and not study.has_visits:
        return [pool(stack)] if len(own) == 1 else [pool(stack, text, family=f) for text, f in own]
    by = [*study.option("time"), *study.option("group")]
    aside = [*by, *study.identifiers, *study.option("weights"), *study.option("strata")]
    first = study.frames.rows([0])
    columns = [
        v.label
        for v in study.variables
        if v.label not in aside
        and first[v.label].dtype.kind in "iuf"
        and study.treatment.get(v.name, [""])[0] != "nominal"
        and not (v.gaps & ~v.imputed).any()
        and (v.quantity is not None or not study.is_long)
    ]
    if not columns:
        raise DataError("No column holds numbers to average. Give a formula in `results`.")
    return [pooled_means(stack, list(dict.fromkeys(columns)), by)]
