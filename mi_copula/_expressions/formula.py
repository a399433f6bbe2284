"""A model formula: a response, terms and offsets.

Only the algebra of terms is left to patsy, which sees a placeholder for each factor.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import patsy

from mi_copula._base.errors import DataError
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.parser import LOGICAL, parse_tokens
from mi_copula._expressions.tokens import NAME, NUMBER, Labels, Token, spell, tokenize, unreadable
from mi_copula._expressions.tree import columns_of

_TERM_OPERATORS = ("+", "-", "*", "/", ":", "^", "**")


@dataclass(frozen=True)
class Formula:
    """The parts of `response ~ terms`. Each expression's text is its name in a result."""

    text: str
    response: Expression
    terms: tuple[tuple[Expression, ...], ...]
    """The factors of each term. The intercept has none."""
    offsets: tuple[Expression, ...]
    notes: tuple[str, ...]
    """Doubts about what the user meant."""

    @classmethod
    def parse(cls, text: str, labels: Sequence[Hashable]) -> "Formula":
        """Read `text`, in which `labels` are the columns."""
        reader = _Reader(text, Labels(labels))
        tokens = list(tokenize(text, reader.labels))
        tildes = [k for k in _outermost(tokens) if tokens[k].is_operator("~")]
        if len(tildes) != 1 or tildes[0] in (0, len(tokens) - 1):
            raise DataError(f"The formula {text!r} needs the form 'response ~ terms'.")
        response = reader.factor(tokens[: tildes[0]])
        skeleton = " ".join(reader.skeleton(tokens[tildes[0] + 1 :], outermost=True))
        try:
            found = patsy.ModelDesc.from_formula(f"~ {skeleton}").rhs_termlist
        except patsy.PatsyError as error:
            raise unreadable(text, error.message) from error
        if not found:
            raise DataError(f"The formula {text!r} has no terms.")
        factors = list(reader.factors)
        terms = tuple(tuple(factors[int(f.code[1:])] for f in term.factors) for term in found)
        return cls(text, response, terms, tuple(reader.offsets), tuple(reader.notes))

    @property
    def columns(self) -> list[Hashable]:
        """The labels of the columns that it uses."""
        parts = self.response, *(factor for term in self.terms for factor in term), *self.offsets
        return columns_of(*(part.tree for part in parts))


class _Reader:
    """Collects the factors of one formula."""

    def __init__(self, text: str, labels: Labels) -> None:
        self.text, self.labels = text, labels
        self.factors: dict[Expression, int] = {}
        self.offsets: list[Expression] = []
        self.notes: list[str] = []

    def factor(self, tokens: list[Token]) -> Expression:
        """One expression. A number that stands alone may be the label of a column."""
        if len(tokens) == 1 and tokens[0].kind == NUMBER:
            tokens = [self.labels.column(tokens[0].text)]
        if tokens[0] == Token(NAME, "."):
            raise unreadable(self.text, "name the terms one by one, in place of '.'")
        factor = Expression(spell(tokens), parse_tokens(tokens, self.labels, self.text))
        if not factor.columns:
            raise unreadable(self.text, f"{factor.text!r} uses no column")
        return factor

    def skeleton(self, tokens: list[Token], outermost: bool = False) -> Iterator[str]:
        """The terms with a placeholder for each factor."""
        places = list(_outermost(tokens))
        if any(tokens[k].is_operator("|", "||") for k in places):
            raise DataError(
                f"{spell(tokens)!r} is a random effect, and a formula cannot have one. Pool a "
                "function that fits a mixed model, such as statsmodels' mixedlm. For 'a or b', "
                "write I(a | b)."
            )
        if not outermost and any(tokens[k].is_operator(*LOGICAL) for k in places):
            yield self._placeholder(tokens)
            return
        cuts = [k for k in places if tokens[k].is_operator(*_TERM_OPERATORS)]
        signs = ["+", *(tokens[k].text.replace("^", "**") for k in cuts), "+"]
        for k, (start, stop) in enumerate(zip([-1, *cuts], [*cuts, len(tokens)], strict=True)):
            if piece := tokens[start + 1 : stop]:
                alone = outermost and signs[k] == "+" and signs[k + 1] in "+-"
                yield from self._piece(piece, signs[k], signs[k + 1], alone)
            yield from signs[k + 1 : k + 2] if stop < len(tokens) else ()

    def _piece(self, tokens: list[Token], before: str, after: str, alone: bool) -> Iterator[str]:
        """What stands between two operators of terms."""
        first, enclosed = tokens[0], tokens[-1].is_operator(")")
        count = len(list(_outermost(tokens)))
        if first.is_operator("(") and enclosed and count == 1:
            yield from ("(", *self.skeleton(tokens[1:-1]), ")")
        elif (
            first == Token(NAME, "offset") and enclosed and count == 2 and len(tokens) > 3 and alone
        ):
            self.offsets.append(self.factor(tokens[2:-1]))
            yield from ("(", "f0", "-", "f0", ")")
        elif first.kind == NUMBER and count == 1 and self._is_count(first, before):
            yield first.text
        elif any(tokens[k].is_operator("%in%") for k in _outermost(tokens)):
            raise unreadable(self.text, "nest terms with '/', and put a condition in I(...)")
        else:
            yield self._placeholder(tokens)
            if after == "**":
                name = spell(tokens)
                self.notes.append(
                    f"Between the terms of a formula, a power crosses them, so in {self.text!r} "
                    f"it leaves {name!r} as it is. For its square, write I({name}^2)."
                )

    def _is_count(self, number: Token, before: str) -> bool:
        """Whether a number is about the intercept or a power, and so not a column."""
        return before == "**" or number.text in ("0", "1") or number.text not in self.labels.known

    def _placeholder(self, tokens: list[Token]) -> str:
        return f"f{self.factors.setdefault(self.factor(tokens), len(self.factors))}"


def _outermost(tokens: Sequence[Token]) -> Iterator[int]:
    """The places of the tokens outside all brackets, and of the brackets that open there."""
    depth = 0
    for k, token in enumerate(tokens):
        if depth == 0:
            yield k
        depth += token.is_operator("(", "[") - token.is_operator(")", "]")
