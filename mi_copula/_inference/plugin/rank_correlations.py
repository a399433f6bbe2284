"""Correlation matrices from Spearman's correlations, as in the papers."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError, require_choice
from mi_copula._copula.dependence.matrices import (
    ONE_PARAMETER,
    correlation_matrix,
    latent_correlation,
)
from mi_copula._copula.dependence.structures import STRUCTURES, rho_range
from mi_copula._inference.structure_fits import compare_structures

_ESTIMATORS = ("latent", "spearman")
# Estimates are kept this far inside the positive-definite range.
_MARGIN = 0.01


class Estimate(NamedTuple):
    """A correlation matrix and how it was reached."""

    matrix: Floats
    structure: str
    rho: float
    """NaN unless the structure has one parameter."""
    repaired: bool
    """Whether the raw estimate had to be moved to be positive definite."""


def read_rho(rho: Any, structure: str) -> Any:
    """Check the option `rho` of a plug-in method."""
    if isinstance(rho, str):
        require_choice("rho", rho, _ESTIMATORS)
    elif structure == "auto":
        raise DataError("A given rho needs its structure: name one, such as structure='ar1'.")
    elif np.asarray(rho).dtype.kind not in "iuf":
        raise DataError(f"rho must be 'latent', 'spearman' or a value, not {rho!r}.")
    return rho


def rank_correlations(scores: Floats, rho: Any) -> Floats:
    """Spearman's correlation of each pair of rows; on the latent scale unless `rho` says not."""
    matrix = np.nan_to_num(pd.DataFrame(scores.T).corr("spearman", min_periods=3).to_numpy())
    matrix = matrix if isinstance(rho, str) and rho == "spearman" else latent_correlation(matrix)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def choose_structure(scores: Floats, times: Ints) -> str:
    """The better of compound symmetry and AR(1), unless a test at 5% rejects both."""
    if len(times) < 2:
        return "unstructured"
    table = compare_structures(scores, times, ["cs", "ar1"])
    best = table["log_likelihood"].iloc[:2].idxmax()
    return "unstructured" if table.loc[best, "p_value"] < 0.05 else str(best)


def estimate(raw: Floats, pairs: Floats, times: Ints, structure: str, rho: Any) -> Estimate:
    """Fit `structure` to the correlations `raw`, each from so many `pairs`, or take `rho`."""
    visits, lags = times[-1] + 1, np.abs(times[:, None] - times)
    if not isinstance(rho, str):
        matrix = correlation_matrix(structure, rho, visits)[np.ix_(times, times)]
        return Estimate(matrix, structure, rho if structure in ONE_PARAMETER else np.nan, False)
    weights = np.bincount(lags.ravel(), pairs.ravel() + 1e-9)
    by_lag = np.bincount(lags.ravel(), (raw * (pairs + 1e-9)).ravel()) / np.maximum(weights, 1e-12)
    if structure in ONE_PARAMETER and visits > 1:
        nearest = lags[lags > 0].min()
        value = {
            "cs": np.average(by_lag[1:], weights=weights[1:]),
            "ar1": np.sign(by_lag[nearest]) * abs(by_lag[nearest]) ** (1 / nearest),
            "banded": by_lag[1],
        }[structure]
        kept = float(
            np.clip(value, *(1 - _MARGIN) * np.array(rho_range(STRUCTURES[structure], visits)))
        )
        return estimate(raw, pairs, times, structure, kept)._replace(repaired=bool(kept != value))
    if structure == "cs+ar1":
        subject, serial = (axis[..., None] for axis in np.mgrid[0:0.99:100j, -0.99:0.99:199j])
        curves = (subject + (1 - subject) * serial ** np.arange(visits)).reshape(-1, visits)
        by_lag = curves[((curves - by_lag) ** 2 @ weights).argmin()]
    return _positive_definite(raw if structure == "unstructured" else by_lag[lags], structure)


def _positive_definite(matrix: Floats, structure: str) -> Estimate:
    """Shrink towards independence just enough, which keeps any structure of equal entries."""
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest > 1e-6:
        return Estimate(matrix, structure, np.nan, False)
    kept = (1.0 - _MARGIN) / (1.0 - smallest)
    return Estimate(kept * matrix + (1 - kept) * np.eye(len(matrix)), structure, np.nan, True)
