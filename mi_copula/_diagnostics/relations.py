"""A posterior predictive check for relations that the copula misses."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, listing, warn
from mi_copula._base.p_values import above_zero
from mi_copula._base.parallel import SERIAL
from mi_copula._base.seeds import Seed, resolve_seed
from mi_copula._copula.latents.cells import ORDINARY
from mi_copula._imputation.describing.parameters import require_posterior
from mi_copula._imputation.drawing.cluster_effects import with_effects
from mi_copula._imputation.drawing.incomplete_rows import IncompleteRows
from mi_copula._imputation.model import Model
from mi_copula._inference.draws import Draws
from mi_copula._inference.gibbs.looking import STATES, Onlooker
from mi_copula._inference.misfit import FEWEST_ROWS, States, find_misfit
from mi_copula._inference.problem import Problem
from mi_copula._model.dependence import PARAMETRIC
from mi_copula._model.limits import MOST_DENSE_LATENTS
from mi_copula._model.specification import Specification

_DRAWS, _MOST_ROWS = 40, 5000
_KINDS = ("curve", "spread", "line")
_LEVEL, _SMALLEST_EFFECT = 0.01, 0.15
_MIXTURE = ", or use copula='mixture'"
_ADVICE = {
    "curve": "Name the curve in `analysis`, as in 'y ~ x + I(x^2)'",
    "spread": "Add a column that explains it",
    "line": "Try another structure",
}


def relations(model: Model, *, seed: Seed = None) -> pd.DataFrame:
    """Look for relations between columns that the model misses, and warn of the worst.

    Under the model, a latent's residual given its row and any class is standard normal whatever
    the other columns hold, so the distribution of a replicated statistic is known. For each
    posterior draw, the residuals are correlated with another column's normal score ("line") and
    with its square ("curve"), and their squares with the score ("spread"). If no pair stands out
    under one Gaussian copula, the tests of `copula="auto"` judge the table as a whole.

    Parameters
    ----------
    model
        A fitted model.
    seed
        A number or a generator.

    Returns
    -------
    pandas.DataFrame
        One row for each `column`, `other` column and `kind`, the worst first: the correlation
        `effect`, the posterior predictive `p_value`, and whether it is `missed`, which takes an
        effect above 0.15 and a p-value below 0.01 divided by the number of rows.

    Examples
    --------
    >>> import mi_copula as mic
    >>> model = mic.fit(mic.datasets.simulate(seed=1).data, seed=1)
    >>> bool(mic.checks.relations(model, seed=1)["missed"].any())
    False
    """
    fitted, rng = model._fitted, np.random.default_rng(seed)
    posterior, specification = require_posterior(fitted), fitted.specification
    if (copula := specification.dependence.copula) in PARAMETRIC:
        raise DataError(
            f"checks.relations cannot judge copula={copula!r}, whose residuals are not normal. "
            "Compare copulas by checks.validate."
        )
    if len(specification.by_latent) > MOST_DENSE_LATENTS:
        raise DataError(
            f"checks.relations takes at most {MOST_DENSE_LATENTS} incomplete columns, since it "
            "tests every pair. Fit those that matter most by themselves, and check that model."
        )
    columns, numbers = (
        specification.schema.columns,
        fitted.table_for("be checked against its rows").numbers,
    )
    rows = rng.permutation(fitted.profile.rows)[:_MOST_ROWS]
    table = IncompleteRows(specification, numbers, rows[specification.by_pattern(numbers[:, rows])])
    ordered = [r for r in specification.responses if columns[r.column].kind != "nominal"]
    checked = [r for r in ordered if table.cells.roles[r.first] == ORDINARY and not r.is_copy]
    given = [p.column for p in specification.predictors if p.linear]
    others = [r.column for r in ordered] + given
    q, draws = len(table.design), posterior.draws.spread_out(_DRAWS, rng)
    draws = (
        with_effects(specification, draws, numbers, posterior.passes, resolve_seed(rng), SERIAL)
        if specification.clustering
        else draws
    )
    places, seen = [q + r.first for r in checked], ~table.gaps[[r.first for r in checked]]

    effects, strata = [], specification.stratum_of(numbers)[table.rows]
    for draw in range(_DRAWS):
        values, residuals = np.empty((q + len(table.gaps), len(rows))), np.empty(seen.shape)
        for g in range(specification.strata):
            own, here = draws.stratum(g), strata == g
            drawn = table.draw(own, draw, posterior.passes, rng)
            values[:, here] = drawn.table[:, here]
            for into, place in zip(residuals, places, strict=True):
                into[here] = np.divide(*drawn.residuals(place, np.flatnonzero(here)))
        scores = _scores(
            np.vstack([values[[q + r.first for r in ordered]], numbers[given][:, table.rows]])
        )
        pairs = (
            (residuals, scores**2),
            ((residuals**2 - 1) / np.sqrt(2), scores),
            (residuals, scores),
        )
        effects.append([left @ _standardised(right).T / len(rows) for left, right in pairs])
    # Imputed cells agree with the model by construction, and so dilute the effect.
    tail = ndtr(np.array(effects) * np.sqrt(len(rows))).mean(axis=0)
    other_tail = ndtr(-np.array(effects) * np.sqrt(len(rows))).mean(axis=0)
    effect = np.mean(effects, axis=0) / seen.mean(axis=1)[:, None]
    found = pd.DataFrame(
        [
            (
                columns[r.column].label,
                columns[k].label,
                kind,
                effect[c, a, b],
                above_zero(2 * min(tail[c, a, b], other_tail[c, a, b])),
            )
            for c, kind in enumerate(_KINDS)
            for a, r in enumerate(checked)
            for b, k in enumerate(others)
            if k != r.column
        ],
        columns=["column", "other", "kind", "effect", "p_value"],
    ).sort_values("p_value", ignore_index=True)
    found["missed"] = (found["p_value"] * len(found) < _LEVEL) & (
        found["effect"].abs() > _SMALLEST_EFFECT
    )
    is_one_sample = not (specification.separate or specification.clustering)
    if found["missed"].any():
        worst = found[found["missed"]].iloc[0]
        can_mix = is_one_sample and worst["kind"] != "line"
        warn(
            f"The model misses how {worst['column']!r} depends on {worst['other']!r} "
            f"({worst['kind']}, effect {worst['effect']:.2f}), so imputations will weaken that "
            f"relation. {_ADVICE[worst['kind']]}{_MIXTURE * can_mix}."
        )
    elif copula == "gaussian" and not draws.low_rank and is_one_sample and len(rows) >= FEWEST_ROWS:
        _test_the_whole(specification, numbers[:, rows], draws, posterior.passes, rng)
    return found


def _test_the_whole(
    specification: Specification,
    numbers: Floats,
    draws: Draws,
    passes: int,
    rng: np.random.Generator,
) -> None:
    """The tests of `copula="auto"`, which see what is too slight in any one pair."""

    def judge(states: States, *_: object) -> None:
        if (misfit := find_misfit(states)).is_broad:
            places = max(
                misfit.triples,
                key=misfit.triples.__getitem__,
                default=states.columns[states.tested],
            )
            labels = listing(specification.schema.columns[k].label for k in sorted({*places}))
            warn(
                f"One Gaussian copula does not fit {labels} ({misfit.significance}). To see "
                "whether that matters, compare your results with those of copula='mixture'."
            )

    problem = Problem.build(specification, numbers)
    onlooker, table = (
        Onlooker(specification, problem, judge),
        IncompleteRows(specification, numbers, problem.rows),
    )
    drawn = (table.draw(draws, draw, passes, rng) for draw in range(STATES))
    onlooker.judge([[onlooker.look(each.table, each.forms[0]) for each in drawn]], is_early=False)


def _scores(values: Floats) -> Floats:
    ranks = pd.DataFrame(values.T).rank().to_numpy().T
    return ndtri(ranks / (values.shape[1] + 1))


def _standardised(values: Floats) -> Floats:
    sds = values.std(axis=1, keepdims=True)
    return (values - values.mean(axis=1, keepdims=True)) / np.where(sds > 1e-9, sds, np.inf)
