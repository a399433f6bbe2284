"""`pool` and `compare`."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import DataError, listing, recorded_warnings, require_choice
from mi_copula._expressions.formula import Formula
from mi_copula._pooling.analysis.formula_model import FormulaModel, Options
from mi_copula._pooling.analysis.mixed.components import warn_of_singular
from mi_copula._pooling.analysis.own_analysis import only_formula
from mi_copula._pooling.analysis.running import call_on_each, open_stack, run_all
from mi_copula._pooling.analysis.sampling.choice import Asked, describe_design
from mi_copula._pooling.origins.formula import OfFormula
from mi_copula._pooling.origins.origin import Origin
from mi_copula._pooling.result import Pooled, from_fits
from mi_copula._pooling.rules import joint_tests

Analysis = str | Callable[[pd.DataFrame], Any]


def pool(
    stack: xr.Dataset | Iterable[Any],
    analysis: Analysis | None = None,
    *,
    family: Any = None,
    where: str | None = None,
    offset: str | None = None,
    robust: bool = False,
    weights: Any = None,
    strata: Any = None,
    cluster: Any = None,
    dfcom: float | None = None,
    workers: Any = None,
) -> Pooled:
    """Analyse each completed dataset, and combine the results by Rubin's rules.

    Parameters
    ----------
    stack
        A stack with at least two imputations; or, with no `analysis`, a list of fitted models.
    analysis
        A formula such as "y ~ x + group", in which columns are named as they are and backticks
        settle any doubt. Or a function from one completed DataFrame to a fitted model from
        statsmodels or lifelines, or to a pair (estimates, covariance). By default, the one formula
        that the stack was imputed for. Random effects are as in lme4: "y ~ x + (1 + x | g)".
    family
        For a formula: "gaussian", "binomial", "poisson", "gamma",
        "inverse_gaussian", "quasibinomial", "quasipoisson", "negative_binomial", "ordinal" or
        "multinomial"; one of them with a link, as in "binomial:probit"; or a statsmodels family.
        A response in Surv(time, event) gives a Cox model, and "cox:breslow" changes its ties.
        By default, the family of the stack's own analysis of that response, or else "gaussian".
    where
        A condition on the rows, such as "visit == 7 and age > 50".
    offset
        For a formula: an expression added to the linear predictor, such as "log(years)".
    robust
        For a formula: sandwich standard errors, which hold if the variance is misspecified.
    weights, strata, cluster
        For a formula: the columns of a survey's design, or just the clusters. Each is by default
        that of the stack, and False switches it off. They give weighted estimates with the
        design's errors and degrees of freedom, and `where` then selects a subpopulation.
    dfcom
        The complete-data degrees of freedom, in place of the smallest that the fits report.
    workers
        The number of processes; by default 1. They pay off for fits that take over 0.1 s. Or a
        `distributed.Client`, to run the fits on its cluster.

    Returns
    -------
    Pooled

    Examples
    --------
    >>> import mi_copula as mic
    >>> stack = mic.impute(mic.datasets.trial(), m=20, seed=1)
    >>> mic.pool(stack, "week12 ~ arm + baseline").to_frame().index.tolist()
    ['Intercept', 'arm[T.treated]', 'baseline']
    """
    options = Options(family, where, offset, robust, workers, Asked(cluster, weights, strata))
    if analysis is None and isinstance(stack, xr.Dataset):
        analysis = only_formula(stack)
    if analysis is not None:
        return _pool_stack(stack, analysis, options, dfcom)  # type: ignore[arg-type]
    if isinstance(stack, pd.DataFrame) or not isinstance(stack, Iterable):
        raise DataError(
            "Give a stack and an analysis, such as 'y ~ x', or a list of fitted models."
        )
    _refuse_design(options.design, "A model that is already fitted keeps its own.")
    if options != Options(workers=workers, design=options.design):
        raise DataError(
            "family, where, offset and robust do not apply to models that are already fitted."
        )
    with recorded_warnings() as said:
        fits = run_all(lambda fitted: fitted, ((fitted,) for fitted in stack))
    return from_fits(fits, dfcom)._of(Origin(), said)


def _pool_stack(
    stack: xr.Dataset, analysis: Analysis, options: Options, dfcom: float | None
) -> Pooled:
    with recorded_warnings() as said:
        open_stack(stack)
        pooled = _analyse(stack, analysis, options, dfcom)
    # A copy shares the values, but not the columns that the caller may yet replace.
    stack, model = stack.copy(), pooled._model
    origin = OfFormula(stack=stack, model=model, dfcom=dfcom) if model else Origin(stack)
    return pooled._of(origin, said)


def _analyse(
    stack: xr.Dataset,
    analysis: Analysis,
    options: Options,
    dfcom: float | None,
    kept: Bools | None = None,
) -> Pooled:
    unit = stack.attrs.get("delta_scale")
    if isinstance(analysis, str):
        model = FormulaModel.build(stack, analysis, options, kept)
        fits = model.fits()
        if kept is None:
            warn_of_singular(fits)
        return from_fits(fits, dfcom, model)._after(unit)
    if not callable(analysis):
        raise DataError(f"Expected a formula such as 'y ~ x', or a function, not {analysis!r}.")
    _refuse_design(options.design, "A function gets those columns, and must use them itself.")
    if options != Options(where=options.where, workers=options.workers, design=options.design):
        raise DataError("family, offset and robust apply to a formula. A function chooses its own.")
    fits = call_on_each(stack, analysis, options.where, options.workers)
    pooled = from_fits(fits, dfcom)._after(unit)
    if left := describe_design(options.design.left_in(stack)):
        pooled._words = f"{left} only as far as the function used them"
    return pooled


def _refuse_design(asked: Asked, reason: str) -> None:
    if asked.named:
        raise DataError(f"`{asked.named[0]}` applies to a formula. {reason}")


def compare(
    stack: xr.Dataset,
    full: Analysis,
    null: Analysis,
    *,
    method: str = "D1",
    use: str = "wald",
    family: Any = None,
    where: str | None = None,
    offset: str | None = None,
    robust: bool = False,
    weights: Any = None,
    strata: Any = None,
    cluster: Any = None,
    dfcom: float | None = None,
    workers: Any = None,
) -> joint_tests.JointTest:
    """Test a model against a smaller one that is nested in it.

    Parameters
    ----------
    stack
        A stack with at least two imputations.
    full, null
        Two formulas or two functions, as for `pool`. The terms that `null` lacks are tested.
    method
        "D1", the Wald test, which is the usual choice; "D2", which combines each imputation's
        chi-square and needs more imputations; or "D3", the likelihood-ratio test of Meng and
        Rubin, for formulas.
    use
        The chi-square that D2 combines: "wald", or for formulas "likelihood".
    family, where, offset, robust, weights, strata, cluster, dfcom, workers
        As for `pool`.

    Returns
    -------
    JointTest
        With `statistic`, `df1`, `df2`, `p_value` and `riv`.

    Examples
    --------
    >>> import mi_copula as mic
    >>> stack = mic.impute(mic.datasets.trial(), m=20, seed=1)
    >>> mic.compare(stack, "week12 ~ baseline + arm + age", "week12 ~ baseline").df1
    2
    """
    require_choice("method", method, ("D1", "D2", "D3"))
    require_choice("use", use, ("wald", "likelihood"))
    open_stack(stack)
    options = Options(family, where, offset, robust, workers, Asked(cluster, weights, strata))
    large = _analyse(stack, full, options, dfcom)
    small = _analyse(
        stack, null, options, dfcom, large._model.design.kept if large._model else None
    )
    stray = [term for term in small._terms if term not in large._terms]
    tested = [term for term in large._terms if term not in small._terms]
    if stray or not tested:
        reason = f"the full model lacks {listing(stray)}" if stray else "they have the same terms"
        raise DataError(f"The null model must be nested in the full one, but {reason}.")
    if large._model and small._model:
        _require_alike(large._model.design.formula, small._model.design.formula)
    if method == "D1":
        return large.test(tested)
    if method == "D2" and use == "wald":
        # A chi-square takes the covariance as known, which few clusters do not make it.
        most_df = large._joint_df(tested) if large._model and large._words else math.inf
        chi_squares = joint_tests.wald_statistics(*large._block(tested))
        test = joint_tests.d2(chi_squares, len(tested), most_df)
    else:
        at_own, at_pooled = 2 * (_log_likelihoods(large) - _log_likelihoods(small))
        test = (
            joint_tests.d2(at_own, len(tested))
            if method == "D2"
            else joint_tests.d3(at_own, at_pooled, len(tested))
        )
    return test._titled(large._caption)


def _log_likelihoods(result: Pooled) -> Floats:
    """For each dataset, at its own parameters and at their averages; shape (2, m)."""
    model, fits = result._model, result._fits
    if model is None:
        raise DataError("A likelihood-ratio test needs formulas. With functions, use D1 or D2.")
    if result._words:
        raise DataError(
            f"There is no likelihood-ratio test here, with {result._words}. Use the Wald test, D1."
        )
    if model.options.robust:
        raise DataError("A likelihood-ratio test cannot be robust. Use the Wald test, D1.")
    # The dispersion is a parameter too, so it is taken at its maximum likelihood.
    scales = [model.family.best_scale(*pair) for pair in zip(model.samples(), fits, strict=True)]
    average = result._estimates.mean(axis=0), float(np.mean(scales))
    heights = [
        [model.family.log_likelihood(sample, *at) for at in ((fit.estimates, scale), average)]
        for sample, fit, scale in zip(model.samples(), fits, scales, strict=True)
    ]
    return np.transpose(heights)


def _require_alike(full: Formula, null: Formula) -> None:
    if set(full.random) != set(null.random):
        raise DataError("The two models must have the same random effects.")
    for what, parts in {
        "response": [(each.response, *each.survival) for each in (full, null)],
        "offset": [full.offsets, null.offsets],
        "strata": [full.strata, null.strata],
    }.items():
        if {each.tree for each in parts[0]} != {each.tree for each in parts[1]}:
            raise DataError(f"The two models must have the same {what}.")
