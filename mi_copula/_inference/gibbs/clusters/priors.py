"""The priors of the levels' regressions."""

from collections.abc import Sequence

import numpy as np

from mi_copula._copula.clusters.tiers import Tier
from mi_copula._inference.gibbs.clusters.learning import Shrinkage, learn
from mi_copula._inference.prior_arrays import LevelPriors
from mi_copula._inference.priors import RATE_SHAPES, rate_means, row_classes
from mi_copula._model.predictors import DETAIL, MAIN, UNSHRUNK
from mi_copula._model.specification import Specification
from mi_copula._numerics.in_turn import Call

# The scale of the half-Student prior on an effect's sd, which also scales its coefficients.
_SCALE = 0.5
# The class of an effect's coefficients on earlier effects; their total variance, and rate's shape.
_LINK, _LINKS_RATE, _LINK_SHAPE = 4, 1.5, 1.0


def level_priors(specification: Specification) -> list[LevelPriors]:
    """An effect has the terms that its latent would have, and any that the data give.

    Only a term that is constant in the clusters keeps a wide prior. A slope is not expected to
    depend on others.
    """
    clustering, given = specification.clustering, specification.given_classes
    assert clustering
    by_block, owners, found = row_classes(specification), specification.by_latent, []
    count = len(clustering.effects)
    for level in clustering.levels:
        r = len(level.terms) + 1
        classes = np.full((count, r + count), -1)
        for k, (effect, own) in enumerate(zip(clustering.effects, classes, strict=True)):
            kinds = by_block[owners[effect.latent].block, level.terms]
            usual = [given[t] if t < len(given) else -1 for t in level.terms]
            kinds = np.where(kinds < 0, usual, kinds)
            kinds[(kinds == UNSHRUNK) & (level.noise > 0)] = MAIN
            kinds[(kinds == MAIN) & bool(effect.carrier)] = DETAIL
            own[: r + k] = *kinds, DETAIL if level.size[0] < level.size[1] else -1, *[_LINK] * k
        rates = [
            [*_SCALE**2 * rate_means(int(np.sum(own == MAIN))), _LINKS_RATE / max(k, 1)]
            for k, own in enumerate(classes)
        ]
        found.append(
            LevelPriors(classes, np.array(rates), np.append(RATE_SHAPES, _LINK_SHAPE), _SCALE)
        )
    return found


def start_learning(
    specification: Specification, tiers: Sequence[Tier], rng: np.random.Generator
) -> list[Call]:
    """Give the tiers dispersed sds. Returns the step that updates the parameters of each."""
    for tier in tiers:
        tier.sds[:] = _SCALE * rng.uniform(0.3, 1.5, len(tier.sds))
    pairs = zip(level_priors(specification), tiers, strict=True)
    return [(learn, (prior, Shrinkage.of(prior), tier)) for prior, tier in pairs]
