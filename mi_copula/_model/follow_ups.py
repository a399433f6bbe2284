"""Columns that apply only to some rows.

They come after the others, so that the latents of the cells that do not apply can be integrated
out, and leave no trace in the fit.
"""

from dataclasses import dataclass, field

from mi_copula._data.columns.schema import Schema
from mi_copula._rules.kinds import Rules
from mi_copula._rules.rulebook import Rulebook


@dataclass(frozen=True)
class FollowUps:
    """By the place of each such column that is no repeated measure."""

    gates: dict[int, set[int]] = field(default_factory=dict)
    """The columns on which its condition depends."""
    conditions: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, rules: Rules, schema: Schema) -> "FollowUps":
        """Those whose gaps the model draws."""
        book = Rulebook(rules, schema)
        gated = {
            k: gate
            for k, gate in book.gates.items()
            if schema.columns[k].family is None and not gate.is_settled
        }
        return cls(
            {k: book.upstream(*gate.sources) for k, gate in gated.items()},
            {k: gate.condition.text for k, gate in gated.items()},
        )

    def __contains__(self, k: int) -> bool:
        return k in self.gates

    def grouped(self, members: list[int]) -> list[list[int]]:
        """Those among `members`, by condition, and each after its gates."""
        groups: dict[str, list[int]] = {}
        for k in sorted(filter(self.__contains__, members), key=lambda k: len(self.gates[k])):
            groups.setdefault(self.conditions[k], []).append(k)
        return list(groups.values())
