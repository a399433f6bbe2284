"""The plot of a sensitivity analysis."""

from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._diagnostics.plots.canvas import IMPUTED, OBSERVED, axes, plain

_UNIMPUTED = "complete cases", "MMRM"


def sensitivity(result: pd.DataFrame, *, ax: Any = None) -> Any:
    """The effect and its interval under each analysis.

    Parameters
    ----------
    result
        From `sensitivity`, or some of its rows.
    ax
        The axes to draw on; by default a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not {"term", "delta", "conf_low"} <= set(getattr(result, "columns", ())):
        raise DataError("Give the table from `sensitivity`.")
    terms = list(dict.fromkeys(result["term"]))
    ax, ticks, place = axes(ax, 8, 1.2 + 0.3 * (len(result) + len(terms))), {}, 0
    ax.axvline(0, color="grey", lw=0.8)
    beside = {"transform": ax.get_yaxis_transform(), "va": "center", "fontsize": "small"}
    for term in terms:
        if len(terms) > 1:
            ax.text(0.01, place, plain(term), **beside, weight="bold", backgroundcolor="white")
            place += 1
        for row in result[result["term"] == term].itertuples():
            is_tip = not np.isnan(row.delta)
            colour = IMPUTED if is_tip else "dimgrey" if row.Index in _UNIMPUTED else OBSERVED
            ax.hlines(place, row.conf_low, row.conf_high, color=colour)
            ax.plot(row.estimate, place, "s", color=colour, ms=5)
            text = f"{row.estimate:#.3g} ({row.conf_low:#.3g} to {row.conf_high:#.3g})"
            ax.text(1.02, place, "none found" if np.isnan(row.estimate) else text, **beside)
            ticks[place] = plain(row.Index) + f", delta = {row.delta:.3g}" * is_tip
            place += 1
    ax.set_yticks(list(ticks), list(ticks.values()))
    level = f"{100 * result.level:g}% " if hasattr(result, "tipping") else ""
    what = plain(terms[0]) if len(terms) == 1 else "difference"
    ax.set(ylim=(place - 0.4, -0.6), xlabel=f"{what}, with its {level}interval")
    return ax
