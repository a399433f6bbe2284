"""What a delta does to one column."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._data.columns.schema import Column
from mi_copula._imputation.fitted import Fitted

SCALES = ("auto", "outcome", "latent")
OWN_UNITS, LATENT_UNITS = "the outcome's units", "residual sds on the latent scale"


class Shift(NamedTuple):
    """The adjustment of one column."""

    amounts: Floats
    """By subject."""
    latent: bool
    """Whether it is in residual sds of the latent, rather than in the outcome's units."""
    outcome: Any
    by_column: bool = False
    """Whether the column has no visits. Its rows' other gaps then follow it."""

    @property
    def unit(self) -> str:
        """In words."""
        own = "the column's units" if self.by_column else OWN_UNITS
        return LATENT_UNITS if self.latent else own


def describe_scale(shifts: Mapping[int, Shift]) -> str:
    """What delta is measured in; by outcome, if that differs."""
    words = {shift.outcome: shift.unit for shift in shifts.values()}
    if len(set(words.values())) == 1:
        return words.popitem()[1]
    return " and ".join(f"{unit} for {outcome}" for outcome, unit in words.items())


def has_units(fitted: Fitted, column: Column, name: str, scale: str) -> bool:
    """Whether a delta can be added to the column's values. If not, that `scale` is refused."""
    is_category = column.kind == "binary" or isinstance(column.coding, LabelCoding)
    found = not (is_category and fitted.is_rounded(column))
    if scale == "outcome" and not found:
        raise DataError(
            f"The outcome {name} has categories, so delta cannot be in its own units. Leave out "
            "delta_scale or, for a score, give the column as numbers."
        )
    return found


def computed_error(column: Column) -> DataError:
    """The refusal of a column that is not drawn."""
    return DataError(
        f"delta cannot shift {column.label!r}, which a rule computes from others (see the model's "
        "summary). Shift those, or turn a found rule off with rules='declared'."
    )
