"""What `copula="auto"` chooses, and that the result is right."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import mi_copula as mic
from benchmarks.analyses import STUDIES
from benchmarks.copula_studies import VISITS
from tests.helpers import Z, correlated, hide


def chosen(model):
    return model._fitted.specification.dependence


def test_gaussian_data_get_the_very_draws_of_the_gaussian_copula(rng):
    data = hide(correlated(rng, 300, "abcd"), rng)
    model = mic.fit(data, seed=1)
    assert "Copula: gaussian; no test found" in model.summary()
    plain = mic.impute(data, seed=1, copula="gaussian")
    np.testing.assert_array_equal(model.impute(seed=1)["a"], plain["a"])


@pytest.mark.slow
def test_gaps_that_depend_on_other_columns_raise_few_false_alarms(rng):
    found = []
    for _ in range(100):
        data = correlated(rng, 600, "abcd")
        chance = expit(1.5 * data["a"] - 0.5)
        data[["b", "c"]] = data[["b", "c"]].mask(rng.random((600, 2)) < chance.to_numpy()[:, None])
        found.append(chosen(mic.fit(data.assign(d=np.exp(data["d"] / 2)), seed=rng)))
    most = stats.binom.isf(1e-3, 100, 0.05)
    assert sum(each.copula == "mixture" for each in found) <= most
    assert sum(bool(each.products) for each in found) <= most


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("product", "the product of 'a' and 'b', for 'y'"),
        ("square", "the square of 'x', for 'y'"),
        pytest.param("subgroup", "the product of 'arm' and 'x', for 'y'", marks=pytest.mark.slow),
        pytest.param("logistic", "the product of 'a' and 'b', for 'y'", marks=pytest.mark.slow),
    ],
)
def test_a_term_is_found_and_keeps_its_coefficient(rng, name, words):
    study = STUDIES[name]
    data = pd.concat([study.sample(rng) for _ in range(4)], ignore_index=True)
    model = mic.fit(data, seed=1)
    assert words in " ".join(model.summary().split())
    # `pool` has no term to warn of.
    row = (
        mic.pool(model.impute(seed=1), study.analysis, family=study.family)
        .to_frame()
        .loc[study.term]
    )
    assert abs(row["estimate"] - study.truth) < Z * row["std_error"]


@pytest.mark.slow
def test_a_slope_that_differs_by_a_complete_category_is_found(rng):
    x, site = rng.standard_normal(600), rng.integers(0, 3, 600)
    y = np.take([0.0, 1.0, -0.5], site) * x + rng.standard_normal(600)
    data = hide(pd.DataFrame({"y": y, "x": x}), rng).assign(site=np.take(list("pqr"), site))
    row = mic.pool(mic.impute(data, seed=1), "y ~ x * site").to_frame().loc["x:site[T.q]"]
    assert abs(row["estimate"] - 1.0) < Z * row["std_error"]


@pytest.mark.slow
def test_a_skewed_cause_of_others_needs_no_term(rng):
    x = np.exp(0.8 * rng.standard_normal(1500))
    data = hide(pd.DataFrame(x[:, None] + rng.standard_normal((1500, 2))), rng).assign(x=x)
    assert chosen(mic.fit(data, seed=1)).products == ()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"group": "arm", "repeated": VISITS}, "a trial's model is fixed in advance"),
        ({"structure": "ar1"}, "structure='ar1' was asked for"),
        ({"margins": "normal"}, "`margins` were given"),
    ],
)
def test_a_model_that_was_asked_for_stays_gaussian(rng, options, reason):
    data = STUDIES["clayton"].sample(rng).assign(arm=np.arange(300) % 2)
    assert f"Copula: gaussian; {reason}" in mic.fit(data, seed=1, **options).summary()


def test_in_a_trial_the_check_of_relations_speaks_up(rng):
    data = pd.concat([STUDIES["clayton"].sample(rng) for _ in range(3)], ignore_index=True)
    model = mic.fit(data.assign(arm=np.arange(900) % 2), repeated=VISITS, group="arm", seed=1)
    with pytest.warns(mic.ImputationWarning, match="copula='mixture'"):
        mic.checks.relations(model, seed=1)


def test_a_grave_misfit_that_stays_is_warned_of(rng):
    x = rng.standard_normal(30_000)
    data = pd.DataFrame({"y": np.exp(x / 2) * rng.standard_normal(30_000)})
    data = hide(data, rng).assign(
        **{f"x{k}": x + k * rng.standard_normal(30_000) for k in range(9)}
    )
    with pytest.warns(mic.ImputationWarning, match="other columns go with 'y'.* copula='mixture'"):
        assert "classes would be slow" in " ".join(mic.fit(data, seed=1).summary().split())
