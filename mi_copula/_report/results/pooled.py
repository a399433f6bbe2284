"""A pooled result, beside that of the complete cases, and whether its m is enough."""

from collections.abc import Hashable
from functools import partial

import pandas as pd

from mi_copula._base.errors import DataError, recorded_warnings
from mi_copula._data.stacks.stack import read_record
from mi_copula._diagnostics.plots.estimates import forest
from mi_copula._pooling.exports.cells import as_ratios, journal_cells
from mi_copula._pooling.result import Pooled
from mi_copula._report.methods import assumption
from mi_copula._report.page import element, facts, picture, table
from mi_copula._report.privacy import FEWEST
from mi_copula._report.results.finding import Finding, finding
from mi_copula._report.study import Study

_LEVEL, _MOST_PICTURED = 0.95, 60
# The imputations from which von Hippel (2020) estimates how many are needed.
_PILOT = 20
_INTERVAL = ["estimate", "conf_low", "conf_high", "std_error"]


@finding.register
def _pooled(result: Pooled, heading: str, study: Study) -> Finding:
    """One with m of 0 rests on no imputations."""
    origin, privacy = result._origin, study.privacy
    heading = privacy.expression(heading or origin.title)
    cases, remark = _complete_cases(result, study) if result.m else (None, "")
    shown = pd.Series([privacy.allows_term(term) for term in result._terms], dtype=bool)
    if not (origin.has_tests or privacy.individuals):
        shown &= False if cases is None else (cases["n"] >= FEWEST).to_numpy()
    terms = list(result._terms[shown])
    warnings = [privacy.text(text) for text in (*_foreign_notes(result, study), *result._warnings)]
    parts = [
        facts(_facts(result, study)),
        table(_cells(result, cases)[shown.to_numpy()], "", "compared" * (cases is not None)),
    ]
    notes = [
        remark,
        _ratio_remark(result),
        "Rows that describe individuals are left out." * (not shown.all()),
    ]
    parts.append(element("p", " ".join(filter(None, notes)), "note") if any(notes) else "")
    if result.m and terms:
        verdict, is_enough = _enough(result, terms)
        parts.append(element("p", verdict, "" if is_enough else "warning"))
        warnings += [verdict] * (not is_enough)
    parts += [table(cells, caption) for caption, cells in result._beneath()]
    effects = [term for term in terms if origin.is_effect(term)]
    if origin.has_tests and 0 < len(effects) <= _MOST_PICTURED:
        plot = partial(forest, result, effects, exponentiate=bool(origin.ratio))
        parts.append(
            picture(f"{(origin.ratio or 'estimate').capitalize()}, with its interval", plot)
        )
    return Finding(heading, parts, warnings, _method(result, study, cases), result.m > 0)


def _facts(result: Pooled, study: Study) -> dict[str, str]:
    origin, discreet = result._origin, study.privacy.expression
    lines = {name: discreet(text) for name, text in origin.facts().items()}
    if origin.where:
        lines["Rows"] += f", where {discreet(origin.where)}"
    if origin.stack is not None:
        lines["Strategy"] = assumption(origin.stack)
    if _is_foreign(result, study):
        lines["Stack"] = "Not the one that the rest of this page describes."
    return lines | {"Inference": f"{result._heading()}."}


def _is_foreign(result: Pooled, study: Study) -> bool:
    if (stack := result._origin.stack) is None:
        return False
    return stack.sizes != study.stack.sizes or read_record(stack)["provenance"] != study.provenance


def _foreign_notes(result: Pooled, study: Study) -> list[str]:
    """The warnings of its own stack that the page's stack lacks."""
    if (stack := result._origin.stack) is None:
        return []
    known = study.provenance.get("notes", ())
    return [note for note in read_record(stack)["provenance"].get("notes", ()) if note not in known]


