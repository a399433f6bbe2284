"""What an analysis adds to the model: an equation for its outcome."""

from dataclasses import dataclass

from mi_copula._base.arrays import Floats


@dataclass(frozen=True)
class Likelihood:
    """The factor of an outcome that is not normal. `_copula.factors` has the codes."""

    family: int
    link: int
    size: int = 0
    """The number of levels, or of pieces in a baseline hazard."""
    limits: tuple[float, float] = (1e-12, 1.0 - 1e-12)
    """Of the mean."""
    centre: float = 0.0
    """The intercept, were all other coefficients zero."""
    unit: float = 1.0
    """A change in the linear predictor that matters."""
    spread: float = 0.0
    """The prior's centre for the log dispersion, or its shape for a piece of the hazard."""
    usual: Floats | None = None
    """The thresholds or hazards, were all coefficients zero."""
    strata: int = 1
    data: tuple[int, ...] = ()
    """For a Cox model, the computed terms that hold the event, entry, exit and stratum."""


@dataclass(frozen=True)
class Equation:
    """The regression of an outcome, or of a quantity's visits. Terms go by their design rows."""

    name: str
    columns: tuple[int, ...]
    own: tuple[int, ...]
    """The terms with a wide prior."""
    others: tuple[int, ...] | None
    """The shrunken terms. None leaves a block the regressors that it would have anyway."""
    likelihood: Likelihood | None = None
    required: tuple[int, ...] = ()
    """The columns that may have no gap."""
    notes: tuple[str, ...] = ()
    """For the user, when the model is fitted. They are not saved with it."""
