"""What the user should be told about a fit."""

from collections.abc import Iterator

from mi_copula._base.errors import listing
from mi_copula._model.settings import Settings
from mi_copula._model.specification import Specification

_FEWEST_OBSERVED = 5


def model_notes(specification: Specification, settings: Settings, rows: int) -> Iterator[str]:
    """Notes on how well the data and the options suit the model."""
    roles, margins = settings.roles, settings.margins
    columns = specification.schema.columns
    modelled = [columns[response.column] for response in specification.responses]
    width = len(specification.by_latent) + sum(p.width for p in specification.predictors)
    thin = [
        c.label for c in modelled if c.gaps and rows - c.gaps < max(width + 1, _FEWEST_OBSERVED)
    ]
    if thin and settings.method != "plugin":
        yield (
            f"The prior matters here: {listing(thin)} {'has' if len(thin) == 1 else 'have'} few "
            f"observed values for a model of {width} variables. Expect wide intervals, and "
            "check that your conclusions hold with fewer columns or another structure."
        )
    unbounded = [label for label in roles.bounds if margins[label] not in ("auto", "empirical")]
    if unbounded:
        yield (
            f"The bounds of {listing(unbounded)} are not used, except to stop a delta: the margin "
            "decides the support."
        )
