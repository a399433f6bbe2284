import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mi_copula as mic
from tests.helpers import REFERENCE

CASES = json.loads((REFERENCE / "scalar.json").read_text())["cases"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_agrees_with_mice(case):
    result = mic.pool_estimates(case["input"]["Q"], case["input"]["U"], float(case["dfcom"]))
    row, expected = result.to_frame().iloc[0], case["output_newest"]
    found = [row["estimate"], row["std_error"] ** 2, row["mc_error"] ** 2 * case["m"]]
    found += [row["df"], row["riv"], row["fmi"]]
    wanted = [float(expected[key]) for key in ("qbar", "t", "b", "df", "r", "fmi")]
    assert found == pytest.approx(wanted, rel=1e-10, abs=0, nan_ok=True)


def test_the_textbook_example():
    row = mic.pool_estimates(range(13, 18), range(3, 8)).to_frame().iloc[0]
    assert row["df"] == pytest.approx(256 / 9)
    assert row[["conf_low", "conf_high"]].tolist() == pytest.approx(
        stats.t.interval(0.95, 256 / 9, 15, 8**0.5)
    )


@pytest.mark.parametrize(("dfcom", "df"), [(np.inf, np.inf), (10, 10 * 11 / 13)])
def test_no_between_variance_gives_the_limiting_df(dfcom, df):
    row = mic.pool_estimates([0.1] * 7, [4.0] * 7, dfcom).to_frame(0.9).iloc[0]
    assert row["df"] == pytest.approx(df)
    assert row["conf_high"] == pytest.approx(0.1 + 2 * stats.t.ppf(0.95, df))


@given(st.integers(2, 9), st.integers(1, 4), st.floats(1, 1e4), st.integers(0, 999))
def test_terms_pool_alike_alone_together_and_from_covariances(m, k, dfcom, seed):
    rng = np.random.default_rng(seed)
    estimates, variances = rng.standard_normal((m, k)), rng.exponential(size=(m, k))
    table = mic.pool_estimates(estimates, variances, dfcom).to_frame()
    alone = mic.pool_estimates(estimates[::-1, -1], variances[::-1, -1], dfcom).to_frame()
    matrices = mic.pool_estimates(estimates, variances[:, :, None] * np.eye(k), dfcom).to_frame()
    assert table.values[-1] == pytest.approx(alone.values[0])
    assert table.values == pytest.approx(matrices.values)
    assert (table["df"] < dfcom).all()
    assert (table["lambda"] < table["fmi"]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0], [1.0]), "at least 2 imputations"),
        (([1, 2], [1, 2, 3]), "shape"),
        (([1, np.nan], [1, 1]), "imputation 1"),
        (([1, 2], [-1, 1]), "imputation 0"),
        (([1, 2], [1, 1], 0), "dfcom must be positive"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(mic.DataError, match=message):
        mic.pool_estimates(*arguments)
