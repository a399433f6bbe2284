"""The predictive distribution of each gap, summarised.

Given the parameters and the row's class and other latents, a gap's latent is normal. That normal is
integrated on a grid, so only the parameters, and any latents behind intervals, are simulated.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from mi_copula._base.arrays import Array, Floats, Ints
from mi_copula._base.parallel import Workers
from mi_copula._base.seeds import PREDICTING, generator
from mi_copula._copula.latents.whole_rows import gap_moments
from mi_copula._data.columns.coding import TimeCoding
from mi_copula._data.columns.schema import MOST_LEVELS, Column
from mi_copula._data.stacks.stack import ROW, free_name, store_index, variable_names
from mi_copula._data.storage import to_array
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._data.tables.panel import Panel
from mi_copula._imputation.cluster_mates import with_mates
from mi_copula._imputation.drawing.cluster_effects import with_effects
from mi_copula._imputation.drawing.gap_latents import of_clusters
from mi_copula._imputation.drawing.incomplete_rows import IncompleteRows, incomplete_in_order
from mi_copula._imputation.drawing.pieces import Cohort
from mi_copula._imputation.drawing.simulated_gaps import simulate_ruled
from mi_copula._imputation.fitted import Fitted
from mi_copula._imputation.new_rows import by_model
from mi_copula._inference.draws import ClusterValues, Draws
from mi_copula._model.limits import MOST_DENSE_LATENTS
from mi_copula._model.specification import Response
from mi_copula._rules.kinds import Helper

STATISTICS = ("mean", "median", "sd", "lower", "upper", "mode", "probability")
_CELLS_AT_ONCE, _FEWEST_ROWS, _RULED_ROWS = 20_000, 40, 5000
_FINE_GRID = np.linspace(-8.0, 8.0, 801)
# Parameter draws, and grid points for each; fewer where gaps are many and parameters well known.
_EFFORT, _EFFORT_LARGE, _LARGE = (400, 10), (40, 10), 20_000


def predict_gaps(fitted: Fitted, table: EncodedTable, level: float, workers: Workers) -> xr.Dataset:
    """The Dataset of `Model.predict`."""
    columns, frame, numbers = fitted.specification.schema.columns, table.frame, table.numbers
    helpers = {rule.column for rule in fitted.settings.rules.of(Helper)}
    shown = [k for k, c in enumerate(columns) if c.kind != "carried" and c.label not in helpers]
    incomplete = [k for k in shown if frame[columns[k].label].isna().any()]
    found = {k: np.full((len(STATISTICS), len(frame)), np.nan) for k in incomplete}
    for k in incomplete:
        if columns[k].kind == "constant" and not columns[k].rule:
            value = columns[k].support.low
            found[k][:, np.isnan(numbers[k])] = np.array(
                [[value, value, 0, value, value, value, 1]]
            ).T
    for model, rows in by_model(fitted, numbers, workers):
        clusters = _predict_clusters(model, table, level, found, workers)
        _predict_rows(model, clusters, numbers, rows, level, found, workers)
        if model.settings.rules:
            _predict_ruled(model, clusters, table, rows, level, found, workers)

    variables = {name: np.full((len(frame), len(incomplete)), np.nan) for name in STATISTICS}
    variables["mode"] = variables["mode"].astype(object)
    for place, k in enumerate(incomplete):
        for name, values in zip(STATISTICS, found[k], strict=True):
            variables[name][:, place] = _presented(name, values, columns[k])
    names = variable_names([column.label for column in columns])
    coords = store_index(frame.index, {ROW, "column", *STATISTICS})[0]
    wide = xr.Dataset(
        {name: ((ROW, "column"), values) for name, values in variables.items()},
        {**coords, "column": np.array([names[k] for k in incomplete], object)},
        {"level": level},
    )
    return _by_visit(wide, table.panel, frame.index) if table.panel else wide


def _by_visit(wide: xr.Dataset, panel: Panel, subjects: pd.Index) -> xr.Dataset:
    """The predictions along (subject, visit, column)."""
    taken, incomplete = {"column", *STATISTICS}, set(wide["column"].values)
    subject = free_name(str(panel.id[0]) if len(panel.id) == 1 else "subject", taken)
    time = free_name(str(panel.time), taken)
    sources = {
        k: (str(k),) * len(panel.visits) for k in (*panel.constants, *panel.others)
    } | panel.by_visit
    sources = {str(label): names for label, names in sources.items() if incomplete & set(names)}
    names = np.array(list(sources.values()), object).reshape(-1, len(panel.visits)).T
    found = wide.reindex(column=pd.unique(names.ravel()))
    places = found.get_index("column").get_indexer(names.ravel()).reshape(names.shape)
    labels = to_array(subjects.to_series()) if subjects.nlevels == 1 else np.arange(len(subjects))
    return xr.Dataset(
        {name: ((subject, time, "column"), found[name].values[:, places]) for name in STATISTICS},
        {subject: labels, time: panel.visits, "column": np.array(list(sources), object)},
        wide.attrs,
    )


def _presented(name: str, values: Floats, column: Column) -> Array:
    """The mode as a value of the column, and times as seconds."""
    known, coding = ~np.isnan(values), column.coding
    if isinstance(coding, TimeCoding) and name != "probability":
        return coding.seconds(values, is_spread=name == "sd")
    if name == "mode":
        values = values.astype(object)
        values[known] = coding.decode(values[known].astype(float), np.dtype(object))
    return values


def _predict_clusters(
    fitted: Fitted, table: EncodedTable, level: float, found: dict[int, Floats], workers: Workers
) -> ClusterValues | None:
    """The clusters' own columns are simulated, with the effects that the rows then need."""
    specification, posterior, seed = fitted.specification, fitted.posterior, fitted.settings.seed
    columns, numbers = specification.schema.columns, table.numbers
    for k in (k for k in found if columns[k].level):
        known = table.frame[columns[k].label].isna().to_numpy() & ~np.isnan(numbers[k])
        found[k][:, known] = (
            _of_values(numbers[k, known][None], columns[k], level) if known.any() else 0
        )
    if posterior is None or specification.clustering is None:
        return None
    draws = posterior.draws.spread_out(_effort(fitted)[0], generator(seed, PREDICTING))
    known = with_mates(fitted, table)
    draws = with_effects(specification, draws, known, posterior.passes, seed, workers)
    for piece in of_clusters(specification, numbers, Cohort(np.arange(len(numbers.T)), draws, ())):
        if (k := piece.response.column) in found:
            found[k][:, piece.rows] = _of_values(piece.values(), columns[k], level)
    return draws.clusters


