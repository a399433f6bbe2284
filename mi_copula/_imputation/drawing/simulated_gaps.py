"""Many completions of the columns under rules, from which their gaps are predicted."""

from dataclasses import replace

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.parallel import Workers
from mi_copula._base.seeds import PREDICTING, generator
from mi_copula._imputation.drawing.gap_latents import draw_gaps
from mi_copula._imputation.drawing.pieces import Cohort
from mi_copula._imputation.fitted import Fitted
from mi_copula._inference.draws import ClusterValues
from mi_copula._rules.rulebook import Rulebook, Values
from mi_copula._rules.solving.completion import Completion


def simulate_ruled(
    fitted: Fitted, clusters: ClusterValues | None, numbers: Floats, count: int, workers: Workers
) -> tuple[Ints, Values]:
    """The rows with a gap in those columns, and `count` values of each column there."""
    specification, posterior, seed = fitted.specification, fitted.posterior, fitted.settings.seed
    completion = Completion(Rulebook(specification.rules, specification.schema), numbers, count)
    if posterior is not None:
        draws = posterior.draws.spread_out(count, generator(seed, PREDICTING))
        draws = replace(draws, clusters=clusters)
        strata = specification.stratum_of(numbers)[completion.rows]
        cohorts = [
            Cohort(completion.rows[strata == g], draws.stratum(g), (g,))
            for g in np.unique(strata).tolist()
        ]
        for piece in draw_gaps(specification, numbers, cohorts, posterior.passes, seed, workers):
            if piece.response.column in completion.book.domains:
                values = piece.values()
                completion.put(piece.response.column, piece.rows, values)
    return completion.rows, completion.finish()
