"""Find the columns with gaps that are, or nearly are, a linear function of one other column.

Two such columns would have to learn the same shape in step, which no chain does in useful time.
Instead the copy gets a straight margin and is regressed on its source's own values.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.schema import Column
from mi_copula._model.leading_columns import may_lead, screened_rows

_FEWEST_PAIRS = 10
# The largest residual sd of a copy, as a share of its interquartile range.
_TIGHT = 0.03


def find_copies(
    columns: Sequence[Column], numbers: Floats, margins: dict[Hashable, Any]
) -> dict[int, int]:
    """The source of each copy. Of a pair, the one with fewer gaps is the source."""
    smooth = [k for k, column in enumerate(columns) if column.kind in ("continuous", "count")]
    smooth = [k for k in smooth if columns[k].varies]
    free = {k for k in smooth if may_lead(columns[k], margins)}
    usable = [k for k in smooth if k in free or (not columns[k].gaps and columns[k].family is None)]
    usable.sort(key=lambda k: columns[k].gaps)
    if not free or len(usable) < 2:
        return {}
    values = screened_rows(numbers, usable)
    seen = ~np.isnan(values)
    centres = np.nansum(values, axis=1) / np.maximum(seen.sum(axis=1), 1)
    values = np.where(seen, values - centres[:, None], 0.0)
    pairs = np.maximum(seen @ seen.T.astype(float), 1.0)
    means = values @ seen.T / pairs
    variances = values**2 @ seen.T / pairs - means**2
    with np.errstate(divide="ignore", invalid="ignore"):
        explained = (values @ values.T / pairs - means * means.T) ** 2 / variances.T
    residual = np.where(pairs >= _FEWEST_PAIRS, variances - explained, np.inf)

    copies: dict[int, int] = {}
    for a, b in np.argwhere(np.tril(residual < 0.01 * variances, -1)):
        spread = np.ptp(np.quantile(values[a, seen[a]], [0.25, 0.75]))
        if (
            usable[a] in free
            and usable[b] not in copies
            and residual[a, b] < (_TIGHT * spread) ** 2
        ):
            copies.setdefault(usable[a], usable[b])
    return copies
