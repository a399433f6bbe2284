"""Correlation matrices from their parameters."""

import numpy as np
from numpy.typing import ArrayLike

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, require_choice, require_count
from mi_copula._copula.dependence.structures import STRUCTURES, rho_range

ONE_PARAMETER = ("cs", "ar1", "banded")


def require_rho(structure: str, rho: float, k: int) -> None:
    """Refuse a ρ for which the k × k matrix is not positive definite."""
    low, high = rho_range(STRUCTURES[structure], max(k, 2))
    if np.ndim(rho) != 0 or not low < rho < high:
        raise DataError(
            f"With {k} measurements, the {structure!r} structure is positive definite only for "
            f"{low:.4g} < rho < {high:.4g}, not for rho = {rho}."
        )


def require_correlation(matrix: ArrayLike, k: int | None = None) -> Floats:
    """`matrix` as an array, if it is a positive-definite correlation matrix."""
    values = np.array(matrix, dtype=float)
    size = len(values) if k is None and values.ndim else k
    if values.shape != (size, size):
        raise DataError(f"The correlation matrix must be {size} × {size}, not {values.shape}.")
    if not (np.allclose(values, values.T) and np.allclose(np.diag(values), 1.0)):
        raise DataError("A correlation matrix must be symmetric, with ones on its diagonal.")
    smallest = np.linalg.eigvalsh(values)[0]
    if smallest <= 0:
        raise DataError(
            "The correlation matrix is not positive definite: its smallest eigenvalue is "
            f"{smallest:.3g}."
        )
    return values


def correlation_matrix(structure: str, rho: ArrayLike, k: int) -> Floats:
    """The correlation matrix of `k` measurements under a structure.

    Parameters
    ----------
    structure
        "cs", "ar1", "banded", "toeplitz", "cs+ar1" or "unstructured".
    rho
        One number for the first three. For "toeplitz", the correlations at lags 1 to k - 1. For
        "cs+ar1", the pair (subject, serial), which gives subject + (1 - subject) serial^lag.
        For "unstructured", the matrix.
    k
        The number of measurements.

    Returns
    -------
    numpy.ndarray
        Shape (k, k).

    Examples
    --------
    >>> from mi_copula import formulas
    >>> formulas.correlation_matrix("ar1", 0.5, 3).tolist()
    [[1.0, 0.5, 0.25], [0.5, 1.0, 0.5], [0.25, 0.5, 1.0]]
    """
    require_choice("structure", structure, [name for name in STRUCTURES if name != "auto"])
    require_count("k", k)
    values, lags = np.asarray(rho, dtype=float), np.arange(1, k)
    if structure == "unstructured":
        return require_correlation(values, k)
    if structure in ONE_PARAMETER:
        require_rho(structure, values, k)  # type: ignore[arg-type]
        by_lag = {"cs": values * (lags > 0), "ar1": values**lags, "banded": values * (lags == 1)}
        values = by_lag[structure]
    elif structure == "cs+ar1":
        if values.shape != (2,) or not (0 <= values[0] < 1 and abs(values[1]) < 1):
            raise DataError(
                "'cs+ar1' takes rho = (subject, serial), with 0 <= subject < 1 and "
                f"-1 < serial < 1, not {values}."
            )
        values = values[0] + (1.0 - values[0]) * values[1] ** lags
    elif values.shape != lags.shape:
        raise DataError(f"'toeplitz' takes the correlations at {k - 1} lags, not rho = {values}.")
    places = np.arange(k)
    return require_correlation(np.append(1.0, values)[np.abs(places[:, None] - places)])


def latent_correlation(spearman: ArrayLike) -> Floats:
    """The latent correlation that gives a Spearman correlation: 2 sin(π ρ / 6).

    Examples
    --------
    >>> from mi_copula import formulas
    >>> round(float(formulas.latent_correlation(0.5)), 4)
    0.5176
    """
    values = np.asarray(spearman, dtype=float)
    if (np.abs(values) > 1 + 1e-12).any():
        raise DataError("A Spearman correlation lies between -1 and 1.")
    return 2.0 * np.sin(np.pi * values / 6.0)
