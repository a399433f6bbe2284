"""A fit's draws as labelled quantities that mean the same under every method."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._copula.dependence.matrices import ONE_PARAMETER
from mi_copula._copula.margins.knots import positions_at
from mi_copula._data.columns.coding import NumberCoding
from mi_copula._data.labels import to_json
from mi_copula._data.stacks.stack import variable_names
from mi_copula._imputation.fitted import Fitted
from mi_copula._inference.posterior import Posterior
from mi_copula._model.dependence import PARAMETRIC
from mi_copula._model.limits import MOST_DENSE_LATENTS

_DRAW = ("chain", "draw")
# A class is counted if it has this share of the rows.
_SMALLEST_CLASS = 0.01


def require_posterior(fitted: Fitted) -> Posterior:
    """The fit's posterior, if it has one."""
    if fitted.posterior is None:
        raise DataError(
            "No column has gaps, so nothing was modelled. Name `repeated` columns or a "
            "`structure` to have their correlation estimated all the same."
        )
    return fitted.posterior


def describe_copula(fitted: Fitted) -> dict[str, Any]:
    """Which was used and why, with its terms, and the posterior of any parameter of its own."""
    dependence, schema = fitted.specification.dependence, fitted.specification.schema
    about: dict[str, Any] = {
        "name": dependence.copula,
        "reason": dependence.reason,
        "terms": [product.words(schema) for product in dependence.products],
        "products": [
            [to_json(schema.columns[k].label) for k in product[:3]]
            for product in dependence.products
            if not product.scored
        ],
    }
    for name, values in _own_parameters(fitted).items() if fitted.posterior else ():
        quantiles = np.quantile(values, [0.5, 0.025, 0.975]).tolist()
        about[name] = round(quantiles[0]) if name == "classes" else quantiles
    if fitted.posterior and (draws := fitted.posterior.draws).low_rank:
        weights, _, links = draws.low_rank[1]
        about["factors"] = weights.shape[-1] - draws.coefficients.shape[-1]
        about["links"] = round(float(np.count_nonzero(links, axis=-1).mean()))
    return about


def _own_parameters(fitted: Fitted) -> dict[str, Floats]:
    draws, copula = require_posterior(fitted).draws, fitted.specification.dependence.copula
    if draws.classes:
        return {"classes": np.sum(draws.classes.log_shares > np.log(_SMALLEST_CLASS), axis=-1)}
    return {} if draws.association is None else {PARAMETRIC[copula]: draws.association}


def neighbour_correlation(fitted: Fitted, stratum: int = 0) -> Floats | None:
    """By draw, the mean correlation of neighbours in the structured block, given earlier blocks.

    Under a one-parameter structure that is ρ. With uneven times, AR(1) gives it per unit of time.
    """
    responses = [r for r in fitted.specification.responses if not r.is_copy]
    visits = [
        r for r in responses if fitted.specification.schema.columns[r.column].family is not None
    ]
    block = [r for r in responses if r.block == (visits or responses)[-1].block]
    if len(block) < 2 or (fitted.specification.equations and not visits):
        return None
    first, stop = block[0].first, block[-1].latents.stop
    covariance = require_posterior(fitted).draws.stratum(stratum).covariance[..., :stop, :stop]
    factor = np.linalg.cholesky(covariance)[..., first:, first:]
    factor /= np.linalg.norm(factor, axis=-1, keepdims=True)
    neighbours = np.sum(factor[..., 1:, :] * factor[..., :-1, :], axis=-1)
    if require_posterior(fitted).structure not in ("ar1", "banded"):
        return neighbours.mean(axis=-1)
    lags = np.diff([response.time for response in block])
    nearest = neighbours[..., lags.argmin()]
    unit = fitted.settings.roles.interval if require_posterior(fitted).structure == "ar1" else 1
    return np.sign(nearest) * np.abs(nearest) ** (1 / (lags.min() * unit))


