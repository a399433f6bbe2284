"""What the plots share."""

import contextlib
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

# Blue and vermilion stay apart for readers with any common colour blindness.
OBSERVED, IMPUTED, FAINT = "#0072B2", "#D55E00", "#E8E8E8"
_LONGEST_LABEL = 32
_DETACHED = ContextVar("detached", default=False)


@contextlib.contextmanager
def detached() -> Iterator[None]:
    """Within this block, new figures are for saving: pyplot neither shows nor keeps them."""
    token = _DETACHED.set(True)
    try:
        yield
    finally:
        _DETACHED.reset(token)


def axes(ax: Any, width: float, height: float) -> Any:
    """The caller's axes, or those of a new figure. Sizes are in inches."""
    if ax is None:
        if _DETACHED.get():
            from matplotlib.figure import Figure as new_figure
        else:
            from matplotlib.pyplot import figure as new_figure  # type: ignore[assignment]
        ax = new_figure(figsize=(min(width, 16), min(height, 16)), layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(label: object) -> str:
    """A label that matplotlib will not read as mathematics, and that leaves room for the plot."""
    text = str(label)
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")


def name_ticks(axis: Any, labels: Iterable[object], most: int = 60) -> None:
    """Label the places 0, 1, ... of `axis`: every one, or an even choice of `most`."""
    texts = [plain(label) for label in labels]
    step = -(-len(texts) // most)
    upright = axis.axis_name == "x" and sum(map(len, texts[::step])) + 2 * len(texts) > 60
    axis.set_ticks(range(0, len(texts), step), texts[::step], rotation=90 * upright)


def name_delta(ax: Any, unit: str | None) -> Any:
    """Say below the plot that its values were shifted, if they were."""
    if unit:
        ax.set_xlabel(f"{ax.get_xlabel()}\nafter a delta in {unit.replace('$', '')}".strip())
    return ax


def legend(ax: Any) -> None:
    """A legend above the plot, where it hides nothing."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0.2)
