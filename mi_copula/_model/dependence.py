"""Which copula joins the latents, and what the data asked for besides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._model.settings import Settings

COPULAS = ("auto", "gaussian", "mixture", "t", "frank")
# Those with one parameter of their own, and its name.
PARAMETRIC = {"t": "nu", "frank": "theta"}


class Product(NamedTuple):
    """A square or a product that helps to explain a third column. All go by their places."""

    left: int
    right: int
    target: int
    scored: bool
    """Whether it is of their normal scores, and not of their values."""

    def words(self, schema: Schema) -> str:
        """The term and what it explains."""
        left, right, target = (repr(schema.columns[k].label) for k in self[:3])
        term = f"square of {left}" if self.left == self.right else f"product of {left} and {right}"
        return f"the {term}{' (as normal scores)' * self.scored}, for {target}"


@dataclass(frozen=True)
class Dependence:
    """The copula that is used, which is never "auto"."""

    copula: str = "gaussian"
    products: tuple[Product, ...] = ()
    informants: tuple[int, ...] = ()
    """The complete columns that tell of a row's class: by a latent, or as a category."""
    reason: str = ""
    """Why it was chosen, if the caller left that open."""
    is_low_rank: bool = False
    """Whether a Gaussian copula has the factor structure."""

    @property
    def is_in_blocks(self) -> bool:
        """Whether some columns can lead others, and rules can tie a row's gaps in the sampler."""
        return self.copula not in PARAMETRIC and not self.is_low_rank

    def added(self, schema: Schema) -> set[int]:
        """The complete columns that it gives a latent."""
        places = (*self.informants, *(product.target for product in self.products))
        columns = {k: schema.columns[k] for k in places}
        return {
            k for k, c in columns.items() if not (c.gaps or is_category(c)) and c.family is None
        }


def is_category(column: Column) -> bool:
    """Whether a complete column stays a predictor even where it tells of the class."""
    return column.is_group or column.kind == "nominal"


def fixed_by(settings: Settings, schema: Schema) -> str | None:
    """What the caller has said that asks for a particular model, if anything."""
    roles = settings.roles
    said = {
        f"method={settings.method!r} was asked for": settings.method != "gibbs",
        f"structure={settings.structure!r} was asked for": settings.structure != "auto",
        "`margins` were given": any(each != "auto" for each in settings.margins.values()),
        "separate=True was asked for": settings.separate,
        "a trial's model is fixed in advance": bool(roles.group and roles.families),
        "the rows lie in clusters": bool(schema.levels and settings.analyses),
    }
    return next((words for words, holds in said.items() if holds), None)


def require_compatible(settings: Settings) -> None:
    """Refuse the options that the copula cannot honour."""
    copula = settings.copula
    structures = ("auto", "unstructured") if copula == "t" else ("auto",)
    refused = {
        f"method={settings.method!r}": settings.method != "gibbs",
        "separate=True": settings.separate,
        f"structure={settings.structure!r}": settings.structure not in structures,
        "an `analysis`": copula in PARAMETRIC and bool(settings.analyses),
    }
    for option, is_given in refused.items():
        if is_given and copula not in ("auto", "gaussian"):
            raise DataError(
                f"copula={copula!r} cannot be used with {option}. Leave out one of the two."
            )


def require_design_fits(settings: Settings, schema: Schema) -> None:
    """Refuse the options that cannot honour clusters, weights or strata."""
    copula, design = settings.copula, settings.roles.design
    refused = {
        f"method={settings.method!r}": settings.method != "gibbs",
        f"copula={copula!r}": copula in PARAMETRIC or (copula == "mixture" and schema.levels),
        "separate=True": settings.separate and schema.levels,
    }
    for name in (name for name, labels in design._asdict().items() if labels):
        for option in (option for option, is_given in refused.items() if is_given):
            raise DataError(f"`{name}` cannot be used with {option}. Leave out {option}.")


def require_joinable(copula: str, columns: Sequence[Column]) -> None:
    """Refuse `columns` that a t or Frank copula cannot join."""
    if nominal := [column.label for column in columns if column.kind == "nominal"]:
        raise DataError(
            f"copula={copula!r} cannot impute the nominal column {listing(nominal)}. Use "
            "copula='mixture', give the categories an order, or name the column in `ignore`."
        )
    if len(columns) == 1:
        raise DataError(
            f"copula={copula!r} needs two columns to join, and has only {columns[0].label!r}. Use "
            "copula='gaussian', which is then the same model."
        )
    if copula == "frank" and len({column.family for column in columns}) > 1:
        first = min(column.family for column in columns if column.family is not None)
        others = listing(column.label for column in columns if column.family != first)
        raise DataError(
            f"copula='frank' has one dependence for all pairs, so it cannot impute {others} "
            "beside the repeated measures. Use copula='t', or name them in `ignore`."
        )
