"""How much of an analysis rests on imputed values."""

import contextlib
from collections.abc import Collection, Hashable

import numpy as np

from mi_copula._base.arrays import Bools
from mi_copula._base.errors import DataError
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.stack import read_record

_COMPARED = 10


class ImputedRows:
    """The analysed rows in which a column was imputed, found when first asked for."""

    def __init__(self, frames: Frames, kept: Bools) -> None:
        self._frames, self._kept = frames, kept
        self._found: dict[Hashable, Bools] = {}
        given = [from_json(column["label"]) for column in read_record(frames.stack)["columns"]]
        self.derived = [label for label in frames.labels if label not in given]

    def among(self, labels: Collection[Hashable]) -> list[Hashable]:
        """Those of the columns that have an imputed cell."""
        return [k for k in self._frames.imputed_labels if k in labels and self._rows(k).any()]

    def share(self, labels: Collection[Hashable]) -> float:
        """The share of the rows with an imputed cell in any of the columns."""
        rows = [self._rows(label) for label in self.among(labels)]
        return float(np.any(rows, axis=0).mean()) if rows else 0.0

    def _rows(self, label: Hashable) -> Bools:
        if label not in self._found:
            self._found[label] = self._find(label)[self._kept[0]]
        return self._found[label]

    def _find(self, label: Hashable) -> Bools:
        frames = self._frames
        if label not in self.derived:
            with contextlib.suppress(DataError):
                return frames.rows([0], [label], reopen=True).iloc[:, 0].isna().to_numpy()
        # Without a mask, an imputed cell shows by differing between imputations.
        m = min(len(frames), _COMPARED)
        codes = frames.rows(range(m), [label]).iloc[:, 0].factorize()[0].reshape(m, -1)
        return np.asarray((codes != codes[0]).any(axis=0))
