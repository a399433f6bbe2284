"""New values for the bands of a number, or for a list of keys."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats, Ints
from mi_copula._expressions.arithmetic import as_days, as_numbers, kind_of
from mi_copula._expressions.logic import require_alike


def cut(x: Any, breaks: Any, labels: Any = None, right: Any = True, **options: Any) -> pd.Series:
    """The label of the interval that holds each value, as in R. Outside the breaks, a gap."""
    closed = options.pop("include.lowest", False)
    if options:
        raise TypeError(f"cut has no option {next(iter(options))!r}")
    _require_column("cut", x)
    if not isinstance(breaks, list) or len(breaks) < 2:
        raise TypeError("cut needs a list of breaks, as in cut(age, [0, 18, 65, Inf])")
    ends = np.sort([_as_end(each, x) for each in breaks])
    if not (ends[1:] > ends[:-1]).all():
        raise ValueError("the breaks of cut must all differ")
    if labels is None:
        if kind_of(x) == "M":
            raise TypeError("cut needs labels for the bands of a date")
        labels = _interval_names(ends, right, closed)
    elif labels is False:
        labels = list(range(1, len(ends)))
    labels = labels if isinstance(labels, list) else [labels]
    if len(labels) != len(ends) - 1:
        raise ValueError(f"{len(ends)} breaks need {len(ends) - 1} label(s), not {len(labels)}")
    values = np.asarray(as_days(x) if kind_of(x) in "Mm" else as_numbers(x), float)
    places = np.searchsorted(ends, values, "left" if right else "right") - 1
    if closed:
        places[values == ends[0 if right else -1]] = 0 if right else len(labels) - 1
    return _take(labels, np.where(places < len(labels), places, -1))


def lookup(x: Any, keys: Any, values: Any) -> pd.Series:
    """The value that stands at the place of each key. For a key that is not listed, a gap."""
    _require_column("lookup", x)
    keys, values = (each if isinstance(each, list) else [each] for each in (keys, values))
    if len(keys) != len(values):
        raise ValueError(f"lookup has {len(keys)} key(s) and {len(values)} value(s)")
    if kind_of(x) in "Mm" or x.dtype == np.float32:
        keys = pd.Series(keys, dtype=object).astype(x.dtype).tolist()
    for key in {type(key): key for key in keys}.values():
        require_alike(x, key)
    place = {key: i for i, key in enumerate(keys)}
    if len(place) < len(keys):
        raise ValueError("the keys of lookup must all differ")
    codes, levels = pd.factorize(x)
    return _take(values, np.array([*(place.get(k, -1) for k in levels.tolist()), -1])[codes])


def _require_column(function: str, x: Any) -> None:
    if not isinstance(x, pd.Series):
        raise TypeError(f"{function} takes a column first")


def _as_end(value: Any, x: pd.Series) -> float:
    if isinstance(value, str) and kind_of(x) in "Mm":
        return float(as_days(pd.Series([value], dtype=object).astype(x.dtype)).iloc[0])
    return float(as_numbers(value))


def _interval_names(ends: Floats, right: bool, closed: bool) -> list[str]:
    """With three digits, or as many as it takes to tell the breaks apart."""
    for digits in range(3, 18):
        spelled = [f"{end + 0.0:.{digits}g}".replace("inf", "Inf") for end in ends]
        if len(set(spelled)) == len(ends):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(spelled)]
    if closed and right:
        names[0] = f"[{names[0][1:]}"
    elif closed:
        names[-1] = f"{names[-1][:-1]}]"
    return names


def _take(values: list[Any], places: Ints) -> pd.Series:
    """The values at these places, with a gap for -1 and for a value of None."""
    kinds = {kind_of(value) for value in values if value is not None}
    has_gaps = None in values or (places < 0).any()
    if kinds == {"b"}:
        dtype: Any = "boolean" if has_gaps else bool
    elif kinds <= {"i", "u", "f"}:
        dtype = float if has_gaps or kinds != {"i"} else np.int64
    else:
        dtype = object
    choices = pd.Series([*values, None] if has_gaps else values, dtype=dtype)
    return choices.take(places).reset_index(drop=True)
