"""Find the nominal columns whose latents should not predict other columns.

The data hardly constrain the latent of a rare level, or latents whose gaps are extrapolated. As
predictors they would act as hidden factors, which slow the chains and give the posterior modes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.schema import Column
from mi_copula._model.missing_information import MissingInformation

# As shares of the rows.
_RARE_LEVEL, _FEW_GAPS = 0.05, 0.15


class VagueNominals(NamedTuple):
    """Their two places in the order of the blocks."""

    leading: list[int]
    """Those with few gaps. Later blocks are regressed on indicators of their levels instead."""
    late: list[int]
    """The others, with the vaguest last."""


def find_vague(columns: Sequence[Column], numbers: Floats, among: Sequence[int]) -> VagueNominals:
    """None beside repeated measures, whose structure is conditional on all other latents."""
    found, missing = VagueNominals([], []), MissingInformation(columns, numbers)
    if any(column.family is not None for column in columns):
        return found
    vagueness = {}
    for k in (k for k in among if columns[k].kind == "nominal"):
        counts = np.unique(numbers[k, ~np.isnan(numbers[k])], return_counts=True)[1]
        rare = np.count_nonzero(counts < _RARE_LEVEL * counts.sum())
        if (is_extrapolated := missing.is_extrapolated(k)) or rare:
            vagueness[k] = is_extrapolated, rare, len(counts)
    for k in sorted(vagueness, key=vagueness.__getitem__):
        leads = not vagueness[k][0] and columns[k].gaps <= _FEW_GAPS * numbers.shape[1]
        (found.leading if leads else found.late).append(k)
    return found
