"""The priors in the form that compiled code reads. `priors` fills them in."""

from typing import NamedTuple

from mi_copula._base.arrays import Bools, Floats, Ints

# The shape of the gamma prior on the precision of a term's coefficients.
LOCAL_SHAPE = 1.5
# The share of the prior variance of a margin's shape that repeated measures have in common.
SHARED_VARIANCE = 0.8


class Regressions(NamedTuple):
    """The priors of b blocks, over q predictors and p latents."""

    edges: Ints  # (b + 1,) block i holds the latents from edges[i] up to edges[i + 1]
    structures: Ints  # (b,)
    level_scales: Floats  # (b,)
    spreads: Floats  # (b,)
    times: Floats  # (p,)
    classes: Ints  # (b, q + p) the class of each predictor and earlier latent; -1 if left out
    rate_means: Floats  # (classes,)
    rate_shapes: Floats  # (classes,)
    offsets: Ints  # (effects, 2) the places of a term and a latent, if its coefficient there is 1


class LevelPriors(NamedTuple):
    """The priors of K cluster effects at one level, over r predictors."""

    classes: Ints  # (K, r + K) as above
    rate_means: Floats  # (K, classes)
    rate_shapes: Floats  # (classes,)
    scale: float  # of the half-Student prior on each effect's sd


class Shapes(NamedTuple):
    """The `ShapePrior`s of p latents, padded to S segments and d parameters."""

    base: Floats  # (p, S)
    basis: Floats  # (p, S, d)
    heavy: Bools  # (p, d)
    centre: Floats  # (p, S) share of each segment that lies below a typical observed value
    sizes: Ints  # (p,) parameters in use
    family: Ints  # (p,) latents with one number here share a shape; -1 for those that do not


class FactorPriors(NamedTuple):
    """Scales for the factors' parameters, which belong to standardised terms."""

    intercept: float = 10.0  # the sd of an intercept or a threshold
    coefficient: float = 2.5  # the Student scale of a formula's own terms
    dispersion: float = 2.0  # and of a log dispersion
    variance: float = 0.003  # the squared scale of other columns' terms is inverse gamma about this
    variance_shape: float = 0.5
