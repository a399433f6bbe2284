"""`conditional_mean_effects`."""

from collections.abc import Hashable
from typing import Any

from mi_copula._base.errors import recorded_warnings
from mi_copula._base.seeds import Seed
from mi_copula._imputation.model import Model
from mi_copula._pooling.result import Pooled
from mi_copula._trials.conditional.estimator import Estimator


def conditional_mean_effects(
    model: Model,
    outcome: Hashable | None = None,
    *,
    strategy: str = "MAR",
    reference: Any = None,
    events: Any = None,
    delta: Any = None,
    visits: Any = None,
    covariates: Any = None,
    structure: str | None = None,
    inference: str = "jackknife",
    samples: int = 1000,
    seed: Seed = None,
) -> Pooled:
    """A trial's treatment effects and adjusted means, with each gap set to its conditional mean.

    The outcome is taken as normal, and its model is fitted as by `mmrm`. Each completed visit is
    regressed on the arm and the covariates. All of that is repeated on resamples, which gives the
    errors (Wolbers and others, 2022).

    Parameters
    ----------
    model
        A model with repeated measures and a `group`. Its table and its columns' roles are used,
        with `structure`, `separate` and `cluster`; its draws are not.
    outcome
        Of several outcomes or quantities, the one to analyse. The others play no part.
    strategy, reference, events
        As for `Model.impute`. The arms are compared with the `reference`, or else the first.
    delta
        As for `Model.impute`, and always in the outcome's units.
    visits, covariates
        As for `treatment_effects`.
    structure
        As for `mmrm`. By default the model's, with "unstructured" for "auto".
    inference
        "jackknife", which uses no random numbers, or "bootstrap".
    samples, seed
        For the bootstrap: the number of samples, and a number or a `numpy.random.Generator`.

    Returns
    -------
    Pooled
        As from `treatment_effects`. It has the further attributes of `mmrm`'s result.

    Examples
    --------
    >>> import mi_copula as mic
    >>> weeks = ["week4", "week8", "week12"]
    >>> model = mic.fit(mic.datasets.trial(), repeated=weeks, group="arm", seed=1)
    >>> result = mic.conditional_mean_effects(model, strategy="J2R", reference="control")
    >>> result.to_frame().loc["week12"].index.tolist()
    ['treated - control', 'control', 'treated']
    """
    options = {"visits": visits, "covariates": covariates, "structure": structure}
    with recorded_warnings() as said:
        estimator = Estimator(model, outcome, inference, seed, samples=samples, **options)
        result = estimator.under(strategy, reference, events)(delta)
    return result._of(result._origin, said)
