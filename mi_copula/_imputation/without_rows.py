"""A model that holds no participant's row, so that it can be shared."""

from dataclasses import replace

from mi_copula._base.errors import DataError, listing, warn
from mi_copula._base.parallel import Workers
from mi_copula._base.seeds import RESERVE, generator
from mi_copula._copula.margins.fixed import EmpiricalMargin
from mi_copula._imputation.fitted import Fitted
from mi_copula._inference.gibbs.sampling import GibbsPosterior
from mi_copula._model.settings import Unsaved

# With fewer observed values than this, a column's quantiles come close to listing them.
_FEW_VALUES = 30


def without_rows(fitted: Fitted, workers: Workers) -> Fitted:
    """The model less its table, the notes on that table, and whatever else may quote it."""
    specification, posterior, settings = fitted.specification, fitted.posterior, fitted.settings
    columns = specification.schema.columns
    listed = [
        r.column for r in specification.all_responses if isinstance(r.margin, EmpiricalMargin)
    ]
    if listed:
        raise DataError(
            f"The empirical margin of {listing(columns[k].label for k in listed)} is a list of "
            "its observed values, so rows=False cannot leave them out. Use other `margins`."
        )
    few = [c for c in columns if c.kind != "carried" and fitted.profile.rows - c.gaps < _FEW_VALUES]
    if few:
        warn(
            f"Column {listing(c.label for c in few)} has under {_FEW_VALUES} observed values, and "
            "even with rows=False its quantiles or labels reveal many of them. `ignore` keeps a "
            "column out."
        )
    if isinstance(posterior, GibbsPosterior):
        posterior = posterior.detached(generator(settings.seed, RESERVE), workers)
    # Starting values for PyMC may be the latents of rows.
    sampler = {
        name: value if isinstance(value, int | float | str) else Unsaved("left out")
        for name, value in settings.sampler.items()
    }
    return replace(
        fitted,
        table=None,
        settings=replace(settings, sampler=sampler),
        specification=replace(specification, schema=replace(specification.schema, notes=())),
        posterior=posterior,
        notes=tuple(note for note in fitted.notes if note not in specification.schema.notes),
        companions={},
    )