def _predict_rows(
    fitted: Fitted,
    clusters: ClusterValues | None,
    numbers: Floats,
    rows: Ints,
    level: float,
    found: dict[int, Floats],
    workers: Workers,
) -> None:
    specification, posterior = fitted.specification, fitted.posterior
    if posterior is None or not len(rows := incomplete_in_order(specification, numbers, rows)):
        return
    rng, passes = generator(fitted.settings.seed, PREDICTING), posterior.passes
    count, points = _effort(fitted)
    chosen = replace(posterior.draws.spread_out(count, rng), clusters=clusters)
    strata = specification.stratum_of(numbers)
    # Each draw gets its own share of one evenly spaced normal sample, mirrored about zero.
    half = ndtri((rng.permutation(count * points // 2) + 0.5) / (count * points)).reshape(count, -1)
    grid = np.hstack([half, -half]) / np.sqrt(np.mean(half**2))

    def predict_part(task: tuple[Ints, np.random.Generator]) -> None:
        incomplete, draws = (
            IncompleteRows(specification, numbers, task[0]),
            chosen.stratum(strata[task[0][0]]),
        )
        closed = incomplete.exact and posterior.convergence is None
        moments = [
            _moments(incomplete, draws, d, 0 if closed else passes, task[1])
            for d in range(1 if closed else count)
        ]
        for response in specification.responses:
            gaps = incomplete.rows[incomplete.gaps[response.first]]
            if len(gaps) and response.column in found:
                column = specification.schema.columns[response.column]
                own = np.array(
                    [[incomplete.in_gaps(response, part) for part in m] for m in moments]
                )
                summary = _summarise(
                    incomplete, response, draws, own, None if closed else grid, level
                )
                discrete = column.kind in ("binary", "ordinal", "nominal")
                discrete &= fitted.settings.margins[column.label] in ("auto", "empirical")
                found[response.column][: 7 if discrete else 5, gaps] = summary[
                    : 7 if discrete else 5
                ]

    size = max(_CELLS_AT_ONCE // max(len(chosen.knots[0]), 8), _FEWEST_ROWS)
    alike = [rows[strata[rows] == g] for g in range(specification.strata)]
    parts = [own[start : start + size] for own in alike for start in range(0, len(own), size)]
    workers.map(predict_part, zip(parts, rng.spawn(len(parts)), strict=True))


def _predict_ruled(
    fitted: Fitted,
    clusters: ClusterValues | None,
    table: EncodedTable,
    rows: Ints,
    level: float,
    found: dict[int, Floats],
    workers: Workers,
) -> None:
    """Columns under rules are simulated. A cell that may not apply is predicted as if it does."""
    columns, count = fitted.specification.schema.columns, _effort(fitted)[0]
    for part in np.array_split(rows, -(-len(rows) // _RULED_ROWS)):
        drawn, finals = simulate_ruled(fitted, clusters, table.numbers[:, part], count, workers)
        for k in finals.keys() & found.keys():
            values = np.tile(table.numbers[k, part], (count, 1))
            values[:, drawn] = finals[k]
            gaps = table.frame[columns[k].label].isna().to_numpy()[part]
            found[k][:, part], wanted = np.nan, gaps & ~np.isnan(values).all(axis=0)
            if wanted.any():
                found[k][:, part[wanted]] = _of_values(values[:, wanted], columns[k], level)


def _of_values(values: Floats, column: Column, level: float) -> Floats:
    """The `STATISTICS` of draws of shape (draws, gaps), some of which may be empty."""
    summary = np.full((len(STATISTICS), values.shape[1]), np.nan)
    if column.has_order:
        shares = 0.5, 0.5 - level / 2, 0.5 + level / 2
        summary[[1, 3, 4]] = np.nanquantile(values, shares, axis=0, method="inverted_cdf")
        summary[[0, 2]] = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    levels = np.unique(values[~np.isnan(values)])
    if column.kind in ("binary", "ordinal", "nominal") and len(levels) <= MOST_LEVELS:
        counts = np.array([np.sum(values == each, axis=0) for each in levels])
        summary[5:] = levels[counts.argmax(axis=0)], counts.max(axis=0) / counts.sum(axis=0)
    return summary


def _effort(fitted: Fitted) -> tuple[int, int]:
    is_wide = len(fitted.specification.by_latent) > MOST_DENSE_LATENTS
    return _EFFORT if fitted.profile.rows < _LARGE and not is_wide else _EFFORT_LARGE


def _moments(
    incomplete: IncompleteRows, draws: Draws, draw: int, passes: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The mean and sd of each gap's latent. Where it is not normal, a draw with sd 0."""
    drawn = incomplete.draw(draws, draw, passes, rng) if passes else incomplete.known(draws, draw)
    drawn = drawn._replace(table=drawn.table.astype(float))
    means, sds = drawn.table[-len(incomplete.gaps) :].copy(), np.zeros(incomplete.gaps.shape)
    if drawn.moments:
        normal = incomplete.cells.rivals[:, 1:] == 0
        normal = normal & np.isnan(incomplete.cells.lower)
        means, sds = np.where(normal, drawn.moments[0], means), normal * drawn.moments[1][:, None]
    elif draws.association is None:
        gap_moments(incomplete.cells, drawn.forms, drawn.labels, drawn.table, means, sds)
    if passes:
        moved = incomplete.keep_inside(draws, draw, drawn)
        means[moved], sds[moved] = drawn.table[-len(means) :][moved], 0.0
    return means, sds


def _summarise(
    incomplete: IncompleteRows,
    response: Response,
    draws: Draws,
    moments: Floats,
    grid: Floats | None,
    level: float,
) -> Floats:
    """The `STATISTICS` of each gap, from `moments` of shape (draws, 2, latents, gaps)."""

    def values_at(draw: int, scores: Floats) -> Floats:
        means, sds = moments[draw, :, :, :, None]
        return incomplete.values(response, means + sds * scores, draws.knots[draw])

    shares = np.array([0.5, 0.5 - level / 2, 0.5 + level / 2])
    if grid is None:
        values, weights = values_at(0, _FINE_GRID), np.exp(-0.5 * _FINE_GRID**2)
        median, lower, upper = values_at(0, ndtri(shares)).T
    else:
        values = np.hstack([values_at(draw, scores) for draw, scores in enumerate(grid)])
        weights = np.ones(values.shape[1])
        median, lower, upper = np.quantile(values, shares, axis=1, method="inverted_cdf")
    weights /= weights.sum()
    mean = values @ weights
    summary = np.full((len(STATISTICS), len(values)), np.nan)
    if incomplete.column_of(response).has_order:
        summary[:5] = mean, median, np.sqrt((values - mean[:, None]) ** 2 @ weights), lower, upper
    levels = getattr(response.margin, "levels", ())
    if 0 < len(levels) <= MOST_LEVELS:
        chances = np.array([(values == each) @ weights for each in levels])
        summary[5:] = np.asarray(levels)[chances.argmax(axis=0)], chances.max(axis=0)
    return summary
