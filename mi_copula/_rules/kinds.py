"""The kinds of rule. Each is about one column of the wide table."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from mi_copula._base.arrays import Floats
from mi_copula._expressions.expression import Expression

DECLARED, FOUND, IMPLIED = "declared", "found", "implied"
OBSERVED = "observed"
Ends = tuple[str | None, str | None]


@dataclass(frozen=True)
class Options:
    """Rules as text, by the column that they are about."""

    derived: dict[Hashable, str] = field(default_factory=dict)
    applies: dict[Hashable, str] = field(default_factory=dict)
    otherwise: dict[Hashable, Any] = field(default_factory=dict)
    bounds: dict[Hashable, Ends] = field(default_factory=dict)
    censored: dict[Hashable, Ends] = field(default_factory=dict)

    def texts(self) -> Iterator[tuple[Hashable, str]]:
        """Each expression, after the column that it is about."""
        yield from (*self.derived.items(), *self.applies.items())
        for label, ends in (*self.bounds.items(), *self.censored.items()):
            yield from ((label, end) for end in ends if end not in (None, OBSERVED))


@dataclass(frozen=True, kw_only=True)
class Rule:
    """What all rules have."""

    column: Hashable
    name: Hashable
    """The column as the option named it. In long data, that stands for one rule at each visit."""
    visit: int | None = None
    origin: str = DECLARED
    """An implied rule only serves another, and is not listed."""

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """Those that it is written in."""
        raise NotImplementedError

    @property
    def sources(self) -> list[Hashable]:
        """The columns that they use."""
        return list(dict.fromkeys(label for each in self.expressions for label in each.columns))

    @property
    def options(self) -> dict[str, Any]:
        """The column's entry in each option of `fit` that states the rule."""
        raise NotImplementedError

    def __str__(self) -> str:
        return ", ".join(f"{key}={{{self.name!r}: {each!r}}}" for key, each in self.options.items())


@dataclass(frozen=True, kw_only=True)
class Derived(Rule):
    """The column is computed from others."""

    formula: Expression
    slack: float = 0.0
    """How far rounding may have taken an observed value from the formula's."""

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """The formula."""
        return (self.formula,)

    @property
    def options(self) -> dict[str, Any]:
        """`derived`."""
        return {"derived": self.formula.text}


@dataclass(frozen=True, kw_only=True)
class Gate(Rule):
    """The column applies only where a condition holds. Elsewhere it is empty, or `otherwise`."""

    condition: Expression
    otherwise: Any = None
    witness: Hashable | None = None
    """With `otherwise`, the helper that keeps the column as given, since the model's is blanked."""
    is_exclusive: bool = False
    """Whether that value is never seen where the column applies, and so shows that it does not."""
    pinned: tuple[Hashable, ...] = ()
    """The columns that the condition leaves one level. They cannot explain an answer."""
    answer_rate: float = 0.0
    """The chance that an open gate which is a gap has an answer, in this column or its fellows."""
    is_settled: bool = False
    """Whether the fitted table left nothing to draw, so that the column serves as a predictor."""

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """The condition."""
        return (self.condition,)

    @property
    def options(self) -> dict[str, Any]:
        """`applies`, and any `otherwise`."""
        value = {} if self.otherwise is None else {"otherwise": self.otherwise}
        return {"applies": self.condition.text, **value}


@dataclass(frozen=True, kw_only=True)
class Limit(Rule):
    """The column's gaps lie between two ends."""

    low: Expression | None
    high: Expression | None
    is_data: bool = False
    """Whether that is known of each gap, and so enters the likelihood, or only limits the draws."""
    is_strict: bool = False
    """Whether a whole number cannot equal an end that stands alone."""
    is_observed: bool = False
    """Whether the ends came from the observed range, which further rows need not keep."""
    presence: Hashable | None = None
    """In long data, a column that is a gap where the visit has no row, and so no limit."""

    @property
    def sources(self) -> list[Hashable]:
        """The columns that the ends use, and any `presence`."""
        return [*super().sources, *[self.presence] * (self.presence is not None)]

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """The ends that it has."""
        return tuple(end for end in (self.low, self.high) if end)

    @property
    def options(self) -> dict[str, Any]:
        """`censored` or `bounds`."""
        ends = tuple(end and _plain(end.text) for end in (self.low, self.high))
        return {"censored" if self.is_data else "bounds": ends}


@dataclass(frozen=True, kw_only=True)
class Helper(Rule):
    """A column that is added to the table for another rule's sake, and never handed back."""

    formula: Expression

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """How it is made from the observed values."""
        return (self.formula,)

    @property
    def options(self) -> dict[str, Any]:
        """None."""
        return {}


class Domain(NamedTuple):
    """What a modelled column can hold, as far as solving for it goes; in encoded numbers."""

    low: float
    high: float
    whole: bool
    levels: Floats
    """Of a binary, ordinal or nominal column."""
    is_ordered: bool
    is_positive: bool
    centre: float
    spread: float
    half_unit: float
    """Half the last decimal that its observed values show."""


_Kind = TypeVar("_Kind", bound=Rule)


@dataclass(frozen=True)
class Rules:
    """All the rules of a model."""

    members: tuple[Rule, ...] = ()
    domains: dict[Hashable, Domain] = field(default_factory=dict)
    """Of the modelled columns in them. Where several share a total, the last is solved for."""
    added: tuple[Hashable, ...] = ()
    """The derived columns that the caller's table lacked."""
    searched: bool = False

    def __bool__(self) -> bool:
        return bool(self.members)

    def of(self, kind: type[_Kind]) -> Iterator[_Kind]:
        """Those of one kind."""
        return (rule for rule in self.members if isinstance(rule, kind))

    @property
    def options(self) -> Options:
        """The declared formulas and conditions."""
        own = [rule for rule in self.members if rule.origin == DECLARED]
        return Options(
            {rule.name: rule.formula.text for rule in own if isinstance(rule, Derived)},
            {rule.name: rule.condition.text for rule in own if isinstance(rule, Gate)},
        )

    @property
    def listed(self) -> list[Rule]:
        """Those that were declared or found, once for all visits."""
        shown = (rule for rule in self.members if rule.origin != IMPLIED)
        return list({(rule.origin, str(rule)): rule for rule in shown}.values())


def _plain(text: str) -> Any:
    """A number as such."""
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", text) else text
