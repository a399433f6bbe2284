"""What the user should be told about a fit."""

from collections.abc import Iterator

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import listing
from mi_copula._copula.margins.outcomes import LinearMargin
from mi_copula._model.leading_columns import screened_rows
from mi_copula._model.settings import Settings
from mi_copula._model.specification import Specification

_FEWEST_OBSERVED, _FEW_OTHERS = 5, 10
# Residuals further from normal than this bias a slope by about half its standard error.
_MOST_SKEW, _MOST_KURTOSIS = 3.0, 20.0
_ENOUGH_GAPS = 0.05


def model_notes(specification: Specification, settings: Settings, rows: int) -> Iterator[str]:
    """Notes on how well the data and the options suit the model."""
    roles, margins = settings.roles, settings.margins
    columns = specification.schema.columns
    modelled = [columns[response.column] for response in specification.responses]
    latents = len(specification.by_latent)
    # Under the factor structure, a column depends on few others.
    latents = min(latents, _FEW_OTHERS) if specification.dependence.is_low_rank else latents
    width = latents + sum(p.width for p in specification.predictors)
    thin = [
        c.label for c in modelled if c.gaps and rows - c.gaps < max(width + 1, _FEWEST_OBSERVED)
    ]
    if thin and settings.method != "plugin":
        yield (
            f"The prior matters here: {listing(thin)} {'has' if len(thin) == 1 else 'have'} few "
            f"observed values for a model of {width} variables. Expect wide intervals, and "
            "check that your conclusions hold with fewer columns or another structure."
        )
    yield from (note for equation in specification.equations for note in equation.notes)
    unbounded = [label for label in roles.bounds if margins[label] not in ("auto", "empirical")]
    if unbounded:
        yield (
            f"The bounds of {listing(unbounded)} are not used, except to stop a delta: the margin "
            "decides the support."
        )


def residual_notes(specification: Specification, numbers: Floats) -> Iterator[str]:
    """A note on each linear model whose outlying outcomes would pull at its covariates' gaps."""
    margins = {response.column: response.margin for response in specification.responses}
    for equation in specification.equations:
        k, terms = equation.columns[0], specification.terms
        if not (terms and isinstance(margin := margins.get(k), LinearMargin)):
            continue
        some = screened_rows(numbers, list(range(len(numbers))))
        some, first = some[:, ~np.isnan(some[k])], len(specification.given_classes)
        design = terms.values(some)[[t - first for t in equation.own if t >= first]]
        whole = ~np.isnan(design).any(axis=0)
        if whole.sum() < 2 * len(design) + 30 or np.mean(whole) > 1 - _ENOUGH_GAPS:
            continue
        design, response = (
            np.vstack([np.ones(len(some.T)), design])[:, whole].T,
            margin.intervals(some[k, whole])[0],
        )
        residuals = response - design @ np.linalg.lstsq(design, response)[0]
        residuals /= max(residuals.std(), 1e-6)
        if abs(np.mean(residuals**3)) > _MOST_SKEW or np.mean(residuals**4) > _MOST_KURTOSIS:
            yield (
                f"The residuals of {equation.name!r} have a far longer tail than a linear model's. "
                "To explain its outliers, extreme values may be drawn for its covariates, which "
                "biases their slopes. In `analysis`, take its logarithm or choose another `family`."
            )
