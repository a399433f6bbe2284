"""The rules adopted so far, and which further ones they allow."""

from collections.abc import Collection, Hashable, Iterable

import numpy as np

from mi_copula._rules.finding.table import Table


class Ledger:
    """Columns are known by their place in the `Table`."""

    def __init__(
        self,
        table: Table,
        fixed: Collection[Hashable],
        kept: Collection[Hashable],
        responses: Collection[Hashable],
    ) -> None:
        self.is_fixed = np.array([c.is_group or c.label in fixed for c in table.columns], bool)
        self.is_kept = np.array([c.label in kept for c in table.columns], bool)
        self.is_response = np.array([c.label in responses for c in table.columns], bool)
        """Of a linear model, which could do with the parts of a sum as well."""
        self.is_free = ~self.is_fixed
        """Whether a column can still be derived or gated."""
        self.derived: dict[int, str] = {}
        self.gates: dict[int, tuple[str, object]] = {}
        """The condition under which a column applies, and its value otherwise."""
        self.bounds: dict[int, tuple[list[int], list[int]]] = {}
        """The columns that are never above it, and those that are never below it."""
        self.ignored: list[int] = []
        self.notes: list[str] = []
        self.sources: dict[int, set[int]] = {}

    def upstream(self, columns: Iterable[int]) -> set[int]:
        """These columns, and all that their rules use."""
        found, pending = set(), list(columns)
        while pending:
            if (j := pending.pop()) not in found:
                found.add(j)
                pending += self.sources.get(j, ())
        return found

    def allows(self, target: int, sources: Iterable[int]) -> bool:
        """Whether `target` is free, and a rule from these sources would close no circle."""
        return bool(self.is_free[target]) and target not in self.upstream(sources)

    def derive(self, target: int, text: str, sources: Iterable[int]) -> None:
        """Adopt a formula."""
        self.derived[target], self.is_free[target] = text, False
        self.link(target, sources)

    def gate(self, target: int, text: str, otherwise: object, sources: Iterable[int]) -> None:
        """Adopt a condition, outside which the column has one value."""
        self.gates[target], self.is_free[target] = (text, otherwise), False
        self.link(target, sources)

    def link(self, target: int, sources: Iterable[int]) -> None:
        """Record that a rule of `target` uses these columns."""
        self.sources.setdefault(target, set()).update(sources)

    def keep_apart(self, responses: set[int], terms: set[int]) -> None:
        """Drop the rules by which the terms would give a response, or depend on one."""
        own = responses - terms
        for j in sorted(self.upstream(terms) - own):
            if self.sources.get(j, set()) & own:
                self._drop(j)
        for j in own & self.derived.keys():
            if self.upstream([j]) - self.derived.keys() <= self.upstream(terms):
                self._drop(j)

    def _drop(self, target: int) -> None:
        for rules in self.derived, self.gates:
            if rules.pop(target, None) is not None and target not in self.bounds:
                del self.sources[target]
