"""`report`."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mi_copula._base.atomic import PathLike, replacing, require_destination
from mi_copula._base.errors import DataError
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.measures import (
    Measures,
    fitted_analysis,
    fitted_labels,
    fitted_outcomes,
)
from mi_copula._data.stacks.stack import read_record
from mi_copula._diagnostics.plots.estimates import forest
from mi_copula._diagnostics.plots.values import distributions, missingness, trajectories
from mi_copula._inference.convergence import LARGEST_RHAT, SMALLEST_ESS
from mi_copula._pooling.pool import pool
from mi_copula._pooling.result import Pooled
from mi_copula._pooling.summaries import means
from mi_copula._report.methods import copula_sentences, methods_paragraph
from mi_copula._report.page import document, element, gallery, picture, table
from mi_copula._trials.effects import treatment_effects

_MOST_PICTURES = 12


def report(
    stack: xr.Dataset,
    path: PathLike,
    results: str | Pooled | Mapping[str, Pooled] | None = None,
    *,
    title: str = "Multiple imputation report",
) -> None:
    """Write one self-contained HTML page on the gaps, the model, the draws and the results.

    Parameters
    ----------
    stack
        A stack from `impute`.
    path
        The file to write or replace, ending in ".html".
    results
        A formula to pool, a pooled result, or a dict of results by heading. By default, a trial's
        treatment effects; without visits, the one formula that the stack was imputed for; or else
        the pooled means.
    title
        The page's heading.
    """
    check_page_path(path)
    frames, provenance = Frames(stack), read_record(stack)["provenance"]
    if isinstance(results, str):
        results = {results: pool(stack, results)}
    is_trial = any(fitted_labels(stack, option) for option in ("outcome", "repeated"))
    shown, designs = _results(
        stack, {"": results} if isinstance(results, Pooled) else results, is_trial
    )
    methods = methods_paragraph(provenance, len(frames), stack.attrs.get("delta_scale"), designs)
    parts = [
        *_missingness(stack, frames),
        *_model(provenance),
        *_values(stack, frames, is_trial),
        element("h2", "Pooled results"),
        *shown,
        element("h2", "Methods"),
        element("p", "A paragraph to adapt for a paper:"),
        element("p", methods, "quote"),
    ]
    with replacing(path) as draft:
        draft.write_text(document(title, parts), encoding="utf-8", errors="replace")


def check_page_path(path: PathLike) -> None:
    """Refuse a name that may be a data file's."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"The report is a web page, so end its name in .html, unlike {path}.")
    require_destination(path)


def _outcomes(stack: xr.Dataset) -> list[Measures]:
    return [Measures(stack, [y], "") for y in fitted_labels(stack, "outcome")]


def _missingness(stack: xr.Dataset, frames: Frames) -> Iterator[str]:
    data, rows = frames.rows([0], reopen=True), "rows"
    if outcomes := _outcomes(stack):
        visits = {
            f"{each.labels[0]}[{visit}]": each.at(k, [], 1, reopen=True).iloc[:, 0]
            for each in outcomes
            for k, visit in enumerate(each.visits)
        }
        data, rows = pd.DataFrame(visits), "subjects"
    gaps = data.isna()
    yield element("h2", "Missingness")
    yield element(
        "p",
        f"{gaps.sum().sum():,} of {gaps.size:,} values are missing ({gaps.mean().mean():.1%}), in "
        f"{gaps.any(axis=1).sum():,} of {len(gaps):,} {rows}. The stack has {len(frames):,} "
        "completed datasets.",
    )
    shown = data.loc[:, gaps.any()] if data.shape[1] > 30 and gaps.any().any() else data
    yield picture("The commonest patterns of gaps", partial(missingness, shown))


