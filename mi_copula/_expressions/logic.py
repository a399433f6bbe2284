"""Comparisons and conditions."""

import operator
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._expressions.arithmetic import kind_of

COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
# In the `attrs` of an ordered column that has lost its unused levels, the dtype that had them all.
SCALE = "scale"
_NUMBERS = {"integer", "floating", "mixed-integer-float", "boolean", "decimal"}


def compare(sign: str, left: Any, right: Any) -> Any:
    """As pandas does: ordered categories by their order, and times with text that spells one."""
    if isinstance(left, list) and sign in ("==", "!="):
        left, right = right, left
    if isinstance(right, list) and sign in ("==", "!="):
        return is_in(left, right) ^ (sign == "!=")
    left, right = (
        x.astype(x.attrs[SCALE]) if SCALE in getattr(x, "attrs", ()) else x for x in (left, right)
    )
    require_alike(left, right)
    if sign in ("==", "!=") and all(hasattr(side, "cat") for side in (left, right)):
        left, right = left.astype(object), right.astype(object)
    found = COMPARISONS[sign](left, right)
    return found if isinstance(found, pd.Series) else np.bool_(found)


def is_in(value: Any, choices: Any) -> Any:
    """Whether each value is among some constants."""
    if isinstance(choices, pd.Series):
        choices = choices.dropna().unique().tolist()
    if not isinstance(value, pd.Series):
        raise TypeError("'in' takes a column, then a list of values such as ['a', 'b']")
    choices = choices if isinstance(choices, list) else [choices]
    for kind in {type(choice): choice for choice in choices}.values():
        require_alike(value, kind)
    if kind_of(value) in "Mm":
        return pd.Series(np.any([value == choice for choice in choices], axis=0))
    return value.isin(choices)


def as_truth(value: Any) -> Any:
    """A condition, or a column of 0 and 1, as truth values.

    For other numbers, R asks whether they are zero and pandas works on their bits, so they are
    refused.
    """
    if not isinstance(value, pd.Series):
        if isinstance(value, list) or value not in (0, 1):
            raise TypeError(f"{value!r} is not a condition. Write out each comparison in full")
        return np.bool_(value)
    if value.dtype == bool:
        return value
    seen = value.dropna()
    if kind_of(value) != "b" and not seen.astype(object).isin([0, 1]).all():
        what = "a value" if value.name is None else f"column {value.name!r}"
        raise TypeError(f"{what} is not a condition. Compare it with something, as in 'x > 0'")
    return value.astype(object).astype("boolean") if value.hasnans else value.astype(bool)


def connect(connective: Any, left: Any, right: Any) -> Any:
    """And, or or. Two columns of whole numbers give 0 and 1 again, which names a term as such."""
    found = connective(as_truth(left), as_truth(right))
    return (
        found.astype(int)
        if {kind_of(left), kind_of(right)} <= {"i", "u"} and found.dtype == bool
        else found
    )


def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`if_true` where the condition holds, `if_false` where it fails, and else a gap."""
    condition = pd.Series(condition != 0 if kind_of(condition) in "iuf" else as_truth(condition))
    sides = [np.asarray(s, object if isinstance(s, str) else None) for s in (if_true, if_false)]
    found = pd.Series(np.where(condition.to_numpy(bool, na_value=False), *sides))
    return found.mask(condition.isna()) if condition.hasnans else found


def require_alike(left: Any, right: Any) -> None:
    """R converts a number to text to compare the two, and pandas finds them unequal."""
    if {_content(left), _content(right)} == {"numbers", "text"}:
        sides = [
            f"{_content(side)} in column {side.name!r}" if hasattr(side, "name") else repr(side)
            for side in (left, right)
        ]
        raise TypeError(f"it compares {sides[0]} with {sides[1]}. Only text takes quotes")


def _content(value: Any) -> str:
    values = value if isinstance(value, pd.Series) else [value]
    content = pd.api.types.infer_dtype(value.cat.categories if hasattr(value, "cat") else values)
    return "numbers" if content in _NUMBERS else "text" if content == "string" else content
