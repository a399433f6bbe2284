"""The origin of a trial's treatment effects."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.errors import DataError
from mi_copula._data.stacks.measures import Measures
from mi_copula._pooling.analysis.families.names import describe_family
from mi_copula._pooling.analysis.fits import Fit, term_df
from mi_copula._pooling.analysis.freedom import ByTerm
from mi_copula._pooling.origins.complete_rows import CompleteRows
from mi_copula._pooling.origins.origin import CompleteCases, Origin
from mi_copula._pooling.result import Pooled


@dataclass(frozen=True, eq=False, kw_only=True)
class OfEffects(Origin):
    """A regression on the arm and the covariates at each visit."""

    stack: xr.Dataset
    measures: Measures
    others: list[Hashable]
    """The arm, then the covariates."""
    family: Any
    reference: Any
    categories: list[Any]
    """Of an outcome that has two."""
    visits: dict[Hashable, int]
    """The place of each one that was analysed."""
    fit_complete: Callable[[int, CompleteRows], Fit]
    """Of the visit at a place, in the complete rows of that visit."""

    @property
    def title(self) -> str:
        """With the outcome."""
        return f"Treatment effects on {self._outcome}"

    def facts(self) -> dict[str, str]:
        """A difference is always an arm less the reference."""
        what = f"share with {self.categories[1]}" if self.categories else "mean"
        return {
            "Model": f"At each visit, {self._model}",
            "Outcome": self._outcome,
            "Direction": (
                f"A difference is an arm's adjusted {what} minus that of {self.reference}. The "
                f"other rows are each arm's adjusted {what}."
            ),
            "Subjects": f"{len(self.measures.subjects):,}",
        }

    def method(self) -> str:
        """The regression, and what is reported of it."""
        return (
            f"At each visit, {self._outcome} was analysed by {self._model}, and each arm's "
            f"adjusted mean was compared with that of {self.reference}."
        )

    def complete_cases(self) -> CompleteCases:
        """A visit at which they cannot be analysed is left out, with the reason."""
        fits, faults, remarks = {}, [], []
        for visit, place in self.visits.items():
            complete = CompleteRows(self.measures.frames_at(place))
            try:
                fits[visit] = self.fit_complete(place, complete)
            except DataError as error:
                faults.append(f"At visit {visit} they cannot be analysed. {error}")
            remarks.append(complete.remark)
        if not fits:
            raise DataError(faults[0])
        terms = [(visit, term) for visit, fit in fits.items() for term in fit.terms]
        df = np.hstack([term_df([fit]) for fit in fits.values()])
        twice = Pooled(
            pd.MultiIndex.from_tuples(terms, names=["visit", "term"]),
            np.hstack([[fit.estimates] * 2 for fit in fits.values()]),
            np.hstack([[fit.covariance] * 2 for fit in fits.values()]),
            df,
            freedom=ByTerm(df),
        )
        rows = pd.Series([fits[visit].rows for visit, _ in terms], twice._terms)
        whose = "They are taken visit by visit, and n counts those of all arms."
        return CompleteCases(twice, rows, " ".join([*dict.fromkeys(remarks), whose, *faults]))

    @property
    def _outcome(self) -> str:
        return ", ".join(map(str, self.measures.labels if self.measures.is_long else self.visits))

    @property
    def _model(self) -> str:
        kind = describe_family(self.family)
        article = "an" if kind[0] in "aeiou" else "a"
        return f"{article} {kind} on {' + '.join(map(str, self.others))}"
