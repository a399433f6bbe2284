"""A model formula: a response, terms and offsets.

Only the algebra of terms is left to patsy, which sees a placeholder for each factor.
"""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import patsy

from mi_copula._base.errors import DataError, require_choice
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.parser import LOGICAL, parse_tokens
from mi_copula._expressions.tokens import (
    COLUMN,
    NAME,
    NUMBER,
    OPERATOR,
    Labels,
    Token,
    spell,
    tokenize,
    unreadable,
)
from mi_copula._expressions.tree import Call, Column, columns_of, walk

_SURV = "time", "time2", "event"
_NO_TERM = "(", "f0", "-", "f0", ")"
_TERM_OPERATORS = ("+", "-", "*", "/", ":", "^", "**")


Term = tuple[Expression, ...]


@dataclass(frozen=True)
class RandomEffects:
    """`(1 + x | g)`, as lme4 writes it."""

    terms: tuple[Term, ...]
    """The intercept has no factors."""
    group: tuple[Hashable, ...]
    """The columns whose combinations are the clusters. `a/b` gives one for a and one for a:b."""
    correlated: bool = True
    """False after `||`."""


@dataclass(frozen=True)
class Formula:
    """The parts of `response ~ terms`. Each expression's text is its name in a result."""

    text: str
    response: Expression
    terms: tuple[Term, ...]
    """The factors of each term. The intercept has none."""
    offsets: tuple[Expression, ...]
    strata: tuple[Expression, ...]
    survival: tuple[Expression, ...]
    """The arguments of a response in Surv(...): any entry, then the time, then any event."""
    notes: tuple[str, ...]
    """Doubts about what the user meant."""
    random: tuple[RandomEffects, ...] = ()

    @classmethod
    def parse(cls, text: str, labels: Sequence[Hashable]) -> "Formula":
        """Read `text`, in which `labels` are the columns."""
        reader = _Reader(text, Labels(labels))
        tokens = list(tokenize(text, reader.labels))
        tildes = [k for k in _outermost(tokens) if tokens[k].is_operator("~")]
        if len(tildes) != 1 or tildes[0] in (0, len(tokens) - 1):
            raise DataError(f"The formula {text!r} needs the form 'response ~ terms'.")
        left = tokens[: tildes[0]]
        survival = reader.survival(left) if _calls(left, "Surv") else ()
        response = replace(survival[0], text=spell(left)) if survival else reader.factor(left)
        if (
            isinstance(coded := response.tree, Call)
            and coded.function == "C"
            and coded.arguments[1:]
        ):
            raise unreadable(text, "a response has no coding. relevel(y, 'no') sets its reference")
        if not (terms := reader.terms(tokens[tildes[0] + 1 :], outermost=True)):
            raise DataError(f"The formula {text!r} has no terms.")
        offsets, strata = (tuple(dict.fromkeys(each)) for each in reader.apart.values())
        notes, random = tuple(reader.notes), tuple(dict.fromkeys(reader.random))
        return cls(text, response, terms, offsets, strata, survival, notes, random)

    @property
    def columns(self) -> list[Hashable]:
        """The labels of the columns that it uses."""
        terms = *self.terms, *(term for each in self.random for term in each.terms)
        factors = (factor for term in terms for factor in term)
        parts = self.response, *self.survival, *factors, *self.offsets, *self.strata
        groups = (label for each in self.random for label in each.group)
        return list(dict.fromkeys([*columns_of(*(part.tree for part in parts)), *groups]))


