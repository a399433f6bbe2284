import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import Z, imputed

LEVELS, SHARES = np.array(list("abcd")), [0.6, 0.25, 0.12, 0.03]


def couples(rng, n=1500, alike=0.9):
    """Two nominal columns that mostly agree, and a number whose mean is set by the first."""
    first = rng.choice(4, n, p=SHARES)
    second = np.where(rng.random(n) < alike, first, rng.choice(4, n, p=SHARES))
    y = np.array([0.0, 1.0, -1.0, 0.5])[first] + rng.standard_normal(n)
    return pd.DataFrame({"first": LEVELS[first], "second": LEVELS[second], "y": y})


def order(model):
    specification = model._fitted.specification
    return [
        (specification.schema.columns[r.column].label, r.leads) for r in specification.responses
    ]


@pytest.mark.filterwarnings("ignore::mi_copula.ImputationWarning")
@pytest.mark.slow
def test_few_gaps_lead_by_their_levels_and_many_come_last(rng):
    full = couples(rng, 600, alike=0.3)
    data = full.mask(rng.random(full.shape) < [0.3, 0.05, 0.1])
    assert order(mic.fit(data, seed=1)) == [("second", True), ("y", False), ("first", False)]


@pytest.mark.slow
def test_gaps_of_closely_related_leaders_follow_each_other(rng):
    full = couples(rng)
    data = full.mask(rng.random(full.shape) < 0.1)
    model = mic.fit(data, seed=1)
    assert [leads for _, leads in order(model)] == [True, True, False]
    stack = model.impute(m=20, seed=1)
    for name, other in ("first", "second"), ("second", "first"):
        gaps = data[name].isna().to_numpy()
        told = data[other][gaps].notna().to_numpy()
        agree = imputed(stack, name)[:, told] == full[other].to_numpy()[gaps][told]
        share = (full["first"] == full["second"]).mean()
        assert abs(agree.mean() - share) < Z * np.sqrt(share * (1 - share) / told.sum())
