"""Terms multiplied out, so that different spellings of one term can be seen to be the same.

Coefficients are dropped, since a model estimates its own: I(2 * a * b) and b:a are both {a, b}.
"""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass
from functools import reduce

from mi_copula._expressions.tree import Call, Column, Constant, Node, columns_of

Monomial = frozenset[tuple[Node, float]]
"""Its atoms, each with a power."""
_Sum = set[Monomial]

_ONE: Monomial = frozenset()
_MOST_MONOMIALS, _HIGHEST_POWER = 1000, 6
_SYNONYMS = {
    "^": "np.power",
    "np.where": "ifelse",
    "pmin": "np.minimum",
    "pmax": "np.maximum",
    "ceiling": "np.ceil",
    "np.abs": "np.absolute",
    "abs": "np.absolute",
    "np.true_divide": "np.divide",
    "factor": "C",
    "as.factor": "C",
    "relevel": "C",
    **{name: f"np.{name}" for name in ("exp", "expm1", "sqrt", "log1p", "sign", "floor", "trunc")},
    **{name: f"np.{name}" for name in ("log2", "log10", "sin", "cos", "tan", "tanh")},
}
_POWERS = {"np.sqrt": 0.5, "np.square": 2, "np.reciprocal": -1}


def respelled(node: Node) -> Node:
    """With one name for each function, and without I(...) and the codings of categories."""
    if not isinstance(node, Call):
        return node
    function = _SYNONYMS.get(node.function, node.function)
    arguments = tuple(map(respelled, node.arguments))
    if function == "I" and arguments:
        return arguments[0]
    if function == "C":
        return Call("C", arguments[:1])
    if function == "log" and len(arguments) == 1 and not node.keywords:
        return Call("np.log", arguments)
    keywords = sorted(node.keywords, key=lambda pair: pair[0])
    return Call(function, arguments, tuple((name, respelled(value)) for name, value in keywords))


def levels(node: Node) -> Node:
    """The atom that stands for an indicator of each of its values."""
    return Call("C", (node,))


def labels_of(monomial: Monomial) -> set[Hashable]:
    """The columns that it uses."""
    return set(columns_of(*(atom for atom, _ in monomial)))


def without(monomial: Monomial, labels: Collection[Hashable]) -> Monomial:
    """What is left of it apart from the functions of these columns."""
    return frozenset(pair for pair in monomial if set(columns_of(pair[0])) - set(labels))


def as_tree(monomial: Monomial) -> Node:
    """An expression with its values."""
    return multiplied(a if p == 1 else Call("np.power", (a, Constant(p))) for a, p in monomial)


def multiplied(nodes: Iterable[Node]) -> Node:
    """The product of one or more expressions."""
    return reduce(lambda a, b: Call("np.multiply", (a, b)), nodes)


def spans(had: Monomial, wanted: Monomial) -> bool:
    """Whether a model with the one term has the other too."""
    free = {label for label in labels_of(had) if (levels(Column(label)), 1) in had}
    had, wanted = without(had, free), without(wanted, free)
    return len(had) == len(wanted) and all(
        any(pair == other or _in_spline(*pair, other[0]) for other in had) for pair in wanted
    )


def _in_spline(atom: Node, power: float, spline: Node) -> bool:
    if not isinstance(spline, Call) or spline.arguments[:1] != (atom,):
        return False
    degree = _number(dict(spline.keywords).get("degree", Constant(3)))
    highest = {"bs": degree or 0, "cr": 1}.get(spline.function, 0)
    return power in range(1, int(highest) + 1)


@dataclass(frozen=True)
class Algebra:
    """Multiplies terms out, knowing which columns are categories and which have two values."""

    categorical: Collection[Hashable]
    binary: Collection[Hashable]

    def expand(self, factors: Iterable[Node]) -> set[Monomial]:
        """The monomials of a product, other than the constant."""
        trees = [respelled(factor) for factor in factors]
        return self._sum(multiplied(trees)) - {_ONE} if trees else set()

    def _sum(self, node: Node) -> _Sum:
        labels = columns_of(node)
        if not labels:
            return {_ONE}
        if len(labels) == 1 and labels[0] in self.binary:
            # Any function of two values is a straight line.
            return _atom(levels(Column(labels[0])))
        if not isinstance(node, Call):
            return _atom(levels(node) if labels[0] in self.categorical else node)
        return self._call(node, len(labels) > 1) or _atom(node)

    def _call(self, node: Call, is_joint: bool) -> _Sum | None:
        """None if it does not come apart."""
        match node.function, node.arguments:
            case "np.add" | "np.subtract", (a, b):
                return self._sum(a) | self._sum(b)
            case "np.negative" | "np.positive" | "as.numeric", (a,):
                return self._sum(a)
            case "center" | "scale" | "standardize", (a, *_):
                return self._sum(a) | {_ONE}
            case "np.multiply" | "&", (a, b):
                return _times(self._sum(a), self._sum(b))
            case "np.divide", (a, b):
                return _times(self._sum(a), self._power(b, -1) or _atom(b, -1))
            case "np.power", (a, b) if power := _number(b):
                return self._power(a, power)
            case function, (a,) if function in _POWERS:
                return self._power(a, _POWERS[function])
            case "np.log" | "log" | "np.log2" | "np.log10", (a, *base) if not columns_of(*base):
                return self._logarithm(a)
            case "ifelse", (condition, a, b) if is_joint:
                return _times(self._sum(condition) | {_ONE}, self._sum(a) | self._sum(b))
            case "C", (Call("==" | "!=" | "<" | "<=" | ">" | ">=" | "&" | "|") as condition,):
                return self._sum(condition)
        return None

    def _power(self, node: Node, power: float) -> _Sum | None:
        base = self._sum(node)
        if power in range(1, _HIGHEST_POWER + 1):
            return reduce(_times, [base] * int(power))  # type: ignore[arg-type]
        if len(base) > 1:
            return None
        return {_merged((atom, old * power) for atom, old in next(iter(base)))}

    def _logarithm(self, node: Node) -> _Sum:
        """That of a product is a sum."""
        first, *others = self._sum(node)
        atoms = [node] if others else [atom for atom, _ in first]
        found = (a if _is_levels(a) else Call("np.log", (a,)) for a in atoms)
        return {frozenset({(atom, 1)}) for atom in found}


def _atom(node: Node, power: float = 1) -> _Sum:
    return {frozenset({(node, power)})}


def _is_levels(node: Node) -> bool:
    return isinstance(node, Call) and node.function == "C"


def _times(left: _Sum | None, right: _Sum) -> _Sum | None:
    if left is None or len(left) * len(right) > _MOST_MONOMIALS:
        return None
    return {_merged([*a, *b]) for a in left for b in right}


def _merged(pairs: Iterable[tuple[Node, float]]) -> Monomial:
    powers: dict[Node, float] = {}
    for atom, power in pairs:
        powers[atom] = 1 if _is_levels(atom) else powers.get(atom, 0) + power
    return frozenset(pair for pair in powers.items() if pair[1])


def _number(node: Node) -> float | None:
    match node:
        case Constant(int() | float() as value):
            return value
        case Call("np.negative", (Constant(int() | float() as value),)):
            return -value
    return None
