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
    """Their two places in the order of the blocks. In each, those with more gaps come later."""

    leading: list[int]
    """Those with few gaps. Later blocks are regressed on indicators of their levels instead."""
    late: list[int]
    """The others."""


def find_vague(columns: Sequence[Column], numbers: Floats, among: Sequence[int]) -> VagueNominals:
    """None beside repeated measures, whose structure is conditional on all other latents."""
    found, missing = VagueNominals([], []), MissingInformation(columns, numbers)
    if any(column.family is not None for column in columns):
        return found
    for k in sorted(among, key=lambda k: columns[k].gaps):
        if columns[k].kind != "nominal":
            continue
        counts = np.unique(numbers[k, ~np.isnan(numbers[k])], return_counts=True)[1]
        if missing.is_extrapolated(k):
            found.late.append(k)
        elif counts.min() < _RARE_LEVEL * counts.sum():
            has_few_gaps = columns[k].gaps <= _FEW_GAPS * numbers.shape[1]
            (found.leading if has_few_gaps else found.late).append(k)
    return found
