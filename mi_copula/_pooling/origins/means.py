"""Means as a pooled result that knows its origin."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from mi_copula._base.errors import recorded_warnings
from mi_copula._data.stacks.complete import Frames
from mi_copula._pooling.analysis.sampling.choice import Asked
from mi_copula._pooling.origins.complete_rows import CompleteRows
from mi_copula._pooling.origins.origin import CompleteCases, Origin
from mi_copula._pooling.result import Pooled
from mi_copula._pooling.statistics import pool_statistic
from mi_copula._pooling.summaries import MEANS


def pooled_means(stack: xr.Dataset, columns: list[Hashable], by: list[Hashable]) -> Pooled:
    """What `summaries.means` gives, under the stack's design."""
    with recorded_warnings() as said:
        pooled, _ = pool_statistic(MEANS, stack, columns, by, None, Asked())
    pooled._after(stack.attrs.get("delta_scale"))
    return pooled._of(OfMeans(stack=stack, columns=columns, by=by), said)


@dataclass(frozen=True, eq=False, kw_only=True)
class OfMeans(Origin):
    """Some columns of a stack, in groups."""

    stack: xr.Dataset
    columns: list[Hashable]
    by: list[Hashable]

    @property
    def title(self) -> str:
        """With the groups."""
        return "Means" + f" by {' and '.join(map(str, self.by))}" * bool(self.by)

    @property
    def has_tests(self) -> bool:
        """Nobody asks whether a mean is 0."""
        return False

    def method(self) -> str:
        """With the groups."""
        return f"{self.title} were estimated."

    def complete_cases(self) -> CompleteCases:
        """Each column's observed values."""
        complete = CompleteRows(Frames(self.stack))
        found = pool_statistic(MEANS, self.stack, self.columns, self.by, None, Asked(), complete)
        return CompleteCases(*found, complete.remark)
