"""One analysis of one completed dataset, in a form that is the same for every library."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.freedom import ByTerm, Fewest, Freedom


class Influence(NamedTuple):
    """How each row moves the estimates: by its `scores` times the `bread`."""

    scores: Floats
    bread: Floats
    root: Floats
    """Rows whose outer products are each row's part of the information."""

    @property
    def sandwich(self) -> Floats:
        """The robust covariance of independent rows."""
        moves = self.scores @ self.bread
        return moves.T @ moves


class Components(NamedTuple):
    """The variances of a mixed model."""

    values: dict[tuple[str, ...], float]
    is_singular: bool


class Fit(NamedTuple):
    """What pooling needs to know of a fitted model."""

    terms: list[Hashable]
    estimates: Floats
    covariance: Floats
    """Shape (k, k), or (k,) if only the variances are known."""
    dfcom: float = math.inf
    rows: int = 0
    r_squared: tuple[float, float] | None = None
    """Plain and adjusted, for a linear model."""
    scale: float = math.nan
    """The residual variance or dispersion."""
    converged: bool = True
    rank: int = 0
    """Of the design, where a library fits one that has redundant columns."""
    influence: Influence | None = None
    """Of a robust fit."""
    freedom: Freedom | None = None
    """In place of `dfcom`, where the terms have degrees of freedom of their own."""
    components: Components | None = None

    def robust(self, influence: Influence, factor: float = 1.0) -> "Fit":
        """Itself with a sandwich covariance."""
        return self._replace(covariance=factor * influence.sandwich, influence=influence)


def fewest_df(fits: Sequence[Fit]) -> Freedom | None:
    """Over fits with the same terms, if any has degrees of freedom by term."""
    if not any(fit.freedom for fit in fits):
        return None
    return Fewest([fit.freedom or ByTerm(np.full(len(fit.terms), fit.dfcom)) for fit in fits])


def term_df(fits: Sequence[Fit]) -> Floats:
    """The fewest complete-data df of each term, over fits with the same terms."""
    each, freedom = np.eye(len(fits[0].terms)), fewest_df(fits)
    return freedom(each) if freedom else np.full(len(each), min(fit.dfcom for fit in fits))


def read_fit(fitted: Any) -> Fit:
    """Read a model from statsmodels or lifelines, or a pair (estimates, covariance)."""
    if isinstance(fitted, Fit):
        return fitted
    if isinstance(fitted, tuple | list) and len(fitted) in (2, 3):
        return _from_pair(*fitted)
    for attributes, reader in _READERS:
        if all(hasattr(fitted, name) for name in attributes):
            return reader(fitted)
    hint = " Did you forget to call fit()?" if hasattr(fitted, "fit") else ""
    raise DataError(
        f"Cannot pool a {type(fitted).__name__}. Give a fitted model from statsmodels or "
        f"lifelines, or a pair (estimates, covariance).{hint}"
    )


def _from_pair(estimates: Any, covariance: Any, dfcom: float = math.inf) -> Fit:
    estimates, covariance = (
        pd.Series(x) if isinstance(x, dict) else x for x in (estimates, covariance)
    )
    values = np.atleast_1d(np.asarray(estimates, dtype=float))
    terms = list(estimates.index if isinstance(estimates, pd.Series) else range(len(values)))
    labelled = isinstance(covariance, pd.Series | pd.DataFrame) and covariance.index.is_unique
    if labelled and len(terms) == len(covariance) and set(covariance.index) == set(terms):
        order = [list(covariance.index).index(term) for term in terms]
        covariance = covariance.iloc[(order,) * covariance.ndim]
    spread = np.atleast_1d(np.asarray(covariance, dtype=float))
    if values.ndim > 1 or spread.shape not in (values.shape, values.shape * 2):
        raise DataError(
            f"Estimates of shape {values.shape} do not go with variances of shape {spread.shape}."
        )
    return Fit(terms, values, spread, float(dfcom))


def _with_errors(covariance: Any, errors: Any) -> Floats:
    """The covariance if the fit's own standard errors come from it, and else their squares."""
    covariance, variances = np.asarray(covariance, float), np.ravel(errors, order="F") ** 2.0
    full = covariance.shape == variances.shape * 2
    agrees = full and np.allclose(np.diag(covariance), variances, 1e-9, 0, equal_nan=True)
    return covariance if agrees else variances


