import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import lilliefors, normal_ad

import mi_copula as mic
from mi_copula._diagnostics.validation import fair_crps
from mi_copula._inference.structure_fits import Patterns, compare_structures
from tests.helpers import Z


@pytest.mark.slow
def test_margin_tests_allow_for_estimated_parameters(rng):
    values, runs = rng.gamma(6, size=60), 2000
    row = mic.checks.margins(pd.DataFrame({"a": values}), simulations=runs, seed=1).loc["a"]
    null = rng.standard_normal((runs, 60))
    for name, test in ("ks", lilliefors), ("ad", normal_ad):
        assert row[name] == pytest.approx(test(values)[0])
        p = np.mean([test(sample)[0] > row[name] for sample in null])
        assert row[f"{name}_p_value"] == pytest.approx(p, abs=Z * (2 * p * (1 - p) / runs) ** 0.5)


def test_a_frozen_margin_gets_the_plain_test(rng):
    values, law = rng.gamma(2, size=50), stats.gamma(2)
    row = mic.checks.margins(values[:, None], family=law, simulations=4000, seed=1).iloc[0]
    assert row["ks_p_value"] == pytest.approx(stats.kstest(values, law.cdf).pvalue, abs=Z * 0.008)


def test_the_likelihood_is_that_of_the_observed_values():
    scores = mic.datasets.simulate(40, 3, seed=1).data.to_numpy()
    mean, covariance = np.array([0.1, -0.2, 0.3]), 2 * mic.formulas.correlation_matrix("cs", 0.4, 3)
    expected = sum(
        stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(row[seen])
        for row, seen in zip(scores, ~np.isnan(scores), strict=True)
    )
    assert Patterns(scores.T).expect(mean, covariance)[0] == pytest.approx(expected)


@pytest.mark.parametrize(("name", "rho"), [("cs", 0.6), ("ar1", 0.7), ("banded", 0.45)])
def test_the_true_structure_wins_and_wrong_ones_are_rejected(name, rho):
    data, _ = mic.datasets.simulate(800, 5, structure=name, rho=rho, margin=np.exp, seed=1)
    table = mic.checks.structures(data)
    assert table["bic"].idxmin() == name
    assert table.loc[name, "rho"] == pytest.approx(rho, abs=Z * (1 - rho**2) / 800**0.5)
    assert (table.loc[list({"cs", "ar1", "banded"} - {name}), "p_value"] < 0.001).all()


@pytest.mark.slow
def test_the_structure_test_holds_its_level_with_twenty_subjects(rng):
    tables = (mic.datasets.simulate(20, 5, rate=0.03, seed=rng).data for _ in range(150))
    tests = [compare_structures(table.to_numpy().T, np.arange(5), ["ar1"]) for table in tables]
    assert stats.kstest([test.loc["ar1", "p_value"] for test in tests], "uniform").pvalue > 1e-3


def test_structures_are_ranked_with_more_visits_than_subjects():
    table = mic.checks.structures(mic.datasets.simulate(8, 10, dropout="none", seed=1).data)
    assert table["p_value"].isna().all()
    assert table.loc["ar1", "aic"] < table.loc["cs", "aic"]


def test_crps_of_a_normal_forecast(rng):
    scores = fair_crps(rng.standard_normal((5, 40_000)), np.zeros(40_000))
    assert scores.mean() == pytest.approx((2**0.5 - 1) / np.pi**0.5, abs=Z * scores.std() / 200)


def test_validation_recovers_the_known_error():
    data = mic.datasets.simulate(1500, 3, rho=0.8, dropout="none", seed=1).data
    scores = mic.checks.validate(data, ["y3"], hide=0.3, rounds=1, seed=1).scores.loc["y3"]
    expected = {"copula": 0.6, "linear": 0.6, "locf": 0.4**0.5}
    assert scores["l2"].to_dict() == pytest.approx(expected, rel=Z / 900**0.5)
    assert scores.loc["copula", "coverage"] == pytest.approx(0.95, abs=Z * (0.0475 / 450) ** 0.5)
    assert scores.loc["copula", "crps"] == pytest.approx(0.6 / np.pi**0.5, rel=Z * 0.75 / 450**0.5)


def test_leave_one_out_never_sees_the_hidden_value():
    data = mic.datasets.simulate(12, 2, dropout="none", seed=1).data
    options = {"method": "plugin", "structure": "ar1", "rho": 0.5, "margins": "normal"}
    cells = mic.checks.validate(data, ["y2"], hide="loo", **options).cells
    rest = data["y2"].drop(4)
    z = (data.loc[4, "y1"] - data["y1"].mean()) / data["y1"].std()
    assert cells.loc[4, "mean"] == pytest.approx(rest.mean() + 0.5 * rest.std() * z)
    assert (cells["locf"] == data["y1"]).all()
