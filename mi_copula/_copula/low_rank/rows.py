"""Draws of the factors and the latents of some rows. Large products go to BLAS."""

import functools

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.latents.cells import Cells
from mi_copula._copula.latents.whole_rows import start_latents
from mi_copula._copula.low_rank.factors import move_factors
from mi_copula._copula.low_rank.network import Graph, Network
from mi_copula._copula.low_rank.steps import Rows, draw_cells, mark_counting

_PRODUCTS_AT_ONCE = 4_000_000
_triangle = functools.cache(np.tril_indices)


def start_rows(cells: Cells, knots: Floats, design: Floats, rank: int) -> Rows:
    """Latents that fit the cells, with factors of 0. The residuals are not yet known."""
    regressors = np.zeros((len(design) + rank, design.shape[1]), np.float32)
    regressors[: len(design)] = design
    rows = Rows(regressors, *np.zeros((3, *cells.lower.shape), np.float32))
    start_latents(cells, knots, rows.latents)
    return rows


def counted_products(counts: Floats, values: Floats) -> Floats:
    """For each row of `counts`, the lower triangle of the weighted Gram matrix of `values`."""
    left, right = _triangle(len(values))
    sums, size = (
        np.zeros((len(counts), len(left)), np.float32),
        _PRODUCTS_AT_ONCE // (len(left) + 1),
    )
    for start in range(0, values.shape[1], size):
        part = values[:, start : start + size]
        sums += counts[:, start : start + size] @ (part[left] * part[right]).T
    return sums


def factor_precisions(network: Network, rows: Rows, terms: int) -> Floats:
    """What each row's cells add to the precision of its factors."""
    scaled = network.weights[:, terms:].T / np.sqrt(network.variances, dtype=np.float32)
    return counted_products(rows.counts.T, scaled)


def draw_factors(
    rng: np.random.Generator,
    cells: Cells,
    graph: Graph,
    network: Network,
    rows: Rows,
    terms: int,
    precisions: Floats,
) -> None:
    """And the gaps that count. This leaves the residuals and the other gaps out of date."""
    np.multiply(rows.residuals, rows.counts, out=rows.residuals)
    scaled = network.weights[:, terms:] / network.variances.astype(np.float32)[:, None]
    move_factors(rng, cells, graph, network, rows, precisions, rows.residuals.T @ scaled)


def draw_rows(
    rng: np.random.Generator,
    cells: Cells,
    knots: Floats,
    graph: Graph,
    network: Network,
    design: Floats,
    passes: int,
) -> tuple[Floats, tuple[Floats, Floats]]:
    """The (p, n) latents, with their conditional means and the p sds about those."""
    terms = len(design)
    rows = start_rows(cells, knots, design, network.weights.shape[1] - terms)
    moments = np.empty_like(rows.latents), np.empty(len(knots))
    mark_counting(cells, graph, network, rows.counts)
    precisions = factor_precisions(network, rows, terms)
    draw_cells(rng, cells, knots, graph, network, rows, moments)
    for _ in range(passes):
        draw_factors(rng, cells, graph, network, rows, terms, precisions)
        draw_cells(rng, cells, knots, graph, network, rows, moments)
    return rows.latents, moments
