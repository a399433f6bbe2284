"""The rules, by the places of their columns in a schema."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._data.columns.coding import LabelCoding, TimeCoding, label_index
from mi_copula._data.columns.schema import Schema
from mi_copula._expressions.categories import plain_values
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.logic import as_truth
from mi_copula._rules.kinds import Derived, Gate, Helper, Limit, Rule, Rules

# Encoded columns by their places.
Values = dict[int, Floats]


class Rulebook:
    """*Roots* are the columns in rules whose gaps the model draws. The others follow from them."""

    def __init__(self, rules: Rules, schema: Schema) -> None:
        self.rules, self.schema = rules, schema
        self.places = places = {column.label: k for k, column in enumerate(schema.columns)}
        self.derived = {places[rule.column]: rule for rule in rules.of(Derived)}
        self.gates = {places[rule.column]: rule for rule in rules.of(Gate)}
        self.limits = [(places[rule.column], rule) for rule in rules.of(Limit)]
        self.domains = {places[label]: domain for label, domain in rules.domains.items()}
        named = (label for rule in rules.members for label in (rule.column, *rule.sources))
        self.columns = sorted({places[label] for label in named})

    @cached_property
    def roots(self) -> list[int]:
        """In the order in which they are solved for."""
        columns = self.schema.columns
        found = [k for k in self.columns if k not in self.derived and columns[k].kind != "carried"]
        return list(self.domains) or found

    def take(self, numbers: Floats) -> Values:
        """The rules' columns of an encoded table."""
        return {k: numbers[k] for k in self.columns}

    def upstream(self, *labels: Hashable) -> set[int]:
        """These columns, and all on which their final values depend."""
        found, pending = set[int](), [self.places[label] for label in labels]
        while pending:
            found.add(k := pending.pop())
            rules = (each[k] for each in (self.derived, self.gates) if k in each)
            pending += {self.places[label] for rule in rules for label in rule.sources} - found
        return found

    def may_be_empty(self, k: int) -> bool:
        """Whether the column, or one that it comes from, stays empty where it does not apply."""
        sources = self.upstream(self.schema.columns[k].label) if k in self.derived else {k}
        return any(self.gates[j].otherwise is None for j in sources if j in self.gates)

    def revealing(self, hidden: Any) -> Any:
        """The mask of `hidden` cells, with those that would give them away."""
        hidden = hidden.copy()
        for rule in (*self.derived.values(), *self.rules.of(Helper)):
            k = self.places[rule.column]
            if self.schema.columns[k].rule:
                hidden[k] |= hidden[sorted(self.upstream(*rule.sources))].any(axis=0)
        for k, rule in ((k, r) for k, r in self.limits if r.is_data and hidden[k].any()):
            hidden[self._own_limits(rule)] |= hidden[k]
        return hidden

    def _own_limits(self, rule: Limit) -> list[int]:
        """The columns without which a gap is not censored, and which serve no other column."""
        if rule.presence is not None:
            return [self.places[rule.presence]]
        others = {k for each in self.rules.members if each is not rule for k in each.sources}
        places = [self.places[label] for label in rule.sources if label not in others]
        is_own = all(self.schema.columns[k].kind == "carried" for k in places)
        if not (
            is_own and len(places) == len(rule.sources) and all(e.columns for e in rule.expressions)
        ):
            raise DataError(
                f"Values of {rule.name!r} that follow an event cannot be left out of the fit, "
                "since every gap there counts as `censored`. Give each visit columns of limits of "
                "its own, or use long data."
            )
        return places

    def evaluate(
        self, expression: Expression, values: Mapping[int, Floats], size: int
    ) -> pd.Series:
        """The expression in the caller's terms, from encoded `values`."""
        used = {label: self.places[label] for label in expression.columns}
        columns = {label: self.schema.columns[k].as_series(values[k]) for label, k in used.items()}
        return as_column(expression, columns, size)

    def truth(self, found: pd.Series, rule: Rule) -> Floats:
        """A condition's value as 1 and 0, or NaN where it is neither."""
        try:
            return np.asarray(as_truth(found).to_numpy(float, na_value=np.nan))
        except TypeError as error:
            raise DataError(f"In {rule}, {error}.") from None

    def encode(self, found: pd.Series, rule: Rule) -> Floats:
        """Values for the rule's column. Between numbers and durations, the unit is a day."""
        coding, kind = self.schema.columns[self.places[rule.column]].coding, found.dtype.kind
        try:
            if isinstance(coding, LabelCoding):
                given = as_intervals(found.astype(object), coding)
                codes = label_index(coding.labels).get_indexer(label_index(given))
                if ((codes < 0) & found.notna()).any():
                    raise ValueError
                return np.where(codes < 0, np.nan, codes)
            if not isinstance(coding, TimeCoding):
                if kind == "M" or (kind == "O" and found.map(lambda x: isinstance(x, str)).any()):
                    raise ValueError
                found = found / pd.Timedelta(days=1) if kind == "m" else found
                return np.asarray(found.to_numpy(float, na_value=np.nan))
            if isinstance(coding.origin, np.timedelta64):
                return coding.encode(found if kind == "m" else pd.to_timedelta(found, unit="D"))
            if kind in "iufm" and found.notna().any():
                raise ValueError
            return coding.encode(found if kind == "M" else pd.to_datetime(found, utc=True))
        except (TypeError, ValueError):
            example = found.dropna().iloc[:1].tolist()[0]
            raise DataError(
                f"The rule {rule} gives values such as {example!r}, which column {rule.name!r} "
                "cannot hold."
            ) from None

    def otherwise(self, k: int) -> float:
        """The encoded value of a column where it does not apply."""
        rule = self.gates.get(k)
        if rule is None or rule.otherwise is None:
            return np.nan
        return float(self.encode(pd.Series([rule.otherwise]), rule)[0])


def as_column(
    expression: Expression, columns: Mapping[Hashable, pd.Series], size: int
) -> pd.Series:
    """The value of an expression in each of `size` rows."""
    found = plain_values(expression.evaluate(columns))
    if isinstance(found, pd.Series):
        return found.astype(object).infer_objects() if hasattr(found, "cat") else found
    if np.ndim(found):
        raise DataError(f"{expression.text!r} must give one value in each row.")
    return pd.Series([found]).repeat(size).reset_index(drop=True)


def as_intervals(labels: Any, coding: LabelCoding) -> Any:
    """With the text of any interval from `pandas.cut` in `coding` replaced by that interval."""
    known = {str(x).replace(" ", ""): x for x in coding.labels if isinstance(x, pd.Interval)}
    return [known.get(str(x).replace(" ", ""), x) for x in labels] if known else labels
