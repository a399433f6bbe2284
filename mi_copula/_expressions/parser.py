"""From tokens to a tree, with the precedence that R and `DataFrame.query` agree on."""

from collections.abc import Sequence
from functools import reduce

from mi_copula._base.errors import DataError
from mi_copula._expressions.functions import (
    CODINGS,
    CONSTANTS,
    FUNCTIONS,
    METHODS,
    unknown_function,
)
from mi_copula._expressions.tokens import (
    COLUMN,
    END,
    NAME,
    NUMBER,
    OPERATOR,
    TEXT,
    Labels,
    Token,
    unreadable,
)
from mi_copula._expressions.tree import Call, Column, Constant, Node

# From the loosest to the tightest. Each spelling maps to the name of its function.
_INFIX: tuple[dict[str, str], ...] = (
    {"|": "|", "||": "|", "or": "|"},
    {"&": "&", "&&": "&", "and": "&"},
    {},
    {sign: sign for sign in ("==", "!=", "<", "<=", ">", ">=", "in", "not in")},
    {"<<": "np.left_shift", ">>": "np.right_shift"},
    {"+": "np.add", "-": "np.subtract"},
    {"*": "np.multiply", "/": "np.divide", "//": "np.floor_divide", "%": "np.remainder"},
    {"%in%": "in", "%%": "np.remainder", "%/%": "np.floor_divide"},
    {":": ":"},
    {},
    {"^": "^", "**": "np.power"},
)
_NOT, _COMPARISON, _SIGN, _POWER = 2, 3, 9, 10
_LEVEL = {sign: level for level, signs in enumerate(_INFIX) for sign in signs}
_PREFIX = {
    "not": ("!", _NOT),
    "!": ("!", _NOT),
    "~": ("!", _SIGN),
    "-": ("np.negative", _SIGN),
    "+": ("np.positive", _SIGN),
}
LOGICAL = (*(sign for sign, level in _LEVEL.items() if level <= _COMPARISON), "not", "!")
_DEEPEST, _MOST_TOKENS = 100, 10_000


def parse_tokens(tokens: Sequence[Token], labels: Labels, source: str) -> Node:
    """The tree of one whole expression. Errors quote its `source`."""
    if any(token.kind == NAME and token.text in ("for", "if", "lambda") for token in tokens):
        raise DataError(
            f"{source!r} is more than arithmetic on columns. Use ifelse(condition, a, b), or "
            "compute the value in Python and add it to the stack as a variable."
        )
    if len(tokens) > _MOST_TOKENS:
        raise DataError(f"{source[:40]!r}... is too long: the limit is {_MOST_TOKENS:,} parts.")
    parser = _Parser(tokens, labels, source)
    tree = parser.expression()
    if parser.next.kind != END:
        raise parser.unexpected()
    return tree


class _Parser:
    def __init__(self, tokens: Sequence[Token], labels: Labels, source: str) -> None:
        self._tokens, self._labels, self._source = [*tokens, Token(END, "")], labels, source
        self._place = self._depth = 0

    @property
    def next(self) -> Token:
        return self._tokens[self._place]

    def expression(self, loosest: int = 0) -> Node:
        """Everything up to the first operator that binds more loosely than `loosest`."""
        self._depth += 1
        if self._depth > _DEEPEST:
            raise unreadable(self._source, f"it is nested more than {_DEEPEST} deep")
        left = self._operand()
        while (level := self._level()) >= loosest:
            if level == _COMPARISON:
                left = self._comparisons(left)
            else:
                function = _INFIX[level][self._take().text]
                left = Call(function, (left, self.expression(min(level + 1, _POWER))))
        self._depth -= 1
        return left

    def unexpected(self) -> DataError:
        token, previous = self.next, self._tokens[max(self._place - 1, 0)]
        if token.kind == END:
            return unreadable(self._source, "it ends too early")
        if token.is_operator("="):
            return unreadable(self._source, "to compare, write '=='")
        if NAME in (token.kind, previous.kind) and OPERATOR not in (token.kind, previous.kind):
            return self._labels.unknown(f"{previous.text} {token.text}")
        return unreadable(self._source, f"{token.text!r} is out of place")

    def _take(self) -> Token:
        self._place += 1
        return self._tokens[self._place - 1]

    def _skip(self, text: str) -> bool:
        found = self.next.is_operator(text)
        self._place += found
        return found

    def _level(self) -> int:
        return _LEVEL.get(self.next.text, -1) if self.next.kind == OPERATOR else -1

    def _comparisons(self, left: Node) -> Node:
        """`a < b < c` holds if both comparisons do."""
        parts = []
        while self._level() == _COMPARISON:
            sign, right = self._take().text, self.expression(_COMPARISON + 1)
            parts.append(Call(sign, (left, right)))
            left = right
        return reduce(lambda a, b: Call("&", (a, b)), parts)

    def _operand(self) -> Node:
        if self.next.is_operator(*_PREFIX):
            function, level = _PREFIX[self._take().text]
            return Call(function, (self.expression(level),))
        node = self._atom()
        while self.next.kind == OPERATOR and self.next.text.startswith("."):
            method = self._take().text
            if method not in METHODS:
                raise unknown_function(method)
            self._skip("(")
            node = self._call(METHODS[method], ")", node)
        return node

    def _atom(self) -> Node:
        if self.next.kind in (COLUMN, NUMBER, TEXT):
            token = self._take()
            return Column(token.value) if token.kind == COLUMN else Constant(token.value)
        if self.next.kind == NAME:
            return self._named(self._take().text)
        if self._skip("["):
            return self._call("[", "]")
        if not self._skip("("):
            raise self.unexpected()
        first = self.expression()
        if self._skip(")"):
            return first
        if not self._skip(","):
            raise self.unexpected()
        return self._call("[", ")", first)

    def _named(self, name: str) -> Node:
        if self._skip("("):
            if name not in FUNCTIONS:
                raise unknown_function(name)
            return self._call(name, ")")
        if name in CONSTANTS:
            return Constant(CONSTANTS[name])
        if self.next.is_operator("=") or self.next.kind in (NAME, COLUMN, NUMBER):
            raise self.unexpected()
        raise self._labels.unknown(name)

    def _call(self, function: str, closing: str, *first: Node) -> Node:
        arguments, keywords = list(first), []
        while not self._skip(closing):
            if self.next.kind == NAME and self._tokens[self._place + 1].is_operator("="):
                name, _ = self._take().text, self._take()
                keywords.append((name, self.expression()))
            elif (
                function == "C"
                and arguments
                and self.next.kind == COLUMN
                and self.next.text in CODINGS.split()
            ):
                arguments.append(Constant(CONSTANTS[self._take().text]))
            else:
                arguments.append(self.expression())
            if not self._skip(",") and not self.next.is_operator(closing):
                raise self.unexpected()
        return Call(function, tuple(arguments), tuple(keywords))
