"""Plots of a table's gaps and of what was imputed into them."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import DataError, require_count, require_level
from mi_copula._base.shares import percent
from mi_copula._data.columns.coding import LabelCoding, choose_coding
from mi_copula._data.columns.roles import column_list
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.measures import Measures
from mi_copula._diagnostics.gaps import patterns
from mi_copula._diagnostics.plots.canvas import (
    FAINT,
    IMPUTED,
    OBSERVED,
    axes,
    legend,
    name_delta,
    name_ticks,
    plain,
)

_MOST_CELLS = 500_000


def missingness(data: Any, *, most: int = 20, ax: Any = None) -> Any:
    """The commonest patterns of gaps, and each column's share of gaps.

    Parameters
    ----------
    data
        A table, as for `fit`.
    most
        How many patterns to show.
    ax
        The axes to draw on; by default a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_count("most", most)
    table = patterns(data)
    counts, shown = table.index.get_level_values("rows").to_numpy(), table.iloc[:most]
    ax = axes(ax, 3.5 + 0.25 * max(table.shape[1], 10), 2.4 + 0.22 * len(shown))
    edges = np.arange(table.shape[1] + 1) - 0.5, np.arange(len(shown) + 1) - 0.5
    from matplotlib.colors import ListedColormap

    colours = ListedColormap([FAINT, IMPUTED])
    ax.pcolormesh(
        *edges, shown.to_numpy(), cmap=colours, vmin=0, vmax=1, edgecolors="white", lw=0.5
    )
    shares = counts @ table.to_numpy() / counts.sum()
    name_ticks(
        ax.xaxis,
        [f"{str(k)[:24]} ({percent(share)})" for k, share in zip(table, shares, strict=True)],
    )
    name_ticks(ax.yaxis, [f"{count:,}" for count in counts[:most]])
    rest = f"; {counts[most:].sum():,} rows have rarer ones" if len(table) > most else ""
    ax.set(
        ylim=(len(shown) - 0.5, -0.5),
        ylabel="rows with the pattern",
        xlabel="column (share missing)",
    )
    ax.set_title(f"Patterns of gaps, in orange{rest}", loc="left", fontsize="medium")
    return ax