def _from_lifelines(fitted: Any) -> Fit:
    """Robust errors are not in `variance_matrix_`, and their covariances are not kept."""
    estimates, cox = fitted.params_, "Cox" in type(fitted).__name__
    dfcom = (np.sum(fitted.event_observed) if cox else len(fitted.event_observed)) - len(estimates)
    if getattr(fitted, "cluster_col", None) and hasattr(fitted, "_clusters"):
        dfcom = min(dfcom, len(pd.unique(fitted._clusters)) - 1)
    fit = _from_pair(estimates, fitted.variance_matrix_, dfcom)
    errors = getattr(fitted, "standard_errors_", None)
    return fit if errors is None else fit._replace(covariance=_with_errors(fit.covariance, errors))


def _from_statsmodels(fitted: Any) -> Fit:
    model: Any = getattr(fitted, "model", None)
    params = fitted.params
    values, covariance = np.ravel(params, order="F"), np.asarray(fitted.cov_params(), dtype=float)
    names = list(getattr(params, "index", getattr(model, "exog_names", None) or ()))
    if np.ndim(params) == 2:
        # A multinomial model: a column for each category but the first.
        categories = list(getattr(model, "_ynames_map", {}).values())[1:] or range(params.shape[1])
        names = [f"{category}:{name}" for category in categories for name in names]
    terms = names if len(names) == len(values) else list(range(len(values)))
    rows = len(model.endog) if hasattr(model, "endog") else 0
    if hasattr(fitted, "fe_params"):
        # Variance components are far from normal, so only the fixed effects are pooled.
        kept = len(fitted.fe_params)
        terms, values, covariance = terms[:kept], values[:kept], covariance[:kept, :kept]
    elif hasattr(fitted, "bse"):
        covariance = _with_errors(covariance, fitted.bse)
    shares = (fitted.rsquared, fitted.rsquared_adj) if hasattr(fitted, "rsquared_adj") else None
    solved = getattr(fitted, "results_constrained", fitted)
    search = getattr(solved, "mle_retvals", None) or {}
    converged = bool(search.get("converged", getattr(solved, "converged", True)))
    dfcom, rank = _degrees_of_freedom(fitted, rows), _rank(getattr(model, "exog", None))
    return Fit(terms, values, covariance, dfcom, rows, shares, math.nan, converged, rank)


def _rank(design: Any) -> int:
    if not isinstance(design, np.ndarray) or design.ndim != 2 or not np.isfinite(design).all():
        return 0
    sizes = np.abs(design).max(axis=0)
    return int(np.linalg.matrix_rank(design / np.where(sizes > 0, sizes, 1))) if design.size else 0


def _degrees_of_freedom(fitted: Any, rows: int) -> float:
    """Those of R's mice, rows or events less parameters, but never more than the fit's own."""
    model, size = getattr(fitted, "model", None), np.size(fitted.params)
    dfcom = rows - size if rows else math.inf
    if hasattr(model, "status"):
        dfcom, clusters = np.sum(fitted.model.status) - size, getattr(model, "groups", None)
        dfcom = dfcom if clusters is None else min(dfcom, len(np.unique(clusters)) - 1)
    elif hasattr(fitted, "fe_params"):
        dfcom -= 1
    elif hasattr(fitted, "rsquared") or hasattr(fitted, "deviance"):
        dfcom = getattr(fitted, "df_resid", dfcom)
    own = (getattr(fitted, name, None) for name in ("df_resid", "df_resid_inference"))
    return float(min([dfcom, *(df for df in own if df is not None and df > 0)]))


def _from_bayesian_mixed(fitted: Any) -> Fit:
    """The fixed effects. A variational fit takes them as independent, so it has no covariances."""
    kept, covariance = len(fitted.fe_mean), np.asarray(fitted.cov_params())
    covariance = covariance[(slice(kept),) * covariance.ndim]
    fit = _from_pair(pd.Series(fitted.fe_mean, fitted.model.fep_names), covariance)
    return fit._replace(dfcom=float(len(fitted.model.endog) - kept - len(fitted.vcp_mean)))


def _from_margins(fitted: Any) -> Fit:
    table, model = fitted.summary_frame(), fitted.results
    dfcom = _degrees_of_freedom(model, len(model.model.endog))
    covariance = _with_errors(fitted.margeff_cov, table.iloc[:, 1])
    return _from_pair(table.iloc[:, 0], covariance, dfcom)


# What marks each kind of result, the more particular first.
_READERS = (
    (("params_", "variance_matrix_"), _from_lifelines),
    (("fe_mean", "fe_sd"), _from_bayesian_mixed),
    (("margeff_cov", "results"), _from_margins),
    (("params", "cov_params"), _from_statsmodels),
)
