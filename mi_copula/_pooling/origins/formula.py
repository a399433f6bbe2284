"""The origin of a formula's result."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Array
from mi_copula._base.errors import DataError
from mi_copula._data.stacks.complete import Frames
from mi_copula._expressions.tree import Column
from mi_copula._pooling.analysis.families.names import describe_family, ratio_name
from mi_copula._pooling.analysis.formula_model import FormulaModel
from mi_copula._pooling.origins.complete_rows import CompleteRows
from mi_copula._pooling.origins.origin import CompleteCases, Origin
from mi_copula._pooling.result import from_fits


@dataclass(frozen=True, eq=False, kw_only=True)
class OfFormula(Origin):
    """A formula on a stack."""

    stack: xr.Dataset
    model: FormulaModel
    dfcom: float | None
    """As the caller gave it."""

    @property
    def title(self) -> str:
        """The formula."""
        return self.model.design.formula.text

    @property
    def ratio(self) -> str:
        """By the family and its link."""
        return ratio_name(self.model.family_choice)

    @property
    def where(self) -> str | None:
        """As given to `pool`."""
        return self.model.options.where

    def facts(self) -> dict[str, str]:
        """With the rows and any events, which may differ between imputations."""
        model, formula = self.model, self.model.design.formula
        rows = _span(model.design.kept.sum(axis=1))
        if formula.survival and model.responses is not None:
            events = np.bincount(np.nonzero(model.design.kept)[0], model.responses[:, 2])
            rows += f", with {_span(events)} events"
        return {
            "Model": f"{self._kind[0].upper()}{self._kind[1:]}: {self._formula}",
            "Outcome": formula.response.text,
            "Direction": self._direction() + self._references(),
            "Rows": rows,
        }

    def method(self) -> str:
        """The model and its formula."""
        cited = " (Cox, 1972)" * bool(self.model.design.formula.survival)
        errors = ", with sandwich standard errors" * self.model.options.robust
        return f"The {self._kind}{cited} {self._formula} was fitted{errors}."

    def is_effect(self, term: Hashable) -> bool:
        """Neither an intercept nor a threshold."""
        if self.model.family.response == "ordered":
            return term in self.model.design.terms
        return str(term).rpartition(":")[2] != "Intercept"

    def complete_cases(self) -> CompleteCases:
        """From the same design matrix, so that categories and splines mean what they did."""
        complete, model = CompleteRows(Frames(self.stack)), self.model
        rows = complete.of(model.columns, model.design.kept[0])
        if not rows.any():
            raise DataError("No row is complete.")
        twice = from_fits([model.fit_to(rows)] * 2)
        own_df = " They have their own degrees of freedom, not `dfcom`." * (self.dfcom is not None)
        return CompleteCases(twice, pd.Series(rows.sum(), twice._terms), complete.remark + own_df)

    @property
    def _kind(self) -> str:
        kind = describe_family(self.model.family_choice)
        return kind.replace("model", "mixed model", 1) if self.model.groupings else kind

    @property
    def _formula(self) -> str:
        offset = self.model.options.offset
        return self.title + (f" + offset({offset})" if offset else "")

    def _direction(self) -> str:
        model, formula = self.model, self.model.design.formula
        name, levels = formula.response.text, model.levels
        up = f"An estimate above {int(bool(self.ratio))} means"
        if formula.survival:
            return f"{up} a higher hazard of the event, {self._event()}."
        if model.family.response == "ordered":
            return f"{up} higher levels of {name}, in the order {' < '.join(levels)}."
        if levels:
            return f"{up} that its level of {name} is likelier, against {levels[0]}."
        if "inverse" in self._kind.lower().rpartition(" with ")[2]:
            return f"The link is an inverse, so an estimate above 0 means a lower {name}."
        if len(model.design.responses) == 2:
            other, event = (each[len(name) + 1 : -1] for each in model.design.responses)
            return f"{up} that {name} is more often {event}, and less often {other}."
        if self._kind.startswith(("binomial", "quasi-binomial")):
            return f"{up} that {name} is more often 1."
        return f"{up} a higher {name}."

    def _event(self) -> str:
        parts = self.model.design.formula.survival
        if len(parts) == 1:
            return "which every row has"
        if not isinstance(parts[-1].tree, Column):
            return parts[-1].text
        values = Frames(self.stack).rows([0], parts[-1].columns).iloc[:, 0]
        values = values[self.model.design.kept[0]]
        code = 2 if (values == 2).any() else True if values.dtype.kind == "b" else 1
        return f"{parts[-1].text} == {code}"

    def _references(self) -> str:
        pairs = [f"{name} with {level!r}" for name, level in self.model.design.references.items()]
        return f" A term [T.…] compares its level of {'; of '.join(pairs)}." * bool(pairs)


def _span(counts: Array) -> str:
    low, high = int(counts.min()), int(counts.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
