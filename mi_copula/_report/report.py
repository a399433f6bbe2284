"""`report`."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import xarray as xr

from mi_copula._base.atomic import PathLike, replacing, require_destination
from mi_copula._base.errors import DataError
from mi_copula._pooling.result import Pooled
from mi_copula._report.methods import methods_paragraph
from mi_copula._report.page import document, element, items
from mi_copula._report.references import references
from mi_copula._report.results.choice import findings
from mi_copula._report.results.finding import Finding
from mi_copula._report.sections.characteristics import characteristics
from mi_copula._report.sections.missingness import missingness
from mi_copula._report.sections.model import convergence, model
from mi_copula._report.sections.source import source
from mi_copula._report.sections.values import values
from mi_copula._report.study import Study
from mi_copula._trials.sensitivity_table import Sensitivity
from mi_copula._trials.tipping import TippingPoint

Result = str | Pooled | Sensitivity | TippingPoint

_GUESSED = (
    "The stack came without its incomplete table, so a cell counts as imputed only if it differs "
    "between the datasets. Gaps in categories may be undercounted, and complete cases overcounted."
)


def report(
    stack: xr.Dataset,
    path: PathLike,
    results: Result | Sequence[Result] | Mapping[str, Result] | None = None,
    *,
    title: str = "Multiple imputation report",
    individuals: bool = True,
) -> None:
    """Write one self-contained HTML page on the gaps, the model, the draws and the results.

    Parameters
    ----------
    stack
        A stack from `impute` or `from_long`.
    path
        The file to write or replace, ending in ".html".
    results
        A formula to pool, a pooled result, or a result of `sensitivity` or `tipping_point`; or a
        list of these, or a dict of them by heading. By default, a trial's treatment effects;
        without visits, the formulas that the stack was imputed for; or else the pooled means.
    title
        The page's heading.
    individuals
        False leaves out individuals' values and ids: the pictures of values, ranges, summaries of
        fewer than five, and whatever a warning or a rule quotes.
    """
    check_page_path(path)
    study = Study(stack, bool(individuals))
    found = findings(study, results)
    sections = {
        "Warnings": _warnings(study, found),
        "Missingness": missingness(study),
        "Baseline characteristics" if study.has_visits else "Characteristics": characteristics(
            study
        ),
        "Results": _results(found),
        "The imputation model": model(study),
        "Convergence": convergence(study),
        "Observed and imputed values": values(study),
        "Methods": _methods(study, found),
    }
    page = document(title, source(study), sections)
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def check_page_path(path: PathLike) -> None:
    """Refuse a name that may be a data file's."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"The report is a web page, so end its name in .html, unlike {path}.")
    require_destination(path)


def _warnings(study: Study, found: list[Finding]) -> Iterator[str]:
    notes = [
        f"Imputation: {study.privacy.text(note)}" for note in study.provenance.get("notes", ())
    ]
    notes += [_GUESSED] * study.provenance.get("gaps_are_guessed", False)
    notes += [f"{each.heading}: {text}" for each in found for text in each.warnings]
    if notes:
        yield items(dict.fromkeys(notes), "warning")
    else:
        yield element("p", "None is on record for the imputation or the analysis.")


def _results(found: list[Finding]) -> Iterator[str]:
    for each in found:
        yield element("h3", each.heading) if each.heading else ""
        yield from each.parts


def _methods(study: Study, found: list[Finding]) -> Iterator[str]:
    analyses, is_pooled = [each.method for each in found], any(each.is_pooled for each in found)
    paragraph = methods_paragraph(study, analyses, is_pooled)
    yield element("p", "A paragraph to adapt for a paper:")
    yield element("p", paragraph, "quote")
    if works := references(paragraph):
        yield from (element("h3", "References"), items(works, "references"))
