"""Plots of what a model and an analysis found."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from mi_copula._base.errors import DataError
from mi_copula._data.columns.roles import column_list
from mi_copula._diagnostics.plots.canvas import OBSERVED, axes, name_delta, name_ticks
from mi_copula._imputation.describing.parameters import parameter_dataset
from mi_copula._imputation.model import Model
from mi_copula._model.limits import MOST_DENSE_LATENTS
from mi_copula._pooling.exports.cells import with_interval
from mi_copula._pooling.result import Pooled

_MOST_PRINTED = 12


def correlation(model: Model, *, ax: Any = None) -> Any:
    """The posterior mean of the latent correlation matrix, given the complete columns.

    Parameters
    ----------
    model
        A fitted model.
    ax
        The axes to draw on; by default a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if (matrix := parameter_dataset(model._fitted).get("correlation")) is None:
        raise DataError(f"A model of over {MOST_DENSE_LATENTS} latents has no matrix to draw.")
    matrix = matrix.mean([dim for dim in ("chain", "draw", "arm") if dim in matrix.dims])
    size = len(matrix)
    side = max(3.8, 1.5 + 0.24 * size, (1.5 + 0.5 * size) * (size <= _MOST_PRINTED))
    ax = axes(ax, side + 1.2, side)
    image = ax.imshow(matrix.values, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label="latent correlation")
    for axis in ax.xaxis, ax.yaxis:
        name_ticks(axis, matrix["column"].values)
    for (i, j), value in np.ndenumerate(matrix.values) if size <= _MOST_PRINTED else ():
        ink = "white" if abs(value) > 0.6 else "black"
        ax.text(j, i, f"{value:.2f}", ha="center", va="center", color=ink, fontsize="small")
    return ax


def forest(
    result: Pooled,
    terms: Iterable[Hashable] | None = None,
    *,
    level: float = 0.95,
    exponentiate: bool = False,
    ax: Any = None,
) -> Any:
    """Pooled estimates with their confidence intervals.

    Parameters
    ----------
    result
        From `pool`.
    terms
        By default all but the intercept.
    level
        The coverage of the intervals.
    exponentiate
        Show odds, rate or hazard ratios, on a logarithmic axis.
    ax
        The axes to draw on; by default a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = result.to_frame(level, exponentiate=exponentiate)
    usual = [term for term in table.index if term not in ("Intercept", "const")] or table.index
    table = table.loc[list(column_list("terms", usual if terms is None else terms, table.index))]
    ax, places = axes(ax, 8, 1.2 + 0.3 * len(table)), np.arange(len(table))
    ax.axvline(float(exponentiate), color="grey", lw=0.8)
    ax.hlines(places, table["conf_low"], table["conf_high"], color=OBSERVED)
    ax.plot(table["estimate"], places, "s", color=OBSERVED, ms=5)
    name_ticks(
        ax.yaxis, [": ".join(map(str, t)) if isinstance(t, tuple) else t for t in table.index]
    )
    for place, text in enumerate(with_interval(table, exponentiate) if len(table) <= 60 else ()):
        ax.text(
            1.02, place, text, transform=ax.get_yaxis_transform(), va="center", fontsize="small"
        )
    if exponentiate:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("{x:g}" if np.ptp(np.log10(ax.get_xlim())) < 1 else "")
    kind = "ratio" if exponentiate else "estimate"
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel=f"pooled {kind} and {100 * level:g}% interval")
    name_delta(ax, result._delta_scale)
    return ax
