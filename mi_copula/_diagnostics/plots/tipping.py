"""The plot of a tipping-point analysis."""

from typing import Any

from mi_copula._diagnostics.plots.canvas import IMPUTED, OBSERVED, axes, legend, plain
from mi_copula._trials.tipping import TippingPoint


def tipping(result: TippingPoint, *, ax: Any = None) -> Any:
    """The effect against one arm's delta, or a map of significance over two arms' deltas.

    Parameters
    ----------
    result
        From `tipping_point`.
    ax
        The axes to draw on; by default a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table, ax = result.table, axes(ax, 6.5, 4.4)
    labels = [f"delta in {plain(arm)}, in {result.scale}" for arm in table.index.names]
    if len(labels) == 1:
        band = f"{100 * result.level:g}% interval"
        ax.axhline(0, color="grey", lw=0.8)
        ax.fill_between(table.index, table["conf_low"], table["conf_high"], alpha=0.2, label=band)
        ax.plot(table["estimate"], "o-", color=OBSERVED, ms=4, label="estimate")
        points = result.crossings.iloc[:, :1].to_numpy(float).ravel()
        for k, point in enumerate(points):
            name = "" if k else f"tips at {' and '.join(f'{each:.3g}' for each in points)}"
            ax.axvline(point, color=IMPUTED, ls="--", label=name)
        ax.set(xlabel=labels[0], ylabel=plain(result.term))
    else:
        alpha, square = 1 - result.level, table["p_value"].unstack(0)
        from matplotlib.colors import TwoSlopeNorm

        shades = {"cmap": "RdGy", "norm": TwoSlopeNorm(alpha, 0, 1), "shading": "nearest"}
        image = ax.pcolormesh(square.columns, square.index, square, alpha=0.7, **shades)
        ticks = [0, alpha, 0.5, 1]
        ax.figure.colorbar(image, ax=ax, ticks=ticks, label=f"p-value of {plain(result.term)}")
        curves = result.crossings.groupby(["end", "becomes"]) if len(result.crossings) else ()
        for k, (_, curve) in enumerate(curves):
            name = "" if k else f"p = {alpha:.3g}"
            ax.plot(curve.iloc[:, 0], curve.iloc[:, 1], "ko-", ms=4, label=name)
        ax.set(xlabel=labels[0], ylabel=labels[1])
    if ax.get_legend_handles_labels()[0]:
        legend(ax)
    return ax