class _Reader:
    """Collects the factors of one formula."""

    def __init__(self, text: str, labels: Labels) -> None:
        self.text, self.labels = text, labels
        self.factors: dict[Expression, int] = {}
        # The calls that stand among the terms, but add none.
        self.apart: dict[str, list[Expression]] = {"offset": [], "strata": []}
        self.notes: list[str] = []
        self.random: list[RandomEffects] = []

    def terms(self, tokens: list[Token], outermost: bool = False) -> tuple[Term, ...]:
        """Those of a right-hand side."""
        skeleton = " ".join(self.skeleton(tokens, outermost))
        try:
            found = patsy.ModelDesc.from_formula(f"~ {skeleton}").rhs_termlist
        except patsy.PatsyError as error:
            raise unreadable(self.text, error.message) from error
        factors = list(self.factors)
        return tuple(tuple(factors[int(f.code[1:])] for f in term.factors) for term in found)

    def _random(self, tokens: list[Token], bar: int) -> Iterator[RandomEffects]:
        """What stands in the brackets of `(1 + x | g)`."""
        names, signs = tokens[bar + 1 :: 2], tokens[bar + 2 :: 2]
        is_plain = len(names) == len(signs) + 1 and all(s.is_operator(":", "/") for s in signs)
        trees = [self.factor([name]).tree for name in names if is_plain and name.kind != OPERATOR]
        group = [tree.label for tree in trees if isinstance(tree, Column)]
        if not (len(group) > len(signs) and bar and (terms := self.terms(tokens[:bar]))):
            raise unreadable(
                self.text,
                "random effects have the form (1 + x | g), with g a column, a:b or a/b. For "
                "'a or b', write I(a | b)",
            )
        for k in range(len(group)):
            if k == len(signs) or signs[k].is_operator("/"):
                yield RandomEffects(terms, tuple(group[: k + 1]), tokens[bar].is_operator("|"))

    def factor(self, tokens: list[Token]) -> Expression:
        """One expression. A number that stands alone may be the label of a column."""
        if len(tokens) == 1 and tokens[0].kind == NUMBER:
            tokens = [self.labels.column(tokens[0].text)]
        if tokens[0] == Token(NAME, "."):
            raise unreadable(self.text, "name the terms one by one, in place of '.'")
        factor = Expression(spell(tokens), parse_tokens(tokens, self.labels, self.text))
        if not factor.columns:
            raise unreadable(self.text, f"{factor.text!r} uses no column")
        if any(
            isinstance(n, Call) and n.function == "scale" and n.keywords for n in walk(factor.tree)
        ):
            self.notes.append(
                f"In {factor.text!r}, scale is patsy's `standardize`, whose options differ from "
                "R's. Write standardize(...) to accept this."
            )
        return factor

    def survival(self, tokens: list[Token]) -> tuple[Expression, ...]:
        """The arguments of Surv(...) in their order, which R's names for them may give."""
        parts = {}
        for place, argument in enumerate(self._arguments(tokens)):
            if len(argument) > 2 and argument[1].is_operator("="):
                require_choice("argument of Surv", argument[0].text, _SURV)
                place, argument = _SURV.index(argument[0].text), argument[2:]
            if place in parts or place >= len(_SURV):
                raise unreadable(self.text, "Surv takes a time, or two, and an event")
            parts[place] = self.factor(argument)
        return tuple(parts[place] for place in sorted(parts))

    def _arguments(self, call: list[Token]) -> list[list[Token]]:
        inner = call[2:-1]
        commas = [k for k in _outermost(inner) if inner[k].is_operator(",")]
        arguments = [inner[a + 1 : b] for a, b in itertools.pairwise([-1, *commas, len(inner)])]
        if not all(arguments):
            raise unreadable(self.text, f"{call[0].text} lacks an argument")
        return arguments

    def skeleton(self, tokens: list[Token], outermost: bool = False) -> Iterator[str]:
        """The terms with a placeholder for each factor."""
        places = list(_outermost(tokens))
        if any(tokens[k].is_operator("|", "||") for k in places):
            raise DataError(
                f"{spell(tokens)!r} is taken for random effects, which are added in brackets of "
                "their own: y ~ x + (1 | g). For 'a or b', write I(a | b)."
            )
        cuts = [k for k in places if tokens[k].is_operator(*_TERM_OPERATORS)]
        if any(tokens[k].is_operator(*LOGICAL) for k in places):
            pieces = [tokens[a + 1 : b] for a, b in itertools.pairwise([-1, *cuts, len(tokens)])]
            if not outermost and not all(COLUMN in {t.kind for t in piece} for piece in pieces):
                yield self._placeholder(tokens)
                return
            if cuts:
                self.notes.append(
                    f"{spell(tokens)!r} is taken as several terms, as in statsmodels, where R "
                    "would take it as one condition. Put each condition in I(...) to choose."
                )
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
            inner = tokens[1:-1]
            if alone and (
                bars := [k for k in _outermost(inner) if inner[k].is_operator("|", "||")]
            ):
                self.random += self._random(inner, bars[0])
                yield from _NO_TERM
            else:
                yield from ("(", *self.skeleton(inner), ")")
        elif alone and first.text in self.apart and _calls(tokens, first.text):
            self.apart[first.text] += map(self.factor, self._arguments(tokens))
            yield from _NO_TERM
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


def _calls(tokens: list[Token], function: str) -> bool:
    """Whether the tokens are one call of this function."""
    starts = tokens[0] == Token(NAME, function) and tokens[1:2] == [Token(OPERATOR, "(")]
    return starts and tokens[-1].is_operator(")") and len(list(_outermost(tokens))) == 2


def _outermost(tokens: Sequence[Token]) -> Iterator[int]:
    """The places of the tokens outside all brackets, and of the brackets that open there."""
    depth = 0
    for k, token in enumerate(tokens):
        if depth == 0:
            yield k
        depth += token.is_operator("(", "[") - token.is_operator(")", "]")
