import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import mi_copula as mic
from tests.helpers import Z, correlated, hide, impute_checked, imputed


def with_margin(rng, margin, n=600):
    data = correlated(rng, n)
    data["a"] = margin(data["a"].to_numpy())
    return hide(data, rng, 0.3)


def assert_same_share(draws, data, event):
    """Under random gaps, an event is as common among the draws as among the observed values."""
    observed = event(data["a"].dropna())
    error = np.sqrt(observed.var() * (1 / len(observed) + 1 / draws.shape[1]))
    assert event(draws).mean() == pytest.approx(observed.mean(), abs=Z * error)


@pytest.mark.slow
@pytest.mark.parametrize("margin", [np.exp, lambda z: stats.expon.ppf(ndtr(z)), np.abs])
def test_positive_values_stay_positive_without_piling_up(rng, margin):
    data = with_margin(rng, margin)
    draws = imputed(impute_checked(data, m=20), "a")
    assert draws.min() > 0
    assert len(np.unique(draws)) == draws.size
    assert_same_share(draws, data, lambda v: v < data["a"].quantile(0.03))


def test_counts_stay_counts(rng):
    data = with_margin(rng, lambda z: stats.nbinom.ppf(ndtr(z), 1, 0.2))
    draws = imputed(impute_checked(data, m=20), "a")
    assert draws.min() == 0
    assert (draws % 1 == 0).all()
    assert_same_share(draws, data, lambda v: v == 0)


def test_a_score_stays_on_its_scale(rng):
    data = with_margin(rng, lambda z: np.clip(np.rint(6 + 2.5 * z), 0, 10))
    draws = imputed(impute_checked(data, m=20), "a")
    assert set(draws.ravel()) <= set(range(11))
    assert_same_share(draws, data, lambda v: v == 10)


@pytest.mark.parametrize(
    ("margin", "mass"),
    [
        (lambda z: np.where(z < -0.25, 0, np.exp(z)), 0),
        (lambda z: np.where(z < -0.25, 0, np.rint(20 + 5 * z)), 0),
        (lambda z: np.minimum(z, 0.8), 0.8),
        (lambda z: np.where(np.abs(z) < 0.4, 0, z), 0),
        (lambda z: np.where(np.abs(z) < 0.5, 40, np.rint(40 + 9 * z)), 40),
    ],
    ids=["zeros", "count with zeros", "ceiling", "no change", "forty hours"],
)
def test_point_masses_keep_their_share(rng, margin, mass):
    data = with_margin(rng, margin)
    draws = imputed(impute_checked(data, m=20), "a")
    assert_same_share(draws, data, lambda v: v == mass)
    if mass in (data["a"].min(), data["a"].max()):
        assert mass in (draws.min(), draws.max())


def test_two_modes_stay_apart(rng):
    data = with_margin(rng, lambda z: z + 10 * np.sign(z))
    assert np.mean(np.abs(imputed(impute_checked(data, m=20), "a")) < 8) < 0.03


def test_bounds_are_kept_without_mass_on_them(rng):
    data = with_margin(rng, lambda z: 2 + 3 * ndtr(z))
    draws = imputed(impute_checked(data, m=20, bounds={"a": (2, 5)}), "a")
    assert 2 < draws.min() < draws.max() < 5
    assert_same_share(draws, data, lambda v: v > 4.9)


def test_percentages_stay_below_a_hundred(rng):
    draws = imputed(impute_checked(with_margin(rng, lambda z: 100 * ndtr(z + 0.5)), m=20), "a")
    assert 0 < draws.min() < draws.max() < 100


def test_an_infinite_bound_turns_detection_off(rng):
    data = with_margin(rng, np.abs, n=60)
    assert imputed(impute_checked(data, m=100, bounds={"a": (-np.inf, None)}), "a").min() < 0


