import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import Z, correlated, hide, impute_checked, imputed, quietly


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [lambda z: z, lambda z: 50 + 10 * z, np.exp], ids=["normal", "positive", "skewed"]
)
def test_a_nearly_exact_relation_holds_in_imputed_rows(rng, shape):
    a = shape(rng.standard_normal(100))
    data = hide(pd.DataFrame({"a": a, "b": 2 * a + 0.01 * rng.standard_normal(100)}), rng)
    stack = impute_checked(data, m=10)
    residual = (stack["b"] - 2 * stack["a"]).values[:, data.isna().any(axis=1)]
    assert np.sqrt(np.mean(residual**2)) < 0.03
    assert np.abs(residual).max() < 0.01 * (Z + 3), "a draw strays from the line"


def test_an_exact_total(rng):
    data = correlated(rng, columns="ab").assign(total=lambda d: d.a + d.b)
    stack = impute_checked(hide(data, rng, 0.1))
    assert float(np.abs(stack["total"] - stack["a"] - stack["b"]).max()) < 0.1


@pytest.mark.parametrize("gaps_in", [["a", "copy", "b"], ["a", "b"], ["b"]])
def test_a_duplicated_column(rng, gaps_in):
    data = correlated(rng, columns="ab").assign(copy=lambda d: d.a)
    data[gaps_in] = hide(data[gaps_in], rng, 0.1)
    stack = impute_checked(data)
    assert float(np.abs(stack["copy"] - stack["a"]).max()) < 0.1


@pytest.mark.parametrize("value", [3.5, "same", True])
def test_a_constant_column_is_filled_with_its_value(rng, value):
    data = hide(correlated(rng).assign(flat=value), rng)
    with pytest.warns(mic.ImputationWarning, match="'flat' has only one observed value"):
        stack = impute_checked(data)
    assert (imputed(stack, "flat") == value).all()


def test_an_empty_column_is_refused_unless_ignored(rng):
    data = hide(correlated(rng), rng).assign(void=np.nan)
    with pytest.raises(mic.DataError, match=r"'void'.*ignore"):
        mic.impute(data)
    assert mic.complete(mic.impute(data, m=2, ignore="void"), 0)["void"].isna().all()


def test_a_blank_row_is_drawn_from_the_joint_model(rng):
    data, m = correlated(rng, 400, rho=0.8), 400
    data.iloc[7] = np.nan
    row = impute_checked(data, m=m).sel(row=7)
    observed = np.arctanh(data["a"].corr(data["b"]))
    assert np.arctanh(np.corrcoef(row["a"], row["b"])[0, 1]) == pytest.approx(
        observed, abs=Z / m**0.5
    )
    assert float(row["a"].std()) == pytest.approx(data["a"].std(), rel=Z / (2 * m) ** 0.5)


@pytest.mark.parametrize(("rows", "width", "repeated"), [(10, 12, True), (20, 36, False)])
def test_more_columns_than_rows(rng, rows, width, repeated):
    full = correlated(rng, rows, [f"v{k}" for k in range(width)])
    data = hide(full, rng, 0.1)
    with pytest.warns(mic.ImputationWarning, match="prior matters|far outside") as caught:
        stack = impute_checked(data, m=10, repeated=list(data) if repeated else None)
    # With under 20 values seen and two gaps, a column's draws may well leave its range.
    assert sum("prior matters" in str(each.message) for each in caught) == 1
    assert len(caught) <= 2
    gaps = data.isna().to_numpy()
    draws = np.array([mic.complete(stack, i).to_numpy()[gaps] for i in range(10)])
    # The true values are standard normal; so few rows leave the tails uncertain.
    assert np.quantile(np.abs(draws), 0.99) < 4
    assert np.abs(draws).max() < 20
    # Guessing the mean has a squared error of 1, and the true model about 0.4.
    assert np.mean((draws.mean(axis=0) - full.to_numpy()[gaps]) ** 2) < 0.85


def test_four_observed_values_give_wide_uncertainty(rng):
    data = correlated(rng, 8, "ab", rho=0.2)
    data.loc[4:, "b"] = np.nan
    draws = imputed(quietly(impute_checked, data, m=400), "b")
    assert draws.std() > data["b"].std()
    assert np.abs(draws - data["b"].mean()).max() < 100 * data["b"].std()


def test_no_gap(rng):
    stack = impute_checked(correlated(rng))
    assert stack.sizes["imputation"] == 5
    assert mic.pool(stack, "a ~ b").to_frame()["riv"].tolist() == [0, 0]


def test_one_gap(rng):
    data = correlated(rng)
    data.loc[3, "b"] = np.nan
    assert len(np.unique(imputed(impute_checked(data), "b"))) == 5


def test_one_column(rng):
    data = hide(correlated(rng, 400, "a"), rng)
    draws = imputed(impute_checked(data, m=50), "a")
    assert draws.mean() == pytest.approx(
        data["a"].mean(), abs=Z * draws.mean(axis=1).std() / 50**0.5
    )


def test_every_row_has_its_own_pattern_and_none_is_complete(rng):
    full = correlated(rng, 200, "abcdefghij", rho=0.7)
    patterns = rng.choice([k for k in range(1, 1024) if k.bit_count() <= 4], 200, replace=False)
    data = full.mask(patterns[:, None] >> np.arange(10) & 1 == 1)
    error = imputed(impute_checked(data, m=10), "a").mean(axis=0) - full["a"][data["a"].isna()]
    assert np.mean(error**2) < 0.6


def test_no_rows(rng):
    with pytest.raises(mic.DataError, match="no rows"):
        mic.impute(correlated(rng).iloc[:0])


@pytest.mark.parametrize("m", [0, -1, 2.5, "3", True])
def test_m_must_be_a_positive_whole_number(rng, m):
    with pytest.raises(mic.DataError, match="m must be"):
        mic.impute(correlated(rng), m=m)


def test_an_infinity_is_refused_by_column_and_row(rng):
    data = correlated(rng)
    data.loc[17, "b"] = -np.inf
    with pytest.raises(mic.DataError, match="'b' has -inf in row 17"):
        mic.impute(data)


def test_sizes_past_the_limits_are_refused(rng):
    with pytest.raises(mic.DataError, match="limit is 10,000"):
        mic.impute(rng.random((5, 10_001)))
    gaps = np.eye(6, dtype=bool)[:, np.arange(501) % 6]
    with pytest.raises(mic.DataError, match="'unstructured', the limits are 1,000 and 500"):
        mic.impute(np.where(gaps, np.nan, rng.random(gaps.shape)), structure="unstructured")
    with pytest.raises(mic.DataError, match="memory"):
        mic.impute(hide(correlated(rng), rng), m=10**12)
