"""Strategies are defined by the means and the covariance of one Gaussian copula."""

from dataclasses import replace

from mi_copula._base.errors import DataError
from mi_copula._base.parallel import Workers
from mi_copula._imputation.fitted import Fitted, infer
from mi_copula._inference.gibbs.sampling import DetachedPosterior

_KEY = "one class"
_REFITTED = (
    "A strategy needs one Gaussian copula, so that was fitted in the place of the mixture. To "
    "compare with MAR under the same model, fit with copula='gaussian'."
)
_MERGED = (
    "A strategy needs one Gaussian copula, and a model without rows cannot be fitted again. Its "
    "classes were merged, which distorts the margins. Fit with copula='gaussian' before saving."
)


def with_one_class(fitted: Fitted, workers: Workers) -> tuple[Fitted, list[str]]:
    """The model for a strategy, and what the caller should be told of it."""
    copula, posterior = fitted.specification.dependence.copula, fitted.posterior
    if fitted.specification.dependence.is_low_rank:
        raise DataError(
            "The factor structure cannot impute under a `strategy`. Fit with another `structure` "
            "and at most 500 incomplete columns, or state your assumption as a `delta`."
        )
    if copula == "gaussian" or posterior is None:
        return fitted, []
    if fitted.settings.copula != "auto":
        raise DataError(
            f"copula={copula!r} cannot impute under a `strategy`, which is defined for one "
            "Gaussian copula. Use copula='gaussian', or state your assumption as a `delta`."
        )
    if isinstance(posterior, DetachedPosterior):
        reserve = posterior.reserve and replace(posterior.reserve, classes=None)
        merged = replace(posterior, draws=replace(posterior.draws, classes=None), reserve=reserve)
        return replace(fitted, posterior=merged), [_MERGED]
    if _KEY not in fitted.companions:
        settings, schema = replace(fitted.settings, copula="gaussian"), fitted.specification.schema
        specification, posterior = infer(
            fitted.table_for("be fitted again").numbers, schema, settings, workers
        )
        changes = {"settings": settings, "specification": specification, "posterior": posterior}
        fitted.companions[_KEY] = replace(fitted, **changes, companions={})  # type: ignore[arg-type]
    refit = fitted.companions[_KEY]
    return refit, [_REFITTED, *(refit.posterior.notes if refit.posterior else ())]
