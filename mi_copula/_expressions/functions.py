"""Every operator, function and constant of the language, by name."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from mi_copula._base.errors import DataError, suggestion
from mi_copula._expressions.arithmetic import as_days, as_numbers, calculate, kind_of, like, power
from mi_copula._expressions.categories import factor, relevel
from mi_copula._expressions.logic import COMPARISONS, as_truth, choose, compare, connect, is_in
from mi_copula._expressions.recoding import cut, lookup

_LONGEST_RANGE = 100_000


def _list(*values: Any) -> list[Any]:
    if any(isinstance(value, pd.Series) for value in values):
        raise TypeError("a list holds constants, and not columns")
    return list(values)


def _combine(*values: Any) -> list[Any]:
    return [
        item for each in _list(*values) for item in (each if isinstance(each, list) else [each])
    ]


def _range(first: Any, last: Any) -> list[int]:
    whole = all(np.ndim(end) == 0 and float(end).is_integer() for end in (first, last))
    if not whole or abs(last - first) >= _LONGEST_RANGE:
        raise TypeError(f"':' here lists up to {_LONGEST_RANGE:,} whole numbers, as in 1:5")
    step = 1 if last >= first else -1
    return list(range(int(first), int(last) + step, step))


def _log(x: Any, base: Any = math.e) -> Any:
    return calculate(np.divide, calculate(np.log, x), calculate(np.log, base))


def _round(x: Any, decimals: int = 0, *, digits: int = 0) -> Any:
    return like(np.round(as_numbers(x), decimals or digits), x)


def _clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for end, function in (a_min, np.fmax), (min, np.fmax), (a_max, np.fmin), (max, np.fmin):
        x = x if end is None else calculate(function, x, end).mask(pd.isna(x))
    return x


def _isin(x: Any, values: Any, invert: bool = False) -> Any:
    return is_in(x, values) ^ invert


_UFUNCS = {
    name: partial(calculate, function)
    for name, function in vars(np).items()
    if isinstance(function, np.ufunc) and function.nout == 1 and not function.signature
}
_BARE_UFUNCS = "log2 log10 log1p exp expm1 sqrt abs sign floor ceil trunc sin cos tan tanh"
CODINGS = "Treatment Sum Diff Helmert Poly"
_FROM_PATSY = f"C I center standardize scale bs cr cc te {CODINGS}"

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{f"np.{name}": function for name, function in _UFUNCS.items()},
    **{name: _UFUNCS[name] for name in _BARE_UFUNCS.split()},
    **{name: getattr(patsy.builtins, name) for name in _FROM_PATSY.split()},
    **{sign: partial(compare, sign) for sign in COMPARISONS},
    "^": power,
    ":": _range,
    "&": partial(connect, operator.and_),
    "|": partial(connect, operator.or_),
    "!": lambda a: ~as_truth(a),
    "xor": lambda a, b: as_truth(a) ^ as_truth(b),
    "in": is_in,
    "not in": partial(_isin, invert=True),
    "np.isin": _isin,
    "between": lambda x, left, right: compare(">=", x, left) & compare("<=", x, right),
    "is.na": pd.isna,
    "notna": pd.notna,
    "[": _list,
    "c": _combine,
    "ifelse": choose,
    "np.where": choose,
    "log": _log,
    "round": _round,
    "np.round": _round,
    "np.clip": _clip,
    "ceiling": _UFUNCS["ceil"],
    "pmin": _UFUNCS["minimum"],
    "pmax": _UFUNCS["maximum"],
    "as.numeric": lambda x: as_days(x) if kind_of(x) in "Mm" else like(as_numbers(x), x),
    "cut": cut,
    "lookup": lookup,
    "factor": factor,
    "as.factor": factor,
    "relevel": relevel,
}
METHODS = {
    **dict.fromkeys((".isna", ".isnull"), "is.na"),
    **dict.fromkeys((".notna", ".notnull"), "notna"),
    **{".isin": "in", ".between": "between", ".abs": "abs", ".round": "round"},
}
CONSTANTS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in CODINGS.split()},
    **{"True": True, "TRUE": True, "False": False, "FALSE": False, "None": None},
    **{"pi": math.pi, "np.pi": math.pi, "np.e": math.e, "Inf": math.inf, "np.inf": math.inf},
}
_INSTEAD = {
    "poly": "Write out the powers, as in x + I(x^2).",
    "ns": "cr(x, df=3, constraints='center') is a natural cubic spline.",
    "mean": "center(x) subtracts the mean.",
    "min": "pmin(a, b) gives the smaller of two values in each row.",
    "max": "pmax(a, b) gives the larger of two values in each row.",
    "strata": "Strata are a term of their own, as in 'Surv(time, died) ~ x + strata(site)'.",
    "Surv": "Surv(time, event) is the whole response of a formula.",
    "offset": "An offset is a term of its own, as in 'y ~ x + offset(log(years))'.",
}


def is_learned(function: str) -> bool:
    """Whether the function takes something from all the rows, such as a mean or knots."""
    return hasattr(FUNCTIONS[function], "__patsy_stateful_transform__")


def unknown_function(name: str) -> DataError:
    """The error for a function that the language lacks."""
    known = METHODS if name.startswith(".") else [k for k in FUNCTIONS if k[0].isalpha()]
    near = suggestion(name, known, cutoff=0.8, otherwise="")
    compute = "Compute the value in Python, and add it to the stack as a variable."
    return DataError(
        f"There is no column {name!r}, nor such a function. {_INSTEAD.get(name) or near or compute}"
    )
