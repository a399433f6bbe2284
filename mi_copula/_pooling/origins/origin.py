"""What every origin tells. A report asks for it; pooling itself computes none of it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.errors import DataError
from mi_copula._pooling.rules.intervals import t_inference

if TYPE_CHECKING:
    from mi_copula._pooling.result import Pooled


class CompleteCases(NamedTuple):
    """An analysis of the rows in which nothing that it uses was imputed."""

    twice: "Pooled"
    """Its one fit, pooled with itself. The terms that could not be estimated are absent."""
    rows: pd.Series
    """By term."""
    remark: str
    """Which rows these are."""

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The columns of `t_inference`, at the fit's own degrees of freedom, and `n`."""
        twice = self.twice
        df = np.broadcast_to(twice._df(), len(twice._terms))
        columns = t_inference(twice._estimates[0], twice._variances()[0], df, level)
        return pd.DataFrame(columns | {"n": self.rows.to_numpy()}, twice._terms)


@dataclass(frozen=True, eq=False)
class Origin:
    """That of an analysis that the caller ran, of which no more is known than any stack."""

    stack: xr.Dataset | None = None

    def __reduce__(self) -> tuple[type["Origin"], tuple[()]]:
        """A pickled result does not take the stack's rows with it."""
        return Origin, ()

    @property
    def title(self) -> str:
        """A few words to head the result."""
        return "Estimates"

    @property
    def ratio(self) -> str:
        """What an exponentiated estimate is, such as "odds ratio", if it is anything."""
        return ""

    @property
    def where(self) -> str | None:
        """The caller's condition on the rows."""
        return None

    @property
    def has_tests(self) -> bool:
        """Whether it means anything that an estimate differs from 0."""
        return True

    def facts(self) -> dict[str, str]:
        """The model, the outcome, the direction and the like, by name."""
        return {}

    def method(self) -> str:
        """A sentence for a methods paragraph."""
        return ""

    def is_effect(self, term: Hashable) -> bool:
        """Whether the term is a comparison, unlike an intercept or an arm's mean."""
        if isinstance(term, tuple):
            return " - " in str(term[-1])
        return term not in ("Intercept", "const")

    def complete_cases(self) -> CompleteCases:
        """Or an error that says why there are none."""
        raise DataError(
            "The analysis was a function, or was run elsewhere, so the columns that it uses are "
            "not known."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Contrasted(Origin):
    """Weighted sums of another result's terms."""

    parent: Origin
    weights: pd.DataFrame
    """A row for each contrast, and a column for each term that is used."""

    @property
    def title(self) -> str:
        """After the parent's."""
        return f"Contrasts: {self.parent.title}"

    @property
    def ratio(self) -> str:
        """Only a sum of effects is one."""
        return self.parent.ratio * all(map(self.parent.is_effect, self.weights.columns))

    @property
    def where(self) -> str | None:
        """The parent's."""
        return self.parent.where

    def facts(self) -> dict[str, str]:
        """The parent's, with the weights."""
        sums = (
            f"{name} = " + " ".join(f"{w:+g} × {term}" for term, w in row.items() if w)
            for name, row in self.weights.iterrows()
        )
        return self.parent.facts() | {"Contrasts": "; ".join(sums)}

    def method(self) -> str:
        """The parent's."""
        return self.parent.method()

    def complete_cases(self) -> CompleteCases:
        """The same sums of the parent's."""
        twice, rows, remark = self.parent.complete_cases()
        matrix = np.zeros((len(self.weights), len(twice._terms)))
        places = twice._terms.get_indexer(self.weights.columns)
        if (places < 0).any():
            raise DataError("A term of the contrast cannot be estimated from them.")
        matrix[:, places] = self.weights.to_numpy()
        sums = twice._weighted(list(self.weights.index), matrix)
        counts = np.where(matrix != 0, rows.to_numpy(), 0).max(axis=1)
        return CompleteCases(sums, pd.Series(counts, sums._terms), remark)