def _model(provenance: dict[str, Any]) -> Iterator[str]:
    if "treatment" not in provenance:
        return
    yield element("h2", "How each column was modelled")
    names = ["column", "type", "role", "gaps", "margin", "support"]
    yield table(
        pd.DataFrame(provenance["treatment"], columns=names).set_index("column").rename_axis(None)
    )
    yield from (
        element("p", f"Rule, {origin}: {rule}") for origin, rule in provenance.get("rules", ())
    )
    if sentences := " ".join(copula_sentences(provenance)):
        yield element("p", sentences)
    yield from (element("p", note, "warning") for note in provenance["notes"])
    yield from (element("p", remark) for remark in provenance.get("remarks", ()))
    yield element("h2", "Convergence")
    if mixing := provenance["convergence"]:
        yield element(
            "p",
            f"{'Reached' if mixing['converged'] else 'NOT reached'}, with {mixing['chains']} "
            f"chains of {mixing['sweeps']:,} steps. The largest R-hat is {mixing['rhat']:.2f} "
            f"(wanted: at most {LARGEST_RHAT}). The smallest effective sample size is "
            f"{mixing['ess']:.0f} (at least {SMALLEST_ESS:.0f}), for {mixing['slowest']}.",
            "" if mixing["converged"] else "warning",
        )
    else:
        yield element("p", "No chains were run.")


def _values(stack: xr.Dataset, frames: Frames, is_trial: bool) -> Iterator[str]:
    yield element("h2", "Observed and imputed values")
    gaps = frames.rows([0], frames.imputed_labels, reopen=True).isna().sum()
    gaps = gaps[gaps > 0]
    if gaps.empty:
        yield element("p", "Nothing was imputed.")
        return
    yield element("p", "They should differ where the gaps depend on other values, but plausibly.")
    if len(gaps) > _MOST_PICTURES:
        yield picture("All imputed columns", partial(distributions, stack, list(gaps.index)))
        yield element("p", f"The {_MOST_PICTURES} columns with the most gaps:")
        gaps = gaps.nlargest(_MOST_PICTURES)
    yield gallery(
        picture(f"Observed and imputed {k}", partial(distributions, stack, [k])) for k in gaps.index
    )
    for outcome in fitted_outcomes(stack) if is_trial else ():
        yield picture("Some subjects over time", partial(trajectories, stack, outcome))


def _results(
    stack: xr.Dataset, results: Mapping[str, Pooled] | None, is_trial: bool
) -> tuple[list[str], list[str]]:
    """The parts of the page, and how each analysis allowed for a design."""
    try:
        if results is None and is_trial and len(fitted_labels(stack, "group")) == 1:
            results = {
                f"{y or 'The outcome'} by arm and visit": treatment_effects(stack, y)
                for y in fitted_outcomes(stack)
            }
        elif results is None and not is_trial and len(own := fitted_analysis(stack)) == 1:
            results = {own[0][0]: pool(stack)}
        elif results is None:
            ids = [*fitted_labels(stack, "id"), *fitted_labels(stack, "ignore")]
            found = means(stack, by=fitted_labels(stack, "time") or None)
            found = found[~found.index.get_level_values("column").isin(ids)]
            cells = found.map("{:.4g}".format).rename_axis([None] * found.index.nlevels)
            words = found.attrs.get("design", "")
            heading = "Means, with 95% confidence intervals" + f"; {words}" * bool(words)
            return [element("h3", heading), table(cells)], [words]
    except DataError as error:
        return [element("p", f"No result is shown. {error}")], []
    return list(_tables(results)), [result._words for result in results.values()]


def _tables(results: Mapping[str, Pooled]) -> Iterator[str]:
    for heading, result in results.items():
        yield element("h3", str(heading)) if heading else ""
        yield element("p", f"{result._heading()}. fmi is the fraction of missing information.")
        yield table(result._shown())
        for caption, cells in result._beneath():
            yield from (element("p", caption), table(cells))
        differences = [t for t in result._terms if isinstance(t, tuple) and " - " in str(t[-1])]
        yield picture("Estimates and intervals", partial(forest, result, differences or None))
