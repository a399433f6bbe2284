"""One expression, and its value in each row of a table."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mi_copula._base.errors import DataError
from mi_copula._expressions.functions import FUNCTIONS
from mi_copula._expressions.logic import COMPARISONS
from mi_copula._expressions.parser import parse_tokens
from mi_copula._expressions.tokens import Labels, tokenize
from mi_copula._expressions.tree import Call, Column, Constant, Node, columns_of


@dataclass(frozen=True)
class Expression:
    """Arithmetic or a condition on columns."""

    text: str
    tree: Node

    @classmethod
    def parse(cls, text: Any, labels: Sequence[Hashable]) -> "Expression":
        """Read `text`, in which `labels` are the columns."""
        if not isinstance(text, str):
            raise DataError(f"Expected an expression as text, such as 'visit == 7', not {text!r}.")
        known = Labels(labels)
        return cls(text, parse_tokens(list(tokenize(text, known)), known, text))

    @property
    def columns(self) -> list[Hashable]:
        """The labels of the columns that it uses."""
        return columns_of(self.tree)

    def evaluate(self, columns: Any, *, as_pandas: bool = False) -> Any:
        """The value, given the columns by label, with their rows numbered from 0.

        A comparison with a gap is unknown, as in R; or `as_pandas` has it, where NaN is unequal
        to everything.
        """
        return Interpreter(self.text, columns, {}, as_pandas).run(self.tree)


@dataclass(frozen=True)
class Interpreter:
    """Evaluates the parts of an expression on some rows."""

    text: str
    columns: Any
    learned: Mapping[Call, Any]
    """What has been learned from other rows for calls such as center(x)."""
    as_pandas: bool = False

    def run(self, node: Node, method: str = "transform") -> Any:
        """The value of `node`. If it is in `learned`, the result of that object's `method`."""
        try:
            with np.errstate(all="ignore"):
                return self._value(node, method)
        except RecursionError:
            raise DataError(f"{self.text[:40]!r}... is too long to evaluate.") from None
        except (
            TypeError,
            ValueError,
            IndexError,
            ArithmeticError,
            AttributeError,
            patsy.PatsyError,
        ) as error:
            cause = str(getattr(error, "message", error)).rstrip(".")
            raise DataError(f"Cannot evaluate {self.text!r}: {cause}.") from error

    def _value(self, node: Node, method: str = "transform") -> Any:
        if isinstance(node, Column):
            return self.columns[node.label]
        if isinstance(node, Constant):
            return node.value
        values = list(map(self._value, node.arguments))
        keywords = {name: self._value(value) for name, value in node.keywords}
        if self.learned and node in self.learned:
            return getattr(self.learned[node], method)(*values, **keywords)
        found = FUNCTIONS[node.function](*values, **keywords)
        if node.function in COMPARISONS and not self.as_pandas:
            for side in values:
                if isinstance(side, pd.Series) and side.hasnans:
                    found = found.astype("boolean").mask(side.isna())
        return found
