"""What a fitted model tells of a trial, for an analysis that fits its own."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from mi_copula._base.arrays import Ints
from mi_copula._base.errors import DataError, listing, warn
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._imputation.dropout.events import CIR, CR, J2R, LMCF, Events, read_events
from mi_copula._imputation.dropout.mediators import mediator_notes
from mi_copula._imputation.dropout.trial import Trial
from mi_copula._imputation.model import Model
from mi_copula._rules.kinds import FOUND, Gate, Limit
from mi_copula._trials.conditional.completing import Assumed
from mi_copula._trials.reml.measurements import Columns, category_error
from mi_copula._trials.reml.roles import choose_outcome, trial_columns


def whole_table(model: Model, purpose: str) -> EncodedTable:
    """The one that the model was fitted to."""
    if model._fitted.is_subsample:
        raise DataError(f"{purpose} needs a model of the whole trial. Fit without `subsample`.")
    return model._fitted.table_for(f"be used for {purpose[0].lower()}{purpose[1:]}")


class Study:
    """One numeric outcome of the fitted table."""

    def __init__(self, model: Model, outcome: Hashable | None, purpose: str) -> None:
        if not isinstance(model, Model):
            raise DataError(f"{purpose} takes the model from `fit`, not a {type(model).__name__}.")
        fitted, self._purpose = model._fitted, purpose
        self.settings, self._schema = fitted.settings, fitted.specification.schema
        roles, panel, table = self.settings.roles, self.settings.panel, whole_table(model, purpose)
        if roles.families:
            self.outcome = choose_outcome(roles, panel, outcome)
            self.columns = trial_columns(roles, panel, self.outcome)
            self._require_normal()
        # Found rules may have taken observed values out of the model's own numbers.
        self.table = replace(table, numbers=self._schema.encode(table.frame))
        self.trial = Trial(fitted, self.table, purpose)
        self.taken = self.trial.columns[self.outcome] >= 0

    def modelled(self) -> Columns:
        """With every predictor of the fit. Other outcomes are left aside."""
        columns = self.columns
        if not self.table.panel:
            others = [
                c
                for c in self._schema.columns
                if c.varies and c.family is None and not (c.is_group or c.in_design)
            ]
            # A second coding of the arm adds nothing to it.
            by_arm = self.table.frame.groupby(self.table.frame[columns.group].to_numpy())
            others = [c for c in others if by_arm[c.label].nunique().max() > 1]
            nominal = [c.label for c in others if c.kind == "nominal"]
            columns = columns._replace(covariates=[c.label for c in others], nominal=nominal)
        each = {k: [k] for k in columns.covariates} | dict(columns.varying)
        if gaps := [k for k, own in each.items() if self.table.frame[list(own)].isna().any().any()]:
            mend = "leave it out of `covariates`" if self.table.panel else "name it in `ignore`"
            raise DataError(
                f"{self._purpose} imputes only the outcome, and the covariate {listing(gaps)} has "
                f"gaps. Use multiple imputation, or {mend} and fit again."
            )
        if self.settings.analyses:
            warn(f"{self._purpose} fits its own linear model, so `analysis` plays no part in it.")
        return columns

    def units(self) -> tuple[Ints, str]:
        """What was sampled independently, and its name."""
        design = self.settings.roles.design
        for option in ("weights", "strata"):
            if getattr(design, option):
                raise DataError(f"{self._purpose} cannot use `{option}`. Use multiple imputation.")
        if clusters := self._schema.clusters(self.table.numbers):
            return clusters[0], "cluster"
        return np.arange(len(self.table.frame)), "subject"

    def assumed(self, strategy: str, reference: Any, events: Any) -> tuple[Events, Assumed]:
        """The options as they were read, and what they mean at the outcome's own visits."""
        read = read_events(self.trial, strategy, reference, events)
        start = np.r_[0, np.cumsum(self.taken)][read.start[self.outcome]]
        if np.isin(read.strategy, (J2R, CR, CIR)).any():
            for note in mediator_notes(self.trial):
                warn(note)
        for row in np.flatnonzero((read.strategy == LMCF) & (start == 0)).tolist():
            raise self.trial.nothing_to_carry(row)
        return read, Assumed(read.strategy, start, read.reference)

    def _require_normal(self) -> None:
        own = [c for c in self._schema.columns if c.label in self.columns.outcomes]
        is_open = any(self.settings.margins[c.label] == "normal" for c in own)
        kinds = {c.kind for c in own if c.varies}
        if "nominal" in kinds or (kinds == {"binary"} and not is_open):
            raise category_error(self.columns.name)
        rules = self.settings.rules
        stated = [("applies", rule) for rule in rules.of(Gate) if rule.origin != FOUND]
        for option, rule in (*stated, *(("censored", r) for r in rules.of(Limit) if r.is_data)):
            if rule.column in self.columns.outcomes:
                raise DataError(
                    f"{self._purpose} cannot use `{option}`, which was given for "
                    f"{self.columns.name!r}. Use multiple imputation."
                )
