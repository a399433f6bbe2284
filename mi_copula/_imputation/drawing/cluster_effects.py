"""The effects of a table's clusters, and the gaps of their own columns, at given parameters.

They are drawn afresh for each imputation, by Gibbs passes over all the rows. After that, the rows
are independent.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.parallel import Workers
from mi_copula._base.seeds import CLUSTERS, generator
from mi_copula._copula.latents.whole_rows import latent_steps, start_latents
from mi_copula._inference.draws import ClusterValues, Draws
from mi_copula._model.clusters.effects import Effects, Seated
from mi_copula._model.clusters.nest import Nest
from mi_copula._model.source_cells import SourceCells
from mi_copula._model.specification import Specification
from mi_copula._numerics.in_turn import Call, in_turn

_FEWEST_PASSES = 15


class _Layer:
    """A table of rows, or of one level's clusters."""

    def __init__(
        self, model: Specification, numbers: Floats, outside: Floats | None = None
    ) -> None:
        """Of single rows, only those that say something are kept."""
        self.model, self.nest = model, Nest.of(model, numbers)
        rows, telling = model.by_pattern(numbers), model.telling(numbers)
        self.rows = rows[telling[rows]] if outside is None else rows
        self.telling, own = telling[self.rows], np.take(numbers, self.rows, axis=1)
        evidence = model.evidence(own)
        self.model = model.tying(evidence)
        self.cells, self.design = self.model.cells(own, evidence=evidence), model.design(own)
        self.sources = SourceCells.of(self.model, own, evidence)
        if outside is not None:
            self.design[1 : 1 + len(outside)] = outside[:, self.rows]
        self.levels: dict[int, _Layer] = {}
        if self.nest:
            self.nest = nest = replace(self.nest, specification=self.model)
            nest.centre(self.design, self.rows)
            self.members = nest.members(self.rows, self.cells, self.telling)
            for k, level in model.level_models.items():
                self.levels[k] = _Layer(level, numbers[:, nest.firsts[k]], nest.outside(k))


class _Run:
    """A layer under one draw. `opening` starts it, and `steps` are one pass."""

    def __init__(self, layer: _Layer, draws: Draws, draw: int) -> None:
        cells, knots, nest = layer.cells, draws.knots[draw].copy(), layer.nest
        self.table = np.zeros((len(layer.design) + len(knots), len(layer.rows)), np.float32)
        self.table[: len(layer.design)] = layer.design
        start_latents(cells, knots, self.table)
        own = draws.at(np.array([draw]))
        own.coefficients[..., nest.clustering.constant if nest else []] = 0.0
        self.form = own.quadratic(0)
        assert layer.sources
        sources = layer.sources
        if nest:
            self.effects = Effects(nest, layer.members, cells, sources)
            sources = self.effects.sources
        parameters = np.zeros(0) if own.factors is None else own.factors[0]
        labels = np.zeros(len(layer.rows), np.int64)
        given = sources.arguments(knots, parameters, self.form[None], labels, self.table)
        self.opening: list[Call] = []
        self.steps = sources.steps(cells, given) if sources.lacking.any() else []
        self.steps += latent_steps(
            cells, knots, self.form[None], int(cells.inexact.any()), self.table
        )
        self.levels = {
            k: _Run(layer.levels[k], level.columns, draw)
            for k, level in enumerate(draws.levels)
            if level.columns
        }
        if nest is None:
            return
        for tier, level in zip(self.effects.tiers, own.levels, strict=True):
            tier.coefficients[:], tier.sds[:] = level.coefficients[0], level.sds[0]
        seated = {
            k: Seated(
                nest.own_members(layer.levels[k].rows, layer.levels[k].telling), run.form, run.table
            )
            for k, run in self.levels.items()
        }
        # At first every gap is carried, so an effect that nothing is known of starts anywhere.
        gaps = sources.gaps[:, [effect.latent for effect in nest.clustering.effects]]
        loose = Seated(
            layer.members._replace(carried=np.ascontiguousarray(gaps)), self.form, self.table
        )
        self.opening = self.effects.steps(loose, None, seated)
        rows = Seated(layer.members, self.form, self.table)
        self.steps += self.effects.steps(rows, (cells, knots, parameters), seated)
        for run in self.levels.values():
            self.opening += run.opening
            self.steps += run.steps


def with_effects(
    model: Specification,
    draws: Draws,
    numbers: Floats,
    passes: int,
    seed: int,
    workers: Workers,
    block: int = 0,
) -> Draws:
    """The draws, with the values of the clusters in these rows, if the model has any."""
    if model.clustering is None:
        return draws
    layer = _Layer(model, numbers)
    nest, p = layer.nest, len(model.by_latent)
    assert nest
    moved, first = [*nest.clustering.centred, *nest.clustering.constant], nest.firsts[-1]

    def draw(i: int) -> tuple[Floats, ...]:
        run, rng = _Run(layer, draws, i), generator(seed, CLUSTERS, i, *[block] * bool(block))
        in_turn(rng, 1, run.opening)
        in_turn(rng, max(passes, _FEWEST_PASSES), run.steps)
        # Rows are imputed from their terms as they are, so the effects give the means back.
        effects, coefficients = run.effects.tiers[-1].effects.copy(), draws.coefficients[i]
        through = coefficients[:, [effect.term for effect in nest.clustering.effects[:p]]]
        effects[:, :p] -= np.linalg.solve(through, coefficients[:, moved] @ nest.means[moved]).T
        latents = [
            run.levels[k].table[own.model.term_count :, np.argsort(own.rows)[nest.codes[k][first]]]
            for k, own in layer.levels.items()
        ]
        return effects.astype(np.float32), *latents

    found = workers.map(draw, range(len(draws.knots)))
    effects, *latents = map(np.array, zip(*found, strict=True))
    key = list(model.schema.levels[-1])
    names = pd.MultiIndex.from_arrays(numbers[key][:, first])
    return replace(draws, clusters=ClusterValues(key, names, effects, tuple(latents)))
