"""Whether the chains have converged, in what the imputations depend on.

They do not depend on what the data leave open, so that is not watched: the correlations and
variances of a nominal column's latents; how a source's effect divides between its latent and its
terms; and the size of a coefficient under separation.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mi_copula._inference.convergence import LARGEST_RHAT, NEGLIGIBLE, SMALLEST_ESS, Convergence
from mi_copula._inference.draws import Draws
from mi_copula._inference.gibbs.trace import Trace
from mi_copula._model.specification import Response, Specification

_MOST_CORRELATIONS = 400


class Verdict(NamedTuple):
    """How well the chains have mixed, and where they have not."""

    convergence: Convergence
    slow: list[Response]
    """The columns in the quantities that fall short, with the slowest first."""
    bulk_ess: float
    """The least effective sample size, were one quantity in a hundred put down to chance."""


def judge(specification: Specification, draws: Draws, trace: Trace, thin: int) -> Verdict:
    """By the imputed values, the correlations, an analysis' terms and the clusters' variances."""
    columns = [specification.schema.columns[r.column] for r in specification.by_latent]
    single = [r.first for r in specification.responses if len(r.latents) == 1 and not r.has_factor]
    left, right = (np.array(single, int)[side] for side in np.triu_indices(len(single), 1))
    # An analysis may model complete columns only for what they say about others.
    matters = np.array(
        [c.gaps or c.family is not None or not specification.equations for c in columns], bool
    )
    wanted = np.flatnonzero(matters[left] | matters[right])
    nearest = wanted[np.argsort((right - left)[wanted], kind="stable")[:_MOST_CORRELATIONS]]
    left, right = left[nearest], right[nearest]
    names = [f"the imputed values of {column.label!r}" for column in columns for _ in range(2)]
    names += [
        f"the correlation of {columns[a].label!r} and {columns[b].label!r}"
        for a, b in zip(left, right, strict=True)
    ] * specification.strata
    names += [f"the model of {name!r}" for name, *_ in specification.analysed]
    concerned: list[tuple[int, ...]] = [(j,) for j in range(len(columns)) for _ in range(2)]
    concerned += [*zip(left, right, strict=True)] * specification.strata
    concerned += [()] * len(specification.analysed)
    chains, length = trace.gaps.shape[:2]
    monitored = [trace.gaps.reshape(chains, length, -1)]
    sources = [j for r in specification.source_responses if not r.has_factor for j in r.latents]
    for each in draws, *draws.others:
        correlation = each.correlation_given(sources)
        correlation[..., sources, :] = trace.links
        correlation[..., sources] = trace.links.mT
        monitored.append(correlation[..., left, right])
    noise = np.random.default_rng(0).standard_normal(trace.products.shape)
    monitored.append(trace.products + NEGLIGIBLE * noise)
    clustering = specification.clustering
    effects = enumerate(clustering.effects if clustering else ())
    watched = {
        k: e.latent
        for k, e in effects
        if e.latent in single and (columns[e.latent].gaps or e.carrier)
    }
    latents = list(watched.values())
    for k, level in enumerate(draws.levels, 1):
        cluster = specification.schema.level_name(k)
        within = np.diagonal(draws.covariance, axis1=-2, axis2=-1)[..., latents]
        between = np.diagonal(level.covariance, axis1=-2, axis2=-1)[..., list(watched)]
        monitored.append(np.sqrt(between / (between + within)))
        names += [f"the variance of {columns[j].label!r} between {cluster!r}" for j in latents]
        concerned += [(j,) for j in latents]
    worst, rhat, ess = Convergence.of(names, np.concatenate(monitored, axis=2), length * thin)
    short = (ess < SMALLEST_ESS) | (rhat > LARGEST_RHAT)
    owners = specification.by_latent
    slow = {owners[j].column: owners[j] for k in ess.argsort() if short[k] for j in concerned[k]}
    bulk = float(np.sort(ess)[len(ess) // 100])
    for k, model in specification.level_models.items():
        if (own := draws.levels[k].columns) and (recorded := trace.levels[k].columns):
            other, _, its_bulk = judge(model, own, recorded, thin)
            bulk = min(bulk, its_bulk)
            slowest = min(worst, other, key=lambda each: each.ess)
            worst = replace(slowest, rhat=max(worst.rhat, other.rhat))
    return Verdict(worst, list(slow.values()), bulk)