def test_rating_items_of_different_lengths_with_a_level_seen_once(rng):
    data = correlated(rng, columns="ab")
    data["a"], data["b"] = (1 + np.digitize(data[name], [-1, 0, 1]) for name in "ab")
    data = hide(data, rng)
    data.loc[data["a"].idxmax(), "b"] = 5
    stack = impute_checked(data, m=100)
    assert set(imputed(stack, "a").ravel()) == {1, 2, 3, 4}
    assert set(imputed(stack, "b").ravel()) == {1, 2, 3, 4, 5}


def test_nominal_levels_keep_their_shares(rng):
    data = with_margin(rng, lambda z: rng.choice(list("wxyz"), len(z), p=[0.2, 0.5, 0.25, 0.05]))
    draws = imputed(impute_checked(data, m=20), "a")
    for level in "wxyz":
        assert_same_share(draws, data, lambda v, level=level: v == level)


@pytest.mark.slow
def test_a_nominal_column_is_not_treated_as_ordered(rng):
    kind = rng.choice(list("xyz"), 600)
    centres = pd.DataFrame({"a": 3.0 * (kind == "x"), "b": 3.0 * (kind == "z")})
    data = hide((centres + rng.standard_normal((600, 2))).assign(kind=kind), rng, 0.1)
    right = imputed(impute_checked(data, m=10), "kind") == kind[data["kind"].isna()]
    assert right.mean() > 0.7


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "shift"), [(1e12, 0), (1e-12, 0), (2.54, 0), (1, 1e12)])
def test_a_change_of_units_changes_only_the_units(rng, factor, shift):
    data = correlated(rng)
    data["a"] = 20 + np.exp(0.5 * data["a"]) if shift else np.exp(data["a"])
    data[["a", "b"]] = hide(data[["a", "b"]], rng)
    options = {"m": 20, "bounds": {"a": (-np.inf, None)} if shift else None}
    if shift:
        data[["a", "c"]] = (data[["a", "c"]] + shift) - shift
    moved = data.assign(a=factor * data["a"] + shift, c=factor * data["c"] + shift)
    expected = imputed(impute_checked(data, **options), "a")
    found = (imputed(impute_checked(moved, **options), "a") - shift) / factor
    if shift:
        # Rounding at 1e12 sends the chains apart, so only the distributions agree.
        assert stats.ks_2samp(found.mean(axis=1), expected.mean(axis=1)).pvalue > 1e-4
    else:
        assert found == pytest.approx(expected, rel=1e-4)


def test_timestamps_are_imputed_as_times(rng):
    data = correlated(rng, rho=0.9)
    truth = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.rint(100 * data["a"]), "D")
    data["a"] = truth.mask(np.arange(100) < 20)
    drawn = mic.complete(impute_checked(data), 0)["a"][:20]
    assert (drawn == drawn.dt.normalize()).all()
    assert (drawn - truth[:20]).abs().mean() < pd.Timedelta(days=80)


@pytest.mark.slow
@pytest.mark.parametrize(("code", "scale"), [(-99, 1), (999, 1), (-99, 1000)])
def test_a_missing_value_code_is_pointed_out(rng, code, scale):
    data = with_margin(rng, lambda z: scale * (40 + 8 * z), n=100)
    data.loc[:2, "a"] = code
    with pytest.warns(mic.ImputationWarning, match=f"'a' has {code}.*missing-value code"):
        impute_checked(data)


def test_an_ordinary_99_is_not_a_code(rng):
    data = with_margin(rng, lambda z: np.minimum(np.rint(70 + 10 * z), 95), n=100)
    data.loc[0, "a"] = 99
    assert mic.fit(data, seed=1).summary().notes == ()


@pytest.mark.slow
def test_types_are_detected(rng):
    z = rng.standard_normal(200)
    data = pd.DataFrame(
        {
            "continuous": z,
            "count": rng.poisson(12, 200),
            "ordinal": rng.integers(1, 6, 200),
            "binary": rng.integers(0, 2, 200),
            "nominal": rng.choice(list("abc"), 200),
        }
    )
    assert mic.fit(hide(data, rng), seed=1).summary().columns["type"].tolist() == list(data)
