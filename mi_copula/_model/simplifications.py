"""Ways to make a model simpler in the columns that hold up its chains."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import listing
from mi_copula._copula.margins.margin import Margin, ShapePrior
from mi_copula._data.columns.schema import Schema


@dataclass(frozen=True)
class Simplifications:
    """Columns are known by their places."""

    held_back: tuple[int, ...] = ()
    """Those that no screen may make lead."""
    ranked: tuple[int, ...] = ()
    """Nominal ones whose levels are put in an order, so that one latent does for them."""
    shapes: Mapping[int, Floats] = field(default_factory=dict)
    """The widths of the segments of margins that are not learned any further."""

    def __bool__(self) -> bool:
        return bool(self.held_back or self.ranked or self.shapes)

    def __add__(self, other: "Simplifications") -> "Simplifications":
        lists = self.held_back + other.held_back, self.ranked + other.ranked
        return Simplifications(*lists, {**self.shapes, **other.shapes})

    def margin(self, k: int, margin: Any) -> Margin:
        """The margin of column `k`, with any fixed shape."""
        if k not in self.shapes or len(self.shapes[k]) != len(margin.prior.base):
            return margin  # type: ignore[no-any-return]
        widths = self.shapes[k] * np.ptp(margin.prior.observed) / self.shapes[k].sum()
        return replace(margin, prior=ShapePrior.fixed(widths, margin.prior.observed))  # type: ignore[no-any-return]

    def notes(self, schema: Schema) -> Iterator[str]:
        """What was given up, and how to keep it."""

        def names(places: Any) -> str:
            return listing([schema.columns[k].label for k in places])

        if self.held_back:
            yield (
                f"The chains did not mix with the values of {names(self.held_back)} as predictors, "
                "so ranks are used instead. That may bend a straight line between them and other "
                "columns with gaps. To keep such a line, give your model as `analysis`."
            )
        if self.ranked:
            yield (
                f"The chains did not mix with a latent for each level of {names(self.ranked)}, so "
                "the levels are lined up by how they go with the other columns. That keeps their "
                "shares and their main relation, and may weaken others. Merge rare levels, or name "
                "the column nominal in `types` to forbid this."
            )
        if self.shapes:
            yield (
                f"Other columns so nearly determine {names(self.shapes)} that the chains did not "
                "mix while learning the margins, so these keep their shapes from a first run. "
                "Intervals leave out that uncertainty. Name near copies in `ignore` or `derived`."
            )
