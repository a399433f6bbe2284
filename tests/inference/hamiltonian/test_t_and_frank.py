import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mi_copula as mic
from benchmarks.copula_studies import VISITS, frank_scores, student_scores, with_dropout
from mi_copula._inference.hamiltonian.density import Density
from mi_copula._inference.problem import Problem
from mi_copula._model.dependence import Dependence
from mi_copula._model.specify import specify
from tests.helpers import Z, correlated, hide, impute_checked, imputed


def dropout(rng, scores):
    columns, gone = with_dropout(rng, scores, 1.0)
    return pd.DataFrame(columns).mask(pd.DataFrame(gone).reindex(columns=VISITS) > 0)


@pytest.mark.parametrize("copula", ["t", "frank"])
def test_the_gradient_is_that_of_the_density(rng, copula):
    data = np.exp(dropout(rng, frank_scores(rng, 80, 4, 4.0))).assign(x=rng.random(80))
    fitted = mic.fit(data, repeated=VISITS, copula="gaussian", seed=1)._fitted
    numbers, schema = fitted.table.numbers, fitted.specification.schema
    model = specify(schema, numbers, fitted.settings, dependence=Dependence(copula))
    density = Density(Problem.build(model, numbers), copula)
    point = density.start() + 0.1 * rng.standard_normal(len(density.start()))
    nudges = 1e-5 * np.eye(len(point))
    slopes = [(density(point + each)[0] - density(point - each)[0]) / 2e-5 for each in nudges]
    np.testing.assert_allclose(density(point)[1], slopes, rtol=0.02, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("copula", "name", "truth"), [("t", "nu", 3.0), ("t", "nu", 8.0), ("frank", "theta", 5.0)]
)
@pytest.mark.parametrize("options", [{}, {"repeated": VISITS}], ids=["plain", "repeated"])
def test_the_parameter_and_the_last_mean_are_recovered(rng, copula, name, truth, options):
    scores = (
        student_scores(rng, 1000, truth) if copula == "t" else frank_scores(rng, 1000, 4, truth)
    )
    model = mic.fit(np.exp(dropout(rng, scores) / 2), copula=copula, seed=1, **options)
    draws = np.log(model.posterior.posterior[name].values)
    assert draws.std() < 0.3
    assert abs(draws.mean() - np.log(truth)) < Z * draws.std()
    assert f"{name}: " in model.summary()
    mean = mic.pool(model.impute(seed=1), "y4 ~ 1").to_frame().iloc[0]
    assert abs(mean["estimate"] - np.exp(1 / 8)) < Z * mean["std_error"]


@pytest.mark.slow
def test_two_columns_may_have_a_negative_theta(rng):
    data = hide(pd.DataFrame(frank_scores(rng, 300, 2, 6.0) * [1, -1]), rng)
    draws = mic.fit(data, copula="frank", seed=1).posterior.posterior["theta"].values
    assert abs(draws.mean() + 6.0) < Z * draws.std()


@pytest.mark.slow
@pytest.mark.parametrize("copula", ["t", "frank"])
def test_every_ordered_type_rules_predictions_and_files(rng, tmp_path, copula):
    z = frank_scores(rng, 200, 4, 4.0)
    whole = {
        "a": np.exp(z[:, 0]),
        "b": z[:, 1] > 0,
        "c": np.rint(z[:, 2] + 3).clip(1, 5),
        "d": z[:, 3],
    }
    data = hide(pd.DataFrame(whole), rng, 0.15)
    options = {"copula": copula, "derived": {"e": "a + d"}, "bounds": {"d": "observed"}}
    mic.save(model := mic.fit(data, seed=1, **options), tmp_path / "model.nc", rows=False)
    stack = mic.load(tmp_path / "model.nc").impute(data, m=50, seed=1)
    np.testing.assert_array_equal(stack["a"], model.impute(m=50, seed=1)["a"])
    np.testing.assert_allclose(stack["e"], stack["a"] + stack["d"])
    assert stack["d"].max() <= data["d"].max()
    assert set(np.unique(stack["c"])) <= {1, 2, 3, 4, 5}
    means = model.predict().sel(column="d").dropna("row", subset=["mean"])
    errors = (imputed(stack, "d").mean(axis=0) - means["mean"]) / means["sd"]
    assert stats.chi2.sf(np.sum(errors**2) / (1 / 50 + 1 / 400), len(errors)) > 1e-4


@pytest.mark.slow
def test_frank_speaks_of_a_pair_that_it_cannot_follow(rng):
    data = hide(correlated(rng, 300).assign(c=lambda d: -d["c"]), rng)
    with pytest.warns(mic.ImputationWarning, match="gives every pair .* copula='t'"):
        impute_checked(data, copula="frank")


@pytest.mark.parametrize(
    ("copula", "options", "message"),
    [
        ("t", {"analysis": "a ~ b"}, "copula='t' cannot be used with an `analysis`"),
        ("t", {"structure": "ar1"}, "structure='ar1'"),
        ("frank", {"structure": "unstructured"}, "structure='unstructured'"),
        ("mixture", {"method": "plugin"}, "method='plugin'"),
        ("t", {"types": {"c": "nominal"}}, "nominal column 'c'"),
        ("frank", {"repeated": ["a", "b"]}, "cannot impute 'c' beside"),
        ("t", {"ignore": ["b", "c"]}, "needs two columns"),
        ("clayton", {}, "copula"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(rng, copula, options, message):
    data = hide(correlated(rng).assign(c=lambda d: d["c"].round().clip(-1, 1)), rng)
    with pytest.raises(mic.DataError, match=message):
        mic.fit(data, copula=copula, **options)


@pytest.mark.slow
def test_a_strategy_is_refused_but_not_a_delta(rng):
    data = dropout(rng, frank_scores(rng, 100, 4, 4.0)).assign(arm=np.arange(100) % 2)
    model = mic.fit(data, repeated=VISITS, group="arm", copula="frank", seed=1)
    with pytest.raises(mic.DataError, match="copula='frank' cannot impute under a `strategy`"):
        model.impute(strategy="J2R", reference=0)
    shifted, plain = (imputed(model.impute(seed=1, delta=delta), "y4") for delta in (2.0, None))
    np.testing.assert_allclose(shifted - plain, 2.0, atol=1e-6)
