"""Ways to make a model simpler in the columns that hold up its chains."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import listing
from mi_copula._copula.margins.margin import Margin, ShapePrior
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._data.columns.schema import Schema
from mi_copula._model.settings import Settings
from mi_copula._rules.kinds import FOUND, Derived, Rule
from mi_copula._rules.twins import Twins, find_twins

_FEWEST_RANKED_LEVELS = 5


@dataclass(frozen=True)
class Simplifications:
    """Columns are known by their places."""

    held_back: tuple[int, ...] = ()
    """Those that no screen may make lead."""
    ranked: tuple[int, ...] = ()
    """Nominal ones whose levels are put in an order, so that one latent does for them."""
    shapes: Mapping[int, Floats] = field(default_factory=dict)
    """The widths of the segments of margins that are not learned any further."""
    twins: Twins = ()
    """Sets of near copies, each modelled as one column."""
    barred: tuple[int, ...] = ()
    """Those that did not lead, and may not begin to."""
    sheared: tuple[int, ...] = ()
    """Those that needed shears, and so have them from the start."""

    def __bool__(self) -> bool:
        return bool(self.held_back or self.ranked or self.shapes or self.twins)

    def __add__(self, other: "Simplifications") -> "Simplifications":
        return Simplifications(
            self.held_back + other.held_back,
            self.ranked + other.ranked,
            {**self.shapes, **other.shapes},
            self.twins + other.twins,
            self.barred + other.barred,
            other.sheared,
        )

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
        for places in self.twins:
            yield (
                f"The chains did not mix with {names(places)} apart, which agree in nearly every "
                "row. So they are modelled as one, and a gap takes the last of them seen in its "
                "row. No change between them is ever imputed. To forbid this, name them in "
                "`repeated` or `types`."
            )
        if self.shapes:
            yield (
                f"Other columns so nearly determine {names(self.shapes)} that the chains did not "
                "mix while learning the margins, so these keep their shapes from a first run. "
                "Intervals leave out that uncertainty. Name near copies in `ignore` or `derived`."
            )


@dataclass(frozen=True)
class Leeway:
    """What may be changed in a table as it was first read: nothing that an option speaks of."""

    schema: Schema
    numbers: Floats
    settings: Settings

    @cached_property
    def twins(self) -> Twins:
        """The sets of near copies that have gaps."""
        settings, columns = self.settings, self.schema.columns
        if settings.structure != "auto" or settings.panel:
            return ()
        # A found formula is as well served by a source that is computed.
        rules = [
            r for r in settings.rules.members if not isinstance(r, Derived) or r.origin != FOUND
        ]
        named = {*settings.roles.bounds, *(rule.column for rule in settings.rules.members)}
        places = [k for k in self._free(rules) if columns[k].gaps and columns[k].label not in named]
        return find_twins(self.schema, self.numbers, places)

    @cached_property
    def rankable(self) -> list[int]:
        """The nominal columns of many labels."""
        return [
            k
            for k in self._free(self.settings.rules.members)
            if (column := self.schema.columns[k]).kind == "nominal"
            and isinstance(column.coding, LabelCoding)
            and len(column.coding.labels) >= _FEWEST_RANKED_LEVELS
            and not any(k in each for each in self.twins)
        ]

    def _free(self, rules: Iterable[Rule]) -> Iterator[int]:
        named = {label for rule in rules for label in (rule.column, *rule.sources)}
        for k, c in enumerate(self.schema.columns):
            if (
                c.varies
                and not (c.declared or c.family is not None or c.label in named)
                and self.settings.margins[c.label] == "auto"
                and not any(str(c.label) in each.formula for each in self.settings.analyses)
            ):
                yield k
