"""Expressions as the factors from which patsy builds a design matrix."""

from typing import Any

import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._data.storage import to_array
from mi_copula._expressions.expression import Expression, Interpreter
from mi_copula._expressions.functions import FUNCTIONS, is_learned
from mi_copula._expressions.tree import Call, walk


class Factor:
    """Follows patsy's protocol. Calls such as center(x) learn from the rows, innermost first."""

    origin = None

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        calls = [n for n in walk(expression.tree) if isinstance(n, Call) and is_learned(n.function)]
        self._learning = list(dict.fromkeys(reversed(calls)))

    def name(self) -> str:
        """The factor's part of the name of a term."""
        return self.expression.text

    def memorize_passes_needed(self, state: dict[Call, Any], _: Any) -> int:
        """One pass over the rows for each call that learns."""
        for call in self._learning:
            state[call] = FUNCTIONS[call.function].__patsy_stateful_transform__()  # type: ignore[attr-defined]
        return len(self._learning)

    def memorize_chunk(self, state: dict[Call, Any], which: int, columns: Any) -> None:
        """Show some rows to one of those calls."""
        Interpreter(self.name(), columns, state).run(self._learning[which], "memorize_chunk")

    def memorize_finish(self, state: dict[Call, Any], which: int) -> None:
        """Settle what it has learned."""
        try:
            state[self._learning[which]].memorize_finish()
        except (TypeError, ValueError) as error:
            raise DataError(f"Cannot evaluate {self.name()!r}: {error}.") from error

    def eval(self, state: dict[Call, Any], columns: Any) -> Any:
        """The factor's values, in a type that patsy knows."""
        values = Interpreter(self.name(), columns, state).run(self.expression.tree)
        if not isinstance(values, pd.Series) or hasattr(values, "cat"):
            return values
        if values.dtype.kind in "Mm":
            raise DataError(
                f"{self.name()!r} holds times. Add it to the stack as a number, such as days "
                "since a start, and use that."
            )
        if values.dtype.kind != "f" and values.hasnans:
            raise DataError(f"The term {self.name()!r} is not defined in every row.")
        return pd.Series(to_array(values))
