"""A fitted model in words."""

import html
import textwrap
from collections.abc import Iterator
from typing import Self

import numpy as np
import pandas as pd

from mi_copula._copula.dependence.matrices import ONE_PARAMETER
from mi_copula._copula.margins.outcomes import FactorMargin, LinearMargin
from mi_copula._data.columns.coding import NumberCoding
from mi_copula._data.columns.profile import ColumnProfile
from mi_copula._data.columns.schema import COMPUTED, Column
from mi_copula._imputation.describing.parameters import (
    between_shares,
    describe_copula,
    neighbour_correlation,
)
from mi_copula._imputation.fitted import Fitted
from mi_copula._model.dependence import PARAMETRIC
from mi_copula._model.margin_choice import margin_name
from mi_copula._rules.kinds import Gate, Helper

_TITLES = {
    "gaussian": "Gaussian-copula",
    "mixture": "Mixture-of-Gaussian-copulas",
    "t": "t-copula",
    "frank": "Frank-copula",
}


class Summary(str):
    """The text of `Model.summary`, with its parts as attributes.

    Attributes
    ----------
    columns : pandas.DataFrame
        By column: `type`, `role`, `gaps`, `margin` and `support`.
    notes : tuple of str
        Every decision that was taken for you, as it was warned of.
    """

    columns: pd.DataFrame
    notes: tuple[str, ...]
    _lines: list[str]

    @classmethod
    def _of(cls, fitted: Fitted) -> Self:
        columns, lines = column_table(fitted), list(_facts(fitted))
        lines += fitted.profile.remarks
        lines += [f"Note: {note}" for note in fitted.notes]
        wrapped = [textwrap.fill(line, 100, subsequent_indent="  ") for line in lines]
        table = columns.rename_axis(index=None).to_string()
        summary = cls("\n".join([wrapped[0], "", table, "", *wrapped[1:]]))
        summary.columns, summary.notes, summary._lines = columns, fitted.notes, lines
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        first, *rest = (f"<p>{html.escape(line)}</p>" for line in self._lines)
        return "".join([first, self.columns.to_html(border=0), *rest])


def _facts(fitted: Fitted) -> Iterator[str]:
    helpers = {rule.column for rule in fitted.settings.rules.of(Helper)}
    columns = [c for c in fitted.specification.schema.columns if c.label not in helpers]
    rows, width, gaps = fitted.profile.rows, len(columns), sum(map(_gaps, columns))
    panel, size = fitted.settings.panel, f"{rows:,} rows and {width:,} columns"
    size = f"{rows:,} subjects at {len(panel.visits)} visits" if panel else size
    dependence = fitted.specification.dependence
    yield f"{_TITLES[dependence.copula]} model of {size}, with {gaps:,} gaps"
    yield f"Method: {fitted.settings.method}, seed {fitted.settings.seed}"
    yield from _design(fitted)
    for formula, family in fitted.settings.analyses:
        yield f"Analysis: {formula} ({family})"
    for rule in fitted.settings.rules.listed:
        yield f"Rule, {rule.origin}: {rule}"
    if fitted.posterior is not None:
        yield from _copula(fitted)
    if fitted.posterior is not None and dependence.copula in ("gaussian", "t"):
        yield from _structure(fitted, fitted.posterior.structure)
    if fitted.posterior is not None and (mixing := fitted.posterior.convergence):
        yield (
            f"Convergence: {'reached' if mixing.converged else 'NOT reached'} with "
            f"{mixing.chains} chains of {mixing.sweeps:,} steps; largest R-hat "
            f"{mixing.rhat:.2f}, smallest effective sample size {mixing.ess:.0f}"
        )


def _design(fitted: Fitted) -> Iterator[str]:
    for option, labels in fitted.settings.roles.design._asdict().items():
        if labels:
            yield f"{option.capitalize()}: {', '.join(map(str, labels))}"
    for name, shares in between_shares(fitted).items() if fitted.posterior else ():
        listed = (f"{label} {np.median(share):.2f}" for label, share in shares.items())
        yield f"Share of latent residual variance between each {name}: {', '.join(listed)}"


