"""The margins of an analysis' outcome, which is modelled on the scale that its formula gives."""

from dataclasses import dataclass

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.support import Support
from mi_copula._copula.margins.fixed import NormalMargin
from mi_copula._copula.margins.knots import interpolate
from mi_copula._copula.margins.margin import ShapePrior


@dataclass(frozen=True)
class Scale:
    """A one-to-one map between a column's values and the formula's response, as in log(y)."""

    column: Floats
    responses: Floats
    """Rising. The map is straight between these points."""
    has_levels: bool
    """Whether the column takes no other values."""
    support: Support

    def forward(self, values: Floats) -> Floats:
        """The responses."""
        order = np.argsort(self.column)
        return interpolate(values, self.column[order], self.responses[order])

    def inverse(self) -> Floats:
        """The curve from responses to values, before these are rounded and kept in bounds."""
        if not self.has_levels:
            return np.array([self.responses, self.column])
        between = np.repeat(0.5 * (self.responses[1:] + self.responses[:-1]), 2)
        edges = [self.responses[0], *between, self.responses[-1]]
        return np.array([edges, np.repeat(self.column, 2)])

    def back(self, responses: Floats) -> Floats:
        """The nearest values that the column can hold."""
        if self.has_levels:
            between = 0.5 * (self.responses[1:] + self.responses[:-1])
            return self.column[np.searchsorted(between, responses)]
        values = interpolate(responses, self.responses, self.column)
        return np.clip(
            np.rint(values) if self.support.whole else values, *self.support.drawn_range()
        )


@dataclass(frozen=True)
class _OnScale:
    scale: Scale

    @property
    def levels(self) -> Floats:
        """The values of a column that has levels."""
        return self.scale.column[: len(self.scale.column) * self.scale.has_levels]


@dataclass(frozen=True)
class LinearMargin(_OnScale):
    """The outcome of a linear model. Its latent is the response, moved and scaled."""

    line: NormalMargin
    is_open: tuple[bool, bool]
    """Whether the lower and the upper bound of the response are approached but never reached."""

    @property
    def prior(self) -> ShapePrior:
        """Equal segments."""
        return self.line.prior

    def positions_of(self, responses: Floats) -> Floats:
        """The position of each response."""
        return self.line.intervals(responses)[0]

    def intervals(self, values: Floats) -> tuple[Floats, Floats]:
        """Every value is a point, as it is to the analysis."""
        return self.line.intervals(self.scale.forward(values))

    def values(self, positions: Floats) -> Floats:
        """The value at each position, always within the support."""
        return self.scale.back(self.line.values(positions))


@dataclass(frozen=True)
class FactorMargin(_OnScale):
    """An outcome with a likelihood of its own. Its latent's place holds the response itself."""

    @property
    def prior(self) -> ShapePrior:
        """One segment, from 0 to 1, which never moves."""
        return ShapePrior.fixed(np.ones(1), np.array([0.0, 1.0]))

    def positions_of(self, responses: Floats) -> Floats:
        """The responses themselves."""
        return responses

    def intervals(self, values: Floats) -> tuple[Floats, Floats]:
        """The responses, twice."""
        responses = self.scale.forward(values)
        return responses, responses

    def values(self, positions: Floats) -> Floats:
        """The value of each response."""
        return self.scale.back(positions)
