"""P-values, which are never 0 however strong the evidence."""

from typing import Any

import numpy as np

_SMALLEST = 1e-300


def above_zero(p_values: Any) -> Any:
    """The p-values, with a floor in place of underflow."""
    return np.maximum(p_values, _SMALLEST)


def format_p(p_value: float, equals: str = "") -> str:
    """Three digits, after `equals` unless the value is only known to be below the floor."""
    if p_value <= _SMALLEST:
        return f"< {_SMALLEST:g}" if equals else f"<{_SMALLEST:g}"
    return f"{equals}{p_value:.3g}"