def _complete_cases(result: Pooled, study: Study) -> tuple[pd.DataFrame | None, str]:
    """Their table, with the result's terms, and a remark on them or on why there is none."""
    try:
        with recorded_warnings(quiet=True):
            cases = result._origin.complete_cases()
    except DataError as error:
        return None, f"There is no complete-case result. {study.privacy.text(str(error))}"
    return cases.to_frame(_LEVEL).reindex(result._terms), study.privacy.text(cases.remark)


def _cells(result: Pooled, cases: pd.DataFrame | None) -> pd.DataFrame:
    origin, printed = result._origin, result._shown()

    def side(numbers: pd.DataFrame, others: list[str]) -> pd.DataFrame:
        others = [k for k in others if k in printed and (origin.has_tests or k != "p_value")]
        numbers = (as_ratios(numbers) if origin.ratio else numbers)[[*_INTERVAL, *others]]
        return journal_cells(numbers, _LEVEL, origin.ratio)

    pooled = side(result.to_frame(_LEVEL), ["df", "p_value", "fmi"])
    if not result.m:
        return pooled.set_axis(_named(pooled.index))
    sides = {
        "Multiple imputation": pooled.assign(**{"m needed": result.imputations_needed().to_numpy()})
    }
    if cases is not None:
        counts = cases["n"].map(lambda n: "" if pd.isna(n) else f"{n:,.0f}").to_numpy()
        cells = side(cases, ["p_value"]).assign(n=counts)
        sides["Complete cases"] = cells.drop(columns=cells.columns[1])
    return pd.concat(sides, axis=1).set_axis(_named(pooled.index))


def _named(terms: pd.Index) -> pd.Index:
    """With "visit 7" in place of a bare number."""
    if terms.nlevels == 1:
        return terms
    rows = (zip(terms.names, term, strict=True) for term in terms)
    texts = [[v if isinstance(v, str) else f"{name} {v}" for name, v in row] for row in rows]
    return pd.MultiIndex.from_tuples(map(tuple, texts))


def _ratio_remark(result: Pooled) -> str:
    origin, legend = result._origin, "FMI is the fraction of missing information." * bool(result.m)
    if origin.ratio and not all(map(origin.is_effect, result._terms)):
        return f"An intercept or threshold is exponentiated too, but is no {origin.ratio}. {legend}"
    return legend


def _enough(result: Pooled, terms: list[Hashable]) -> tuple[str, bool]:
    """Judged by the comparisons, if there are any."""
    judged = [term for term in terms if result._origin.is_effect(term)] or terms
    needed = dict(zip(result._terms, result.imputations_needed(), strict=True))
    names = dict(zip(result._terms, _named(result._terms), strict=True))
    term = max(judged, key=needed.__getitem__)
    name = ", ".join(names[term]) if result._terms.nlevels > 1 else term
    aim = "keep Monte Carlo errors within 5% of the standard error"
    scope = " of every comparison" * (len(judged) < len(terms))
    if needed[term] <= result.m:
        doubt = " Judged from so few, that is itself uncertain." * (result.m < _PILOT)
        return f"The {result.m} imputations are enough to {aim}{scope}.{doubt}", True
    return (
        f"The {result.m} imputations are too few: it takes about {needed[term]} to {aim}, for "
        f"{name}. Another seed would move the result noticeably. Impute again with a "
        "larger m, rounded up generously."
    ), False


def _method(result: Pooled, study: Study, cases: pd.DataFrame | None) -> str:
    origin = result._origin
    sentences = [study.privacy.expression(origin.method())]
    if origin.where:
        sentences.append(f"It used the rows where {study.privacy.expression(origin.where)}.")
    if result._words:
        cited = " (Bell and McCaffrey, 2002)" * ("CR2" in result._words)
        sentences.append(f"The analysis used {result._words}{cited}.")
    if origin.stack is not None and _is_foreign(result, study):
        sentences.append(
            f"It used another set of {result.m} imputations. {assumption(origin.stack)}"
        )
    if cases is not None:
        sentences.append("The analysis was repeated on the complete cases.")
    return " ".join(filter(None, sentences))
