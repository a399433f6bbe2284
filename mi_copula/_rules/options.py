"""The options that state rules, checked and bound to the columns of the wide table."""

import datetime
import graphlib
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.coding import label_index
from mi_copula._data.columns.roles import column_dict
from mi_copula._data.tables.panel import Panel
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.functions import is_learned
from mi_copula._expressions.tree import Call, Column, Constant, Node, substituted, walk
from mi_copula._rules.kinds import DECLARED, OBSERVED, Derived, Ends, Gate, Limit, Options, Rule


def read_options(**given: Any) -> tuple[Options, dict[Hashable, Any]]:
    """The rules among the options of `fit`; and those `bounds` that are plain numbers."""
    named = {option: _by_column(option, value) for option, value in given.items()}
    for label in named["otherwise"].keys() - named["applies"].keys():
        raise DataError(f"otherwise names {label!r}, which has no condition in `applies`.")
    for label in named["censored"].keys() & named["derived"].keys():
        raise DataError(f"Column {label!r} is in both derived and censored. Censor its sources.")
    plain, by_row = {}, {}
    for label, pair in named["bounds"].items():
        pair = (OBSERVED, OBSERVED) if isinstance(pair, str) and pair == OBSERVED else pair
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2
        if not is_pair or (all(map(_is_plain, pair)) and label not in named["derived"]):
            plain[label] = pair
            continue
        kept = [_is_plain(end) and label not in named["derived"] for end in pair]
        by_row[label] = _ends(
            "bounds", label, [None if k else e for e, k in zip(pair, kept, strict=True)]
        )
        if any(k and end is not None for end, k in zip(pair, kept, strict=True)):
            plain[label] = [end if k else None for end, k in zip(pair, kept, strict=True)]
    censored = {k: _ends("censored", k, pair) for k, pair in named["censored"].items()}
    otherwise = {
        label: value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
        for label, value in named["otherwise"].items()
        if not (np.ndim(value) == 0 and pd.isna(value))
    }
    return Options(named["derived"], named["applies"], otherwise, by_row, censored), plain