def _numbers(frames: Frames, labels: list[Hashable]) -> tuple[Floats, Bools, Any]:
    """Columns as numbers (columns, m, rows), their gaps, and the categories that they stand for."""
    m = int(np.clip(_MOST_CELLS // len(frames.rows([0], labels[:1])), 1, len(frames)))
    filled, gaps = frames.rows(range(m), labels), frames.rows([0], labels, reopen=True).isna()
    coding = choose_coding(pd.concat([filled[label] for label in labels]))
    if coding is None:
        raise DataError(f"Column {labels[0]!r} holds neither numbers nor categories.")
    numbers = np.array([coding.encode(filled[label]).reshape(m, -1) for label in labels])
    return (
        numbers,
        gaps[labels].to_numpy().T,
        coding.labels if isinstance(coding, LabelCoding) else None,
    )


def distributions(
    stack: xr.Dataset, columns: Hashable | Iterable[Hashable] | None = None, *, ax: Any = None
) -> Any:
    """Observed against imputed values. Under dropout they should differ, but plausibly.

    One column is shown in its own units. Several are shown as box plots in observed sds, with
    whiskers at 2.5% and 97.5%; categories count as their places.

    Parameters
    ----------
    stack
        A stack from `impute`.
    columns
        One or several; by default all that were imputed.
    ax
        The axes to draw on; by default a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    frames = Frames(stack)
    known = pd.Index(frames.imputed_labels, tupleize_cols=False)
    labels = column_list("columns", known if columns is None else columns, known)
    if not labels:
        raise DataError("Nothing was imputed, so there is nothing to compare.")
    if len(labels) == 1:
        ax = _one_distribution(frames, labels[0], axes(ax, 6, 3.6))
        return name_delta(ax, stack.attrs.get("delta_scale"))
    ax = axes(ax, 7, 1.6 + 0.34 * len(labels))
    for place, label in enumerate(labels):
        (values,), (gaps,), _ = _numbers(frames, [label])
        observed = values[0, ~gaps] if not gaps.all() else values.ravel()
        for name, part, colour, shift in (
            ("observed", observed, OBSERVED, -0.17),
            ("imputed", values[:, gaps], IMPUTED, 0.17),
        ):
            marks = np.quantile(part, [0.025, 0.25, 0.5, 0.75, 0.975])
            marks, y = (marks - observed.mean()) / (observed.std() or 1.0), [place + shift] * 2
            ax.plot(marks[[0, 4]], y, color=colour, lw=1)
            ax.plot(
                marks[[1, 3]],
                y,
                color=colour,
                lw=6,
                solid_capstyle="butt",
                label=None if place else name,
            )
            ax.plot(marks[2], y[0], "o", ms=4, mfc="white", mec=colour)
    name_ticks(ax.yaxis, labels)
    ax.set(ylim=(len(labels) - 0.4, -0.6), xlabel="sds from the observed mean")
    legend(ax)
    return name_delta(ax, stack.attrs.get("delta_scale"))


def _one_distribution(frames: Frames, label: Hashable, ax: Any) -> Any:
    (values,), (gaps,), categories = _numbers(frames, [label])
    observed, imputed, levels = values[0, ~gaps], values[:, gaps], np.unique(values)
    parts = ("observed", observed, OBSERVED, -0.2), ("imputed", imputed, IMPUTED, 0.2)
    if categories is not None or len(levels) <= 12:
        for name, part, colour, shift in parts:
            shares = [np.sum(part == level) / max(part.size, 1) for level in levels]
            ax.bar(np.arange(len(levels)) + shift, shares, 0.4, color=colour, label=name)
        name_ticks(ax.xaxis, [categories[int(v)] if categories else f"{v:g}" for v in levels])
        ax.set_ylabel("share")
    else:
        steps = np.linspace(0, 1, 201)
        for i, draw in enumerate(imputed[:20]):
            name = "" if i else "imputed, one line per dataset"
            ax.plot(np.quantile(draw, steps), steps, color=IMPUTED, lw=0.8, alpha=0.5, label=name)
        if len(observed):
            ax.plot(np.quantile(observed, steps), steps, color=OBSERVED, lw=2, label="observed")
        ax.set_ylabel("share at or below")
    ax.set_xlabel(plain(label))
    legend(ax)
    return ax


def trajectories(
    stack: xr.Dataset,
    repeated: Iterable[Hashable] | None = None,
    *,
    subjects: int | Iterable[Hashable] = 4,
    level: float = 0.8,
    ax: Any = None,
) -> Any:
    """Some subjects' observed values, with a fan over their imputed ones.

    Parameters
    ----------
    stack
        A stack from `impute`.
    repeated
        The visits in time order or, for long data, the outcome; by default those of the fit.
    subjects
        Their labels, or how many to pick, from low to high, among those with gaps.
    level
        The share of imputations within a fan.
    ax
        The axes to draw on; by default a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_level(level)
    measures = Measures(stack, repeated, "repeated")
    labels, index = list(measures.visits), measures.subjects
    values, gaps, categories = _numbers(measures.frames, measures.labels)
    if measures.is_long:
        values = np.moveaxis(values.reshape(-1, len(index), len(labels)), 2, 0)
        gaps = gaps.reshape(len(index), len(labels)).T
    ax, visits = axes(ax, max(6.5, 2 + 0.25 * len(labels)), 4.2), np.arange(len(labels))
    ax.plot(visits, np.where(gaps, np.nan, values[:, 0])[:, :300], color=FAINT, lw=0.6, zorder=0)
    for k, row in enumerate(_pick(subjects, index, values, gaps)):
        low, middle, high = np.quantile(
            values[..., row], [0.5 - level / 2, 0.5, 0.5 + level / 2], axis=1
        )
        colour, seen = f"C{k % 10}", np.where(gaps[:, row], np.nan, middle)
        ax.fill_between(visits, low, high, color=colour, alpha=0.18, lw=0)
        ax.plot(visits, middle, ":", color=colour)
        ax.plot(visits, seen, "o-", color=colour, ms=4, label=plain(index[row]))
    name_ticks(ax.xaxis, labels)
    if measures.is_long:
        ax.set(xlabel=plain(measures.visits.name), ylabel=plain(measures.labels[0]))
    if categories is not None:
        name_ticks(ax.yaxis, categories)
    ax.set_title(
        f"Observed (solid), and imputed median with {level:.0%} fan", loc="left", fontsize="medium"
    )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(title="subject", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return name_delta(ax, stack.attrs.get("delta_scale"))


def _pick(subjects: Any, index: pd.Index, values: Floats, gaps: Bools) -> list[int]:
    if not isinstance(subjects, int):
        return [list(index).index(label) for label in column_list("subjects", subjects, index)]
    require_count("subjects", subjects)
    rows = np.flatnonzero(np.any(gaps, axis=0) & ~np.all(gaps, axis=0))
    rows = rows[np.argsort(values[..., rows].mean(axis=(0, 1)))]
    places = ((np.arange(subjects) + 0.5) / subjects * len(rows)).astype(int)
    return rows[np.unique(places)].tolist() if len(rows) else []
