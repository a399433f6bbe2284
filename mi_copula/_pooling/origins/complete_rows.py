"""The rows in which some columns hold nothing that was imputed."""

from collections.abc import Hashable, Sequence

import numpy as np

from mi_copula._base.arrays import Bools
from mi_copula._base.errors import DataError, listing
from mi_copula._data.stacks.complete import Frames


class CompleteRows:
    """Found from a stack's mask, which is read once."""

    def __init__(self, frames: Frames) -> None:
        self._frames, self._imputed = frames, frames.imputed_cells(frames.labels)
        self._varying = set(frames.imputed_labels)
        self._computed: dict[Hashable, None] = {}

    def of(self, labels: Sequence[Hashable], kept: Bools) -> Bools:
        """Those of the `kept` rows of the first dataset.

        The mask does not cover a column that was computed from imputed ones, and a row of it may
        agree in all imputations by chance. Only a row with no imputed cell at all is then safe.
        """
        labels = [label for label in dict.fromkeys(labels) if label in self._varying]
        rows = kept & self._without_gaps(labels)
        computed = [k for k in labels if k not in self._imputed or self._varies(k, rows)]
        if computed:
            rows = kept & self._without_gaps(list(self._imputed))
            self._computed |= dict.fromkeys(computed)
        if unknown := [label for label in computed if self._varies(label, rows)]:
            raise DataError(
                f"Column {listing(unknown)} was computed from the imputed values of other rows, "
                "so none of its own are known to be complete."
            )
        return rows

    @property
    def remark(self) -> str:
        """How the rows that were asked for so far were chosen."""
        if not self._computed:
            return "The complete cases have no imputed value in the columns that are analysed."
        return (
            f"Column {listing(self._computed)} was computed after imputation, from columns that "
            "are not known. Its complete cases are the rows with no imputed value in any column."
        )

    def _without_gaps(self, labels: list[Hashable]) -> Bools:
        masks = [self._imputed[label] for label in labels if label in self._imputed]
        return ~np.any([np.zeros(self._frames.size, bool), *masks], axis=0)

    def _varies(self, label: Hashable, rows: Bools) -> bool:
        m = len(self._frames)
        codes = self._frames.rows(range(m), [label]).iloc[:, 0].factorize()[0].reshape(m, -1)
        return bool((codes[:, rows] != codes[0, rows]).any())