def _by_column(option: str, value: Any) -> dict[Hashable, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise DataError(f"{option} must be a dict by column name, not {value!r}.")
    return dict(value or {})


def _is_plain(end: Any) -> bool:
    if isinstance(end, np.datetime64 | np.timedelta64 | datetime.date | datetime.timedelta):
        return False
    try:
        return not isinstance(end, str) or not math.isnan(float(end))
    except ValueError:
        return False


def _ends(option: str, label: Hashable, pair: Any) -> Ends:
    try:
        low, high = map(as_text, () if isinstance(pair, str) else pair)
        valid = not (low and high and all(map(_is_plain, pair))) or float(low) < float(high)
    except (TypeError, ValueError):
        valid = False
    if not valid or (option == "censored" and OBSERVED in (low, high)):
        raise DataError(
            f"{option} for {label!r} must be (low, high) with low below high, not {pair!r}. Each "
            "is a number, an expression or None."
        )
    return low, high


def as_text(end: Any) -> str | None:
    """A limit as an expression. Times are in UTC, and durations in days."""
    if end is None or isinstance(end, str):
        return end
    if isinstance(end, np.datetime64 | datetime.date):
        moment = pd.Timestamp(end)
        return repr(str(moment.tz_convert(None) if moment.tz else moment))
    if isinstance(end, np.timedelta64 | datetime.timedelta):
        end = pd.Timedelta(end) / pd.Timedelta(days=1)
    return repr(float(end)).removesuffix(".0") if math.isfinite(end) else None


def parse(text: Any, labels: Sequence[Hashable]) -> Expression:
    """An expression whose value in a row depends on that row alone."""
    expression = Expression.parse(text, labels)
    for node in walk(expression.tree):
        if isinstance(node, Call) and is_learned(node.function):
            raise DataError(
                f"A rule is about one row at a time, and {node.function}() in {text!r} takes "
                "numbers from all of them. Write those numbers out."
            )
    return expression


def at_visit(
    text: str, labels: Sequence[Hashable], panel: Panel | None, visit: int | None
) -> Expression:
    """The expression on the wide table, whose columns are `labels`."""
    if panel is None:
        return parse(text, labels)
    by_visit = panel.by_visit
    expression = parse(text, [*labels, *by_visit, panel.time])
    if visit is None:
        return expression
    swaps: dict[Hashable, Node] = {k: Column(names[visit]) for k, names in by_visit.items()}
    swaps[panel.time] = Constant(panel.visit_labels[visit])
    return Expression(text, substituted(expression.tree, swaps))


def bind(
    options: Options, frame: pd.DataFrame, panel: Panel | None, origin: str = DECLARED
) -> list[Rule]:
    """The rules of the wide `frame`: for a column that varies by visit, one at each."""
    labels, by_visit = list(frame.columns), panel.by_visit if panel else {}
    known, rules = label_index([*labels, *by_visit]), list[Rule]()
    for option in ("derived", "applies", "bounds", "censored"):
        for name, given in column_dict(option, getattr(options, option), known).items():
            columns = by_visit.get(name, (name,))
            is_observed = option == "bounds" and OBSERVED in given
            texts: Any = _observed_ends(name, given, frame[list(columns)]) if is_observed else given
            for place, column in enumerate(columns):
                visit = place if name in by_visit else None
                read = partial(at_visit, labels=labels, panel=panel, visit=visit)
                about: Any = {"column": column, "name": name, "origin": origin, "visit": visit}
                if option == "derived":
                    rules.append(Derived(formula=read(texts), **about))
                elif option == "applies":
                    rules.append(
                        Gate(condition=read(texts), otherwise=options.otherwise.get(name), **about)
                    )
                else:
                    low, high = (None if end is None else read(end) for end in texts)
                    if panel and option == "censored" and visit is not None:
                        about["presence"] = panel.others[panel.time][visit]
                    about |= {"is_data": option == "censored", "is_observed": is_observed}
                    rules += [Limit(low=low, high=high, **about)] * bool(low or high)
    for rule in rules if panel else ():
        for label in set(rule.sources).difference(labels):
            raise DataError(
                f"In {rule}, {rule.name!r} has one value, but {label!r} has one at each visit. "
                "Name a visit's column as the model's summary does, in backticks."
            )
    return rules


def _observed_ends(name: Hashable, ends: Ends, columns: pd.DataFrame) -> Ends:
    values = pd.concat([series for _, series in columns.items()]).dropna()
    if values.dtype.kind not in "iufMm" or values.empty:
        raise DataError(f"bounds apply to numbers and times, and column {name!r} holds none.")
    low, high = (
        as_text(x) if end == OBSERVED else end
        for end, x in zip(ends, (values.min(), values.max()), strict=True)
    )
    return low, high


def in_order(
    needs: Mapping[Hashable, Iterable[Hashable]], names: Mapping[Hashable, str]
) -> list[Hashable]:
    """The columns, each after those that it `needs`. `names` has the rule of each, for an error."""
    try:
        return [
            label for label in graphlib.TopologicalSorter(needs).static_order() if label in needs
        ]
    except graphlib.CycleError as error:
        circle = error.args[1][1:]
        raise DataError(
            f"The rules of {listing(circle)} form a circle: "
            f"{'; '.join(names[label] for label in circle)}. Leave one out. A derived column that "
            "is observed informs its sources anyway."
        ) from None


def require_no_circle(rules: Iterable[Rule]) -> None:
    """Refuse a column that has to be known before it can be computed, or before it can apply."""
    needs, names = dict[Hashable, list[Hashable]](), dict[Hashable, str]()
    for rule in rules:
        if isinstance(rule, Derived | Gate):
            needs.setdefault(rule.column, []).extend(rule.sources)
            names[rule.column] = str(rule)
        elif rule.column in rule.sources:
            raise DataError(f"The rule {rule} forms a circle: a column cannot limit itself.")
    in_order(needs, names)