def _copula(fitted: Fitted) -> Iterator[str]:
    dependence, about = fitted.specification.dependence, describe_copula(fitted)
    size = f" of about {about['classes']} classes" if "classes" in about else ""
    yield f"Copula: {dependence.copula}{size}" + f"; {dependence.reason}" * bool(dependence.reason)
    if about["terms"]:
        yield f"Terms found: {'; '.join(about['terms'])}"
    if name := PARAMETRIC.get(dependence.copula):
        yield "{}: {:.3g}, 95% interval {:.3g} to {:.3g}".format(name, *about[name])


def _structure(fitted: Fitted, used: str) -> Iterator[str]:
    has_visits = bool(fitted.settings.roles.families)
    if used == "factor":
        about = describe_copula(fitted)
        yield f"Structure: factor ({about['factors']} common, and about {about['links']:,} links)"
        return
    if used == "auto" and has_visits:
        yield "Structure: auto (shrunk towards a subject effect plus AR(1), as far as data agree)"
    elif used == "auto":
        yield "Structure: auto (free correlations, shrunk as far as data agree)"
    else:
        yield f"Structure: {used}" + " (chosen from the data)" * (
            fitted.settings.structure == "auto" and fitted.settings.method != "gibbs"
        )
    if not has_visits and used in ("auto", "unstructured"):
        return  # the columns' order then means nothing, and so none are neighbours
    specification, uneven = fitted.specification, fitted.settings.roles.times
    for stratum in range(specification.strata):
        if (rho := neighbour_correlation(fitted, stratum)) is None:
            return
        name = "rho" if used in ONE_PARAMETER else "Mean latent correlation of neighbouring columns"
        name += " per unit of time" if uneven and used == "ar1" else ""
        name += f" in {specification.arm_labels[stratum]}" if specification.separate else ""
        low, middle, high = np.quantile(rho, [0.025, 0.5, 0.975])
        spread = f"95% interval {low:.3f} to {high:.3f}" if rho.size > 1 else "taken as known"
        yield f"{name}: {middle:.3f}, {spread}"


def column_table(fitted: Fitted) -> pd.DataFrame:
    """How each column is treated."""
    specification = fitted.specification
    responses = {response.column: response for response in specification.all_responses}
    margins = {k: margin_name(v) for k, v in fitted.settings.margins.items() if v != "auto"}
    rows, design = [], fitted.settings.roles.design._asdict()
    for index, column in enumerate(specification.schema.columns):
        role = "group" if column.is_group else "predictor"
        margin = support = ""
        if index in responses:
            role = "imputed" if column.gaps else "modelled"
            role += ", repeated" * (column.family is not None)
            role += ", leading" * responses[index].leads
            margin = margins.get(column.label, "learned")
            support = _support(column, fitted.profile[index]) if margin == "learned" else ""
            margin = (
                "analysis"
                if isinstance(responses[index].margin, FactorMargin | LinearMargin)
                else margin
            )
        elif column.rule:
            role = "derived" if column.rule == COMPUTED else "read by a rule"
        elif not column.varies:
            role = "filled" if column.kind == "constant" and column.gaps else "not modelled"
        role += ", outcome" * any(index in each.columns for each in specification.equations)
        role = "solved" if role == "predictor" and _gaps(column) else role
        role += f", by {specification.schema.level_name(column.level)}" if column.level else ""
        role = next((name for name, own in design.items() if column.label in own), role)
        rows.append((column.kind, role, _gaps(column), margin, support))
    names = ["type", "role", "gaps", "margin", "support"]
    labels = pd.Index([c.label for c in specification.schema.columns], tupleize_cols=False)
    witnesses = {gate.witness for gate in specification.rules.of(Gate)} - {None}
    return pd.DataFrame(rows, labels, names)[[label not in witnesses for label in labels]]


def _gaps(column: Column) -> int:
    return column.gaps if column.given_gaps is None else column.given_gaps


def _support(column: Column, seen: ColumnProfile) -> str:
    if column.kind not in ("continuous", "count"):
        return f"{len(seen.levels)} levels"
    if not isinstance(column.coding, NumberCoding):
        return "times"
    support = column.support
    masses = sorted([*support.masses, *([] if support.whole else seen.bounds_seen)])
    text = f"{support.low:g} to {support.high:g}"
    return f"{text}, mass at {', '.join(f'{mass:g}' for mass in masses)}" if masses else text
