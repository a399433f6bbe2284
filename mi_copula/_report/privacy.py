"""What `individuals=False` withholds.

Warnings and rules are free text, and a stack may hold those of any release. So nothing is searched
for: every number and quotation goes, unless it is of a kind that is known to be harmless.
"""

import re
from collections.abc import Hashable, Sequence

from mi_copula._base.arrays import Bools

WITHHELD = "…"
FEWEST = 5
"""A summary of fewer individuals says too much about each."""

_KEYWORDS = (
    "observed",
    "auto",
    "declared",
    "gaussian",
    "mixture",
    "t",
    "plugin",
    "latent",
    "outcome",
    "nominal",
    "strategy",
    "binomial",
    "draws",
    "tune",
    "target_accept",
)
_COUNTED = "rows|draws|gaps|sweeps|imputations|clusters|classes|distinct|variables|levels|times"
_PARTS = re.compile(
    rf"""(?<!\w)b?(?P<quote>['"])(?P<quoted>(?:\\.|(?!(?P=quote)).)*)(?P=quote)
    | (?P<harmless>
        `[^`]*`
        | (?<![\w.,-])\d[\d,.]*(?:%|\ (?:{_COUNTED})\b)
        | (?:R-hat\ is|sample\ size|at\ most|\(at\ least|blank\ \w+:|\bp\ [=<])\ \d[\d.,e-]*
    )
    | (?<!\w)-?\d(?:[-+:.,]?\w)*
    """,
    re.VERBOSE | re.DOTALL,
)


class Privacy:
    """It lets everything through if `individuals` may be shown."""

    def __init__(
        self, individuals: bool, labels: Sequence[Hashable], identifiers: Sequence[Hashable]
    ) -> None:
        self.individuals = individuals
        self._labels, self._identifiers = _any_of(labels), _any_of(identifiers)

    def allows(self, individuals: Bools) -> bool:
        """Whether a summary of these individuals may be shown."""
        return self.individuals or bool(individuals.sum() >= FEWEST)

    def text(self, text: str) -> str:
        """A warning or a rule, without any value or id that it may quote."""
        return text if self.individuals else _PARTS.sub(self._part, text)

    def expression(self, text: str) -> str:
        """The caller's formula or condition. Its constants go if it names an identifier."""
        return self.text(text) if self._identifiers.search(text) else text

    def allows_term(self, term: Hashable) -> bool:
        """Not one that is a level of an identifier."""
        factors = re.findall(r"(?:^|:)([^:]*?)\[", str(term))
        return self.individuals or not any(map(self._identifiers.search, factors))

    def _part(self, found: re.Match[str]) -> str:
        if found["harmless"]:
            return found[0]
        if not found["quote"]:
            return WITHHELD
        # Columns may be named, alone or in an expression that has no constant.
        rest, count = self._labels.subn("", found["quoted"])
        is_harmless = found["quoted"] in _KEYWORDS or (count and not re.search(r"\w", rest))
        return found[0] if is_harmless else f"'{WITHHELD}'"


def _any_of(labels: Sequence[Hashable]) -> re.Pattern[str]:
    names = sorted(filter(None, map(str, labels)), key=len, reverse=True)
    return re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, names)) or '(?!)'})(?!\w)")