def between_shares(fitted: Fitted) -> dict[str, dict[str, Floats]]:
    """By level and column, draws of the share of its latent's residual variance that lies there."""
    draws, model = require_posterior(fitted).draws, fitted.specification
    if model.clustering is None:
        return {}
    p, schema = len(model.by_latent), model.schema
    through = draws.coefficients[..., [effect.term for effect in model.clustering.effects[:p]]]
    parts = [through @ level.covariance[..., :p, :p] @ through.mT for level in draws.levels]
    variances = np.diagonal(np.array([*parts, draws.covariance]), axis1=-2, axis2=-1)
    shares, names = (
        variances / variances.sum(axis=0),
        variable_names([c.label for c in schema.columns]),
    )
    single = [r for r in model.responses if schema.columns[r.column].kind != "nominal"]
    return {
        names[key[-1]]: {names[r.column]: share[..., r.first] for r in single}
        for key, share in zip(schema.levels, shares, strict=False)
        if single
    }


def parameter_dataset(fitted: Fitted) -> xr.Dataset:
    """`correlation`, `rho` where the structure has one parameter, and `median`."""
    specification = fitted.specification
    parts = [_of_stratum(fitted, g) for g in range(specification.strata)]
    if shares := between_shares(fitted):
        values = [[own[name] for name in parts[0]["column"].values] for own in shares.values()]
        parts[0]["between"] = (
            (*_DRAW, "level", "column"),
            np.moveaxis(np.array(values), (0, 1), (2, 3)),
        )
        parts[0].coords["level"] = list(shares)
    if not specification.separate:
        return parts[0]
    arms = pd.Index([str(arm) for arm in specification.arm_labels], dtype=object, name="arm")
    return xr.concat(parts, arms, data_vars="all").transpose(*_DRAW, ...)


def _of_stratum(fitted: Fitted, stratum: int) -> xr.Dataset:
    posterior, specification = require_posterior(fitted), fitted.specification
    draws, columns = posterior.draws.stratum(stratum), specification.schema.columns
    names = variable_names([column.label for column in columns])
    # Complete columns that only the choice of copula brought into it are conditioned on.
    dependence = specification.dependence
    added = dependence.added(specification.schema)
    ordered = [
        r
        for r in specification.responses
        if columns[r.column].kind != "nominal" and not r.has_factor
    ]
    single = [r for r in ordered if r.column not in added]
    # Repeated measures go last, in time order; the others keep the table's order.
    single.sort(
        key=lambda r: r.first + len(columns) if columns[r.column].family is not None else r.column
    )
    places, labels = [r.first for r in single], [names[r.column] for r in single]
    dataset = xr.Dataset(
        coords={dim: np.arange(n) for dim, n in zip(_DRAW, draws.knots.shape, strict=False)}
    )
    has_rho = posterior.structure in ONE_PARAMETER and dependence.copula == "gaussian"
    rho = neighbour_correlation(fitted, stratum) if has_rho else None
    if rho is not None:
        dataset["rho"] = _DRAW, rho
    if draws.low_rank and len(specification.by_latent) <= MOST_DENSE_LATENTS:
        draws = replace(draws, covariance=draws.covariance_of([*range(draws.knots.shape[2])]))
    if draws.covariance.size:
        matrix = draws.correlation_given([r.first for r in ordered if r.column in added])
        matrix = matrix[..., places, :][..., places]
        matrix[..., range(len(places)), range(len(places))] = 1.0
        dataset["correlation"] = (*_DRAW, "column", "other_column"), matrix
        dataset = dataset.assign_coords(column=labels, other_column=labels)

    dataset = dataset.assign({k: (_DRAW, v) for k, v in _own_parameters(fitted).items()})

    # Intercepts are typical values only where all terms are centred: not within one arm, nor
    # with computed terms. Those that the choice of copula brought are nearly so.
    is_grown = bool(draws.classes or dependence.products)
    smooth = [
        r
        for r in single
        if columns[r.column].kind == "continuous"
        and (is_grown or not (specification.terms or specification.separate))
        and isinstance(columns[r.column].coding, NumberCoding)
    ]
    if smooth:
        middles = draws.classes.medians() if draws.classes else draws.coefficients[..., 0]
        medians = np.empty((*draws.knots.shape[:2], len(smooth)))
        for k, response in enumerate(smooth):
            j, size = response.first, len(response.margin.prior.base) + 1
            pairs = zip(
                draws.knots[..., j, :size].reshape(-1, size),
                middles[..., j].ravel(),
                strict=True,
            )
            positions = np.array([positions_at(knots, mean) for knots, mean in pairs])
            medians[..., k] = response.margin.values(positions).reshape(medians.shape[:2])
        dataset["median"] = (*_DRAW, "measure"), medians
        dataset = dataset.assign_coords(measure=[names[r.column] for r in smooth])
    return dataset
