"""A family with random effects."""

import math
from dataclasses import dataclass
from typing import Any

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.families.family import Family, Sample, require_estimable
from mi_copula._pooling.analysis.families.names import describe_family, family_name
from mi_copula._pooling.analysis.fits import Components, Fit
from mi_copula._pooling.analysis.mixed.components import list_components
from mi_copula._pooling.analysis.mixed.laplace import fit_laplace
from mi_copula._pooling.analysis.mixed.layout import Layout
from mi_copula._pooling.analysis.mixed.linear import fit_linear

_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}
_LOGISTIC_VARIANCE = math.pi**2 / 3


@dataclass(frozen=True)
class Mixed(Family):
    """Normal random effects in the linear predictor of a `plain` family."""

    plain: Family
    kind: str

    @classmethod
    def of(cls, plain: Family, choice: Any) -> "Mixed":
        """Refuse the families and links that cannot have them."""
        kind, _, link = family_name(choice).partition(":")
        if kind not in _LINKS or link not in ("", _LINKS[kind]):
            raise DataError(
                f"Random effects cannot be fitted in the {describe_family(choice)}, only in the "
                "families gaussian, binomial and poisson with their usual links. Leave them out, "
                "and name the clusters in `cluster` for cluster-robust errors."
            )
        return cls(plain, kind)

    @property
    def words(self) -> str:
        """How it is fitted."""
        if self.kind == "gaussian":
            return "REML, with Satterthwaite's df"
        return "Laplace's approximation, with between-within df"

    def fit(self, sample: Sample, robust: bool = False) -> Fit:
        """The fixed effects, with the variance components beside them."""
        require_estimable(sample.design, sample.terms)
        layout, is_linear = Layout(sample.blocks), self.kind == "gaussian"
        if is_linear:
            fit, found = fit_linear(sample, layout)
        else:
            fit, found = fit_laplace(sample, layout, self.kind == "binomial")
        covariances = layout.covariances(found.point, fit.scale if is_linear else 1.0)
        residual = _LOGISTIC_VARIANCE if self.kind == "binomial" else fit.scale
        values = list_components(sample.blocks, covariances, residual, is_linear)
        components = Components(values, layout.is_singular(found.point))
        return fit._replace(converged=found.settled and not found.is_flat, components=components)

    def mean(self, linear: Floats) -> Floats:
        """In a cluster whose effects are 0."""
        return self.plain.mean(linear)
