"""The columns that say how the rows were sampled: clusters, weights and strata."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.coding import cell_error

MOST_CLUSTER_COLUMNS = 2


class Design(NamedTuple):
    """The options of these names. The last two have one column or none."""

    cluster: tuple[Hashable, ...] = ()
    """Outermost first."""
    weights: tuple[Hashable, ...] = ()
    strata: tuple[Hashable, ...] = ()

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """All its columns."""
        return *self.strata, *self.cluster, *self.weights

    def checked(self) -> "Design":
        """Itself, unless an option names too many columns."""
        if len(self.cluster) > MOST_CLUSTER_COLUMNS:
            raise DataError(
                f"cluster takes one column or two, outermost first, not {listing(self.cluster)}. "
                "Leave out a level, or name the outermost in `strata`."
            )
        for option in ("weights", "strata"):
            if len(getattr(self, option)) > 1:
                raise DataError(f"{option} takes one column.")
        return self

    def require_known(self, frame: pd.DataFrame, is_whole: bool = True) -> None:
        """Refuse a table, or some rows of one, in which a row has no place in the design."""
        if absent := [label for label in self.labels if label not in frame]:
            raise DataError(f"The rows lack the column {listing(absent)} of the design.")
        for labels, what in (self.strata, "stratum"), (self.cluster, "cluster"):
            for series in (frame[label] for label in labels if frame[label].isna().any()):
                raise DataError(
                    f"Column {series.name!r} has a gap in row "
                    f"{series.index[series.isna()].tolist()[0]!r}, but every row needs its {what}. "
                    "Give that row a label of its own, or leave it out."
                )
        for label in self.weights:
            if is_whole or (frame[label] != 0).any():
                read_weights(frame[label])


def read_weights(series: pd.Series) -> Floats:
    """Sampling weights as numbers. Some may be 0."""
    if series.dtype.kind not in "iuf":
        raise DataError(f"The weights {series.name!r} must be numbers, not {series.dtype}.")
    weights = series.to_numpy(float, na_value=np.nan)
    if (gaps := np.isnan(weights)).any():
        raise DataError(
            f"The weights {series.name!r} have a gap in row {series.index[gaps].tolist()[0]!r}. A "
            "weight cannot be imputed: give 0 to rows outside the sample, or leave them out."
        )
    if (wrong := (weights < 0) | np.isinf(weights)).any():
        raise cell_error(series, wrong, "but a weight must be finite and not negative")
    if not weights.any():
        raise DataError(f"The weights {series.name!r} are all 0.")
    return weights


def cluster_codes(frame: pd.DataFrame, labels: Sequence[Hashable]) -> Ints:
    """A number from 0 for each combination of these columns, in order of appearance.

    So class "A" of one school is not class "A" of another.
    """
    codes = np.zeros(len(frame), np.int64)
    for label in labels:
        try:
            own, names = pd.factorize(frame[label])
        except TypeError:
            raise DataError(f"Column {label!r} needs labels or numbers.") from None
        codes = pd.factorize(codes * (len(names) + 1) + own)[0].astype(np.int64)
    return codes
