"""Run a mixture's chains until they agree on the imputed values.

They never agree on the classes, and need not: each starts elsewhere and finds its own, and the
imputations come from all of them. What is watched is what Rubin's rules estimate: the posterior of
each column's mean and spread. A draw from it is the completed column's figure plus its sampling
error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.parallel import Workers
from mi_copula._copula.latents.cells import Cells
from mi_copula._inference.convergence import Convergence
from mi_copula._inference.draws import ClassDraws, Draws
from mi_copula._inference.gibbs.mixture.chain import MixtureChain
from mi_copula._inference.gibbs.mixture.effort import Effort
from mi_copula._inference.gibbs.mixture.priors import ClassPriors
from mi_copula._inference.gibbs.mixture.regressions import Mixture
from mi_copula._inference.gibbs.sampling import GibbsPosterior
from mi_copula._inference.problem import Problem
from mi_copula._model.specification import Specification

# A run keeps so many draws of each chain's parameters, and watches so many sweeps between two.
_KEPT, _WATCHED = 10, 5
# A chain that resumes with fresh rows is left to settle for this many sweeps.
_SETTLING = 20
_PASSES = 20


class _Run(NamedTuple):
    """What the chains recorded, with axes (chain, draw)."""

    log_shares: Floats
    tilts: Floats
    roots: Floats
    knots: Floats
    factors: Floats
    watched: Floats

    def draws(self, problem: Problem) -> Draws:
        classes, design = ClassDraws(*self[:3]), problem.design
        pooled = classes.pooled(design @ design.T / design.shape[1])
        factors = self.factors if self.factors.size else None
        return Draws(*pooled, self.knots, factors=factors, classes=classes)


@dataclass(frozen=True)
class MixturePosterior(GibbsPosterior):
    """The draws, and what it takes to run the chains on."""

    mixtures: tuple[Mixture, ...] = ()

    def _run_on(self, m: int, rng: np.random.Generator, workers: Workers) -> Draws:
        problem = Problem.build(self.specification, self.numbers, workers)
        priors = ClassPriors.of(self.specification, problem.regressions)
        chains = []
        for k, own in enumerate(rng.spawn(len(self.states))):
            assert self.draws.classes is not None
            classes = ClassDraws(*(each[k] for each in self.draws.classes)).unpacked(-1)
            parameters = self.states[k], self.mixtures[k], classes
            chains.append(MixtureChain.resumed(problem, priors, own, parameters))
        _run(problem, chains, 1, _SETTLING, workers, adapt=True)
        count = math.ceil(m / len(chains))
        return _run(problem, chains, count, math.ceil(self.spacing), workers).draws(problem)


def sample_mixture(
    specification: Specification,
    numbers: Floats,
    structure: str,
    rng: np.random.Generator,
    workers: Workers,
    is_patient: bool = True,
) -> MixturePosterior:
    """Double the chains' length until they converge, or a budget of work is spent."""
    problem = Problem.build(specification, numbers, workers)
    priors = ClassPriors.of(specification, problem.regressions)
    effort = Effort.of(specification, numbers, is_patient)
    chains = workers.map(
        lambda own: MixtureChain.afresh(problem, priors, own), rng.spawn(effort.chains)
    )
    apart = effort.length // _KEPT
    _run(problem, chains, _KEPT, apart, workers, adapt=True)
    run = _run(problem, chains, _KEPT, apart, workers)
    for _ in range(effort.doublings):
        if _judge(specification, problem.cells, run, apart).converged:
            break
        # The first half of the record becomes warm-up, and the rest is thinned.
        kept = [each[:, each.shape[1] * 6 // 10 :][:, 1::2] for each in run]
        more = _run(problem, chains, _KEPT - kept[0].shape[1], apart := 2 * apart, workers)
        run = _Run(*(np.concatenate(pair, axis=1) for pair in zip(kept, more, strict=True)))
    convergence = _judge(specification, problem.cells, run, apart)
    advice = "copula='gaussian' fits a simpler model, whose chains mix faster."
    notes = () if convergence.converged else (f"{convergence.shortfall} {advice}",)
    states = tuple(chain.state.without_rows() for chain in chains)
    outcome = run.draws(problem), convergence, structure, notes, _PASSES
    return MixturePosterior(
        *outcome, specification, numbers, states, (), tuple(c.mixture for c in chains)
    )


def _run(
    problem: Problem,
    chains: Sequence[MixtureChain],
    count: int,
    apart: int,
    workers: Workers,
    adapt: bool = False,
) -> _Run:
    """So many draws of each chain's parameters, about so many sweeps `apart`."""
    watched = min(_WATCHED, apart)
    thins = np.diff(np.rint(np.arange(count + 1) * apart / watched)).astype(int).tolist()

    def record(chain: MixtureChain) -> list[Floats]:
        kept = []
        for thin in thins:
            trace, classes = chain.sample(problem, watched, thin, adapt), chain.classes
            seen = np.hstack([trace.gaps.reshape(watched, -1), trace.products])
            own = classes.log_shares.copy(), classes.tilts.copy(), classes.roots.astype(np.float32)
            kept.append((*own, trace.knots[-1], trace.factors[-1], seen))
            bar.update(watched * thin)
        *parameters, seen = map(np.array, zip(*kept, strict=True))
        return [*parameters, np.concatenate(list(seen))]

    total = len(chains) * count * apart
    with workers.bar("Warming up" if adapt else "Sampling", total, " sweeps") as bar:
        return _Run(*map(np.array, zip(*workers.map(record, chains), strict=True)))


def _judge(specification: Specification, cells: Cells, run: _Run, apart: int) -> Convergence:
    columns = [specification.schema.columns[r.column] for r in specification.by_latent]
    names = [f"the imputed values of {column.label!r}" for column in columns for _ in range(2)]
    names += [f"the model of {name!r}" for name, *_ in specification.analysed]
    errors = np.append(_standard_errors(cells), np.ones(len(specification.analysed)))
    noise = np.random.default_rng(0).standard_normal(run.watched.shape)
    return Convergence.of(names, run.watched + errors * noise, _KEPT * apart)[0]


def _standard_errors(cells: Cells) -> Floats:
    """Of each latent's two summaries in a `Trace`, were they taken over all rows."""
    errors = np.zeros((len(cells.lower), 2))
    for j, (lower, last) in enumerate(zip(cells.lower, cells.segments - 1, strict=True)):
        seen = lower[~np.isnan(lower)]
        if len(seen):
            is_nominal, own = cells.rivals[j, 1] > 0, j - cells.rivals[j, 0] + 1
            segments = 1.0 * (seen == own) if is_nominal else np.floor(seen.clip(0, last))
            errors[j] = segments.std(), np.std((segments - last / 2) ** 2)
    return errors * math.sqrt(cells.lower.shape[1])
