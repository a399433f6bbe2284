"""What `copula="auto"` tries next, given how a Gaussian copula has fitted so far."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import listing
from mi_copula._data.columns.schema import Schema
from mi_copula._inference.gibbs.mixture.effort import is_affordable
from mi_copula._inference.misfit import FEWEST_ROWS, Misfit, States, find_misfit
from mi_copula._inference.posterior import Posterior
from mi_copula._model.dependence import Dependence, Product, fixed_by
from mi_copula._model.follow_ups import FollowUps
from mi_copula._model.informants import choose_informants, may_be_modelled
from mi_copula._model.missing_information import MissingInformation
from mi_copula._model.product_screen import Screen
from mi_copula._model.products import can_multiply
from mi_copula._model.settings import Settings
from mi_copula._model.specification import Specification

# Straight after the warm-up, only so plain a misfit counts.
_EARLY_P_VALUE, _EARLY_EXCESS = 1e-3, 0.1
# Where a test fails, terms are tried if their columns hold this share of the scores that stand out,
# and their own statistic is this share of the whole excess.
_FEW = 0.5
# They stay beside classes if they left no more than this share of the misfit.
_LEFT = 0.5
# A misfit that stays is warned of in a column with this share of gaps. If no mixture was
# tried, some score's square must also reach this much for each row.
_MANY_GAPS, _GRAVE = 0.1, 0.04


class Outgrown(Exception):
    """The data ask for this `dependence` instead."""

    def __init__(self, dependence: Dependence) -> None:
        super().__init__(dependence)
        self.dependence = dependence


@dataclass
class Chooser:
    """It judges the chains of one table: first without terms, then with any that it added."""

    numbers: Floats
    settings: Settings
    reason: str = "no test found a curve, a product or a class that it misses"
    """Why the model that it judged last may stay."""
    first: Misfit | None = None
    is_done: bool = False
    missed: tuple[Hashable, ...] = ()
    """The columns with many gaps that a Gaussian copula fits badly, if it has to stay even so."""

    def judge(self, model: Specification, states: States, rows: Ints, is_early: bool) -> None:
        """Raise `Outgrown`, unless the `model` may stay."""
        if self.is_done:
            return
        misfit, now = find_misfit(states), model.dependence
        if model.clustering:
            # The tests take rows as independent, and there are no classes to turn to.
            misfit = replace(misfit, p_value=1.0, is_broad=False)
            self.reason = "the rows lie in clusters"
        if is_early and (misfit.p_value > _EARLY_P_VALUE or misfit.excess < _EARLY_EXCESS):
            return
        if self.first is None:
            self.first = misfit
            if products := self._products(model, states, rows, misfit):
                self.reason = "with these terms, no test found anything else that it misses"
                raise Outgrown(replace(now, products=products))
        self.is_done = True
        if not misfit.is_broad:
            return
        found = f"one Gaussian copula does not fit ({misfit.significance})"
        suspects = {
            k
            for triple in sorted(misfit.triples, key=misfit.triples.__getitem__)[-2:]
            for k in triple
        }
        informants = choose_informants(model.schema, self.numbers, self.settings, suspects)
        columns = [model.schema.columns[k] for k in sorted(suspects or {*states.columns.tolist()})]
        self.missed = tuple(c.label for c in columns if c.gaps > _MANY_GAPS * self.numbers.shape[1])
        more = len(Dependence(informants=informants).added(model.schema))
        # Classes without the terms are quicker, and better than no classes.
        for kept in now.products * (misfit.excess < _LEFT * self.first.excess), ():
            if is_affordable(model, self.numbers, more, keeps_terms=bool(kept)):
                raise Outgrown(Dependence("mixture", kept, informants, found))
        self.reason = f"{found}, but classes would be slow here; copula='mixture' fits them"
        self.missed *= max(misfit.triples.values(), default=0.0) > _GRAVE * len(rows)

    def notes(self, dependence: Dependence) -> Iterator[str]:
        """What the caller must be told of the model that stays."""
        if self.missed and dependence.copula == "gaussian":
            yield (
                f"One Gaussian copula misses how other columns go with {listing(self.missed)}, "
                "so imputations will weaken that. It was kept, since a mixture would be slow here. "
                "Pass copula='mixture' to wait for one, or name your model in `analysis`."
            )

    def retreat(self, dependence: Dependence, posterior: Posterior | None) -> Dependence | None:
        """What to fit instead, if the chains of what it chose have not converged."""
        if not (posterior and posterior.convergence) or posterior.convergence.converged:
            return None
        if dependence.copula == "mixture":
            self.reason = f"{dependence.reason}, but the chains of a mixture did not converge"
            return Dependence(products=dependence.products)
        if dependence.products:
            self.reason = (
                "it misses a product or a curve, but with such terms the chains did not converge"
            )
            return Dependence()
        return None

    def _products(
        self, model: Specification, states: States, rows: Ints, misfit: Misfit
    ) -> tuple[Product, ...]:
        """An analysis has its own terms, and gets no others."""
        if self.settings.analyses:
            return ()
        schema, columns = model.schema, model.schema.columns
        follow_ups = FollowUps.of(model.rules, schema)
        known = [k for k in np.unique(states.columns).tolist() if k not in follow_ups]
        targets = {r.column for r in model.responses if columns[r.column].kind != "nominal"}
        if not self.settings.roles.families:
            targets |= set(may_be_modelled(schema, self.settings))
        screen = Screen(columns, self.numbers[:, rows], states.variables, states.columns)
        factors = [k for k in known if can_multiply(columns[k])]
        products, missing = (
            screen.choose(factors, targets, misfit.triples),
            MissingInformation(columns, self.numbers),
        )
        # As with any leading column, the gaps of a factor must not be mere guesses.
        products = tuple(p for p in products if not any(map(missing.is_extrapolated, p[:2])))
        covered = sum(
            size
            for triple, size in misfit.triples.items()
            if any(triple <= set(product[:3]) for product in products)
        )
        explains = covered >= _FEW * sum(misfit.triples.values())
        explains &= 2.0 * screen.gain >= _FEW * misfit.excess * len(rows)
        return products if explains or not misfit.is_broad else ()


def first_choice(
    schema: Schema, numbers: Floats, settings: Settings
) -> tuple[Dependence, Chooser | None]:
    """What is fitted first, and what judges it if the choice is open."""
    if settings.copula == "mixture":
        return Dependence("mixture", informants=choose_informants(schema, numbers, settings)), None
    if settings.copula != "auto":
        return Dependence(settings.copula), None
    if numbers.shape[1] < FEWEST_ROWS:
        return Dependence(reason=f"under {FEWEST_ROWS} rows are too few to tell more"), None
    if reason := fixed_by(settings, schema):
        return Dependence(reason=reason), None
    return Dependence(), Chooser(numbers, settings)
