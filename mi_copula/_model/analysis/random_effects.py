"""What clusters make of an analysis' formula."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.design import Design
from mi_copula._data.columns.roles import column_list
from mi_copula._data.columns.schema import Column as Described
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.formula import Formula, Term
from mi_copula._expressions.tree import Column


class Clustered(NamedTuple):
    """A formula without the columns that are drawn for whole clusters."""

    formula: Formula
    """Its terms include the `slopes`."""
    slopes: tuple[frozenset[Expression], ...] = ()
    notes: tuple[str, ...] = ()


def implied_clusters(
    analysis: Any, frame: pd.DataFrame, named: dict[str, Any], derived: Iterable[Hashable]
) -> Any:
    """`cluster`, which the formulas' random effects give if the options `named` do not."""
    texts = analysis if isinstance(analysis, list | tuple) else [analysis]
    columns = [*frame, *(label for label in derived if label not in frame)]
    formulas = [Formula.parse(text, columns) for text in texts if isinstance(text, str)]
    stated = {k: column_list(k, named[k], frame.columns) for k in ("id", *Design._fields)}
    subject, known = set(stated["id"]), {*stated["cluster"], *stated["strata"]}
    groups = [each.group for formula in formulas for each in formula.random]
    # A model of visits has the subjects' own effects already.
    groups = [group for group in groups if not (subject and subject <= set(group))]
    labels = list(dict.fromkeys(label for group in groups for label in group))
    if not (labels := [label for label in labels if label not in known]):
        return named["cluster"]
    column_list("cluster", labels, frame.columns)
    if stated["cluster"]:
        raise DataError(
            f"`analysis` has random effects for {listing(labels)}, which is not in `cluster`. "
            "Name it there too, outermost first."
        )
    if len(labels) == 2 and not any(set(labels) <= set(group) for group in groups):
        labels.sort(key=lambda label: frame[label].nunique())
        if frame.groupby(labels[1], observed=True)[labels[0]].nunique().max() > 1:
            raise DataError(
                f"`analysis` cannot impute for crossed random effects, as of {listing(labels)}. If "
                f"they are nested, write (1 | {labels[0]}/{labels[1]}). If not, keep one of them."
            )
    return labels


def in_clusters(
    formula: Formula, columns: dict[Hashable, Described], ids: Collection[Hashable]
) -> Clustered:
    """A column that is drawn for whole clusters is regressed on their effects.

    So the effects stand for it in the formula, and a random slope for its product with a term.
    They stand for the clusters' `ids` too.
    """
    if stratified := [k for each in formula.strata for k in each.columns if k in ids]:
        raise DataError(
            f"`analysis` cannot have both strata and cluster effects for {listing(stratified)}. "
            "Leave that column out of `cluster` or `strata`, or strata(...) out of the formula."
        )

    def described(factor: Expression) -> list[Described]:
        return [columns[label] for label in factor.columns if label in columns]

    def is_drawn(factor: Expression) -> bool:
        return any(column.drawn_level or column.label in ids for column in described(factor))

    def by_row(factor: Expression) -> list[Expression]:
        free = [
            column.label
            for column in described(factor)
            if not (column.level or column.label in ids)
        ]
        if is_drawn(factor):
            return [Expression(str(label), Column(label)) for label in free]
        return [factor] if free or not described(factor) else []

    random = [term for each in formula.random for term in each.terms if term]
    terms, slopes, bent = list[Term](), list[Term](), list[str]()
    for place, term in enumerate((*formula.terms, *zip(formula.offsets), *random)):
        if drawn := [factor for factor in term if is_drawn(factor)]:
            slopes.append(tuple(dict.fromkeys(own for factor in term for own in by_row(factor))))
            bent += [_name(term)] * (len(drawn) > 1 or not _is_straight(drawn[0]))
        elif place < len(formula.terms):
            terms.append(term)
        elif place >= len(formula.terms) + len(formula.offsets):
            slopes += [term] * any(c.level != 1 for factor in term for c in described(factor))
    slopes = [slope for slope in slopes if slope]
    # What a cluster's complete column adds to a slope is learned with the slope's own mean.
    for term in [term for term in terms for slope in slopes if {*slope} < {*term}]:
        terms.append(tuple(factor for factor in term if not by_row(factor)))
    merged = {frozenset(term): term for term in (*terms, *slopes)}
    offsets = tuple(each for each in formula.offsets if not is_drawn(each))
    return Clustered(
        replace(formula, terms=tuple(merged.values()), offsets=offsets, random=()),
        tuple(dict.fromkeys(map(frozenset, slopes))),
        (*_notes(list(dict.fromkeys(bent))), *_hazard_notes(formula, columns)),
    )


def _name(term: Term) -> str:
    return ":".join(factor.text for factor in term)


def _is_straight(factor: Expression) -> bool:
    """Whether it is a column, or just that column's levels or standardised values."""
    node = factor.tree
    if getattr(node, "function", "") in ("C", "factor", "scale", "center", "standardize"):
        node = node.arguments[0]  # type: ignore[union-attr]
    return isinstance(node, Column)


def _notes(bent: Sequence[str]) -> tuple[str, ...]:
    return (
        f"The term {listing(bent)} of `analysis` is a curve or a product in a column that has gaps "
        "for whole clusters. Those are drawn from a model that is straight in the column's normal "
        "score, so the term may be weakened. Add it to the table as a column of its own.",
    )[: len(bent)]


def _hazard_notes(formula: Formula, columns: dict[Hashable, Described]) -> tuple[str, ...]:
    drawn = [
        k for k in formula.columns if formula.survival and k in columns and columns[k].drawn_level
    ]
    return (
        f"Column {listing(drawn)} has gaps for whole clusters. They are drawn from the clusters' "
        "mean times and events, and not from the Cox model, so its hazard ratio may be too near 1. "
        "Compare it with that of the clusters which have it.",
    )[: len(drawn)]
