"""Everything that a fit produced, and the fit itself."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import DataError, listing
from mi_copula._base.optional import require
from mi_copula._base.parallel import ONE_BLAS_THREAD, Workers
from mi_copula._base.seeds import FITTING, generator
from mi_copula._data.columns.profile import Profile
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._inference.choosing import Outgrown, first_choice
from mi_copula._inference.gibbs.looking import Judge
from mi_copula._inference.gibbs.low_rank.sampling import sample_low_rank
from mi_copula._inference.gibbs.mixture.sampling import sample_mixture
from mi_copula._inference.gibbs.sampling import sample_posterior
from mi_copula._inference.gibbs.simplifying import HeldUp, Resorts
from mi_copula._inference.hamiltonian.sampling import sample_copula
from mi_copula._inference.plugin.estimates import plug_in
from mi_copula._inference.posterior import Posterior
from mi_copula._model.dependence import PARAMETRIC
from mi_copula._model.limits import MOST_TERMS, check_model
from mi_copula._model.settings import Settings, Unsaved
from mi_copula._model.simplifications import Leeway, Simplifications
from mi_copula._model.specification import Specification
from mi_copula._model.specify import specify
from mi_copula._model.width import low_rank_choice


@dataclass(frozen=True)
class Fitted:
    """The contents of a `Model`."""

    table: EncodedTable | None
    """None if the model was saved without its rows."""
    profile: Profile
    settings: Settings
    specification: Specification
    posterior: Posterior | None
    """None if no column needs a model."""
    notes: tuple[str, ...]
    is_subsample: bool = False
    companions: dict[Hashable, "Fitted"] = field(default_factory=dict)
    """Refits made on demand: with complete columns modelled, or with some outcomes left out."""
    left_out: Bools | None = None
    """The cells of the table that this refit did not use."""

    def table_for(self, purpose: str) -> EncodedTable:
        """The fitted table, or an error that says what needed it."""
        if self.table is None:
            raise DataError(f"This model was saved with rows=False, so it cannot {purpose}.")
        return self.table

    def levels_of(self, column: Column) -> Floats:
        """The levels that were seen in a column, or at any visit of a repeated one."""
        return self.profile.levels_of(column, self.specification.schema)

    def is_rounded(self, column: Column) -> bool:
        """Whether the column's draws are whole numbers or levels."""
        margin = self.settings.margins[column.label]
        discrete = margin in ("auto", "empirical") or hasattr(margin, "pmf")
        return discrete and (column.kind != "continuous" or column.support.whole)


@ONE_BLAS_THREAD
def infer(
    numbers: Floats,
    schema: Schema,
    settings: Settings,
    workers: Workers,
    left_out: Bools | None = None,
    simpler: Simplifications | None = None,
    leeway: Leeway | None = None,
) -> tuple[Specification, Posterior | None]:
    """Lay out the model and run the chosen method on it.

    Under `copula="auto"` it grows where the data ask for that. It is made simpler where that is the
    last remedy for slow chains. If that takes the `leeway` to change the table, `HeldUp` is raised
    with all the changes so far.
    """
    simpler = simpler or Simplifications()
    used = numbers if left_out is None else np.where(left_out, np.nan, numbers)
    low_rank, on_trial = low_rank_choice(schema, numbers.shape[1], settings)
    if low_rank and not (on_trial and simpler):
        specification = specify(schema, numbers, settings, workers, dependence=low_rank)
        if not specification.responses:
            return specification, None
        if not (on_trial and specification.term_count > MOST_TERMS):
            check_model(specification, numbers.shape[1])
            rng = generator(settings.seed, FITTING)
            if found := sample_low_rank(specification, used, rng, workers, on_trial):
                return specification, found
    dependence, chooser = first_choice(schema, numbers, settings)
    while True:
        specification = specify(schema, numbers, settings, workers, simpler, dependence)
        check_model(specification, numbers.shape[1])
        resorts = Resorts(simpler, leeway)
        judge = partial(chooser.judge, specification) if chooser else None
        try:
            posterior = estimate(specification, used, settings, workers, resorts, judge)
        except HeldUp as slow:
            simpler += slow.changes
            if slow.changes.ranked or slow.changes.twins:
                raise HeldUp(simpler) from None
        except Outgrown as outgrown:
            dependence = outgrown.dependence
        else:
            if chooser and (instead := chooser.retreat(dependence, posterior)):
                dependence = instead
                continue
            if chooser and dependence.copula == "gaussian":
                specification = replace(
                    specification,
                    dependence=replace(specification.dependence, reason=chooser.reason),
                )
            chosen = chooser.notes(dependence) if chooser else ()
            notes = (*simpler.notes(schema), *chosen, *posterior.notes) if posterior else ()
            return specification, posterior and replace(posterior, notes=notes)


@ONE_BLAS_THREAD
def estimate(
    specification: Specification,
    numbers: Floats,
    settings: Settings,
    workers: Workers,
    resorts: Resorts | None = None,
    judge: Judge | None = None,
) -> Posterior | None:
    """Run the chosen method, unless no column needs a model."""
    structure = settings.structure
    if not specification.responses:
        return None
    if settings.method == "plugin":
        return plug_in(specification, numbers, structure, settings.rho)
    rng = generator(settings.seed, FITTING)
    if settings.method == "pymc":
        if settings.additions:
            raise DataError(
                "Outcomes observed after an event, or a gap in a column that was complete, need "
                f"the model to be fitted again, which would lose {listing(settings.additions)} "
                "that you added to pymc_model. Fit to a table with gaps in those cells, add to "
                "that model, and impute with it."
            )
        if any(isinstance(x, Unsaved) for x in (settings.rho, *settings.sampler.values())):
            raise DataError(
                "This needs the model to be fitted again, but its PyMC prior or sampler options "
                "could not be saved. Fit it afresh, or give a prior from scipy.stats."
            )
        require("pymc", "method='pymc'")
        from mi_copula._inference.nuts.sampling import nuts_posterior

        options = structure, settings.rho, settings.sampler
        return nuts_posterior(specification, numbers, *options, rng, workers)
    if specification.dependence.copula in PARAMETRIC:
        return sample_copula(specification, numbers, rng, workers)
    if specification.dependence.copula == "mixture":
        is_patient = settings.copula == "mixture"
        return sample_mixture(specification, numbers, structure, rng, workers, is_patient)
    return sample_posterior(specification, numbers, structure, rng, workers, resorts, judge)
