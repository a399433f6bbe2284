import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mi_copula as mic
from mi_copula import formulas
from tests.helpers import Z, correlated, hide, impute_checked, imputed


@pytest.fixture
def data():
    table = mic.datasets.simulate(30, 4, margin=np.exp, rho=0.45, dropout="none", seed=1).complete
    table.loc[0, "y4"] = np.nan
    return table


def plug(data, **options):
    return mic.fit(data, method="plugin", **options).predict(level=0.9).sel(row=0, column="y4")


@pytest.mark.parametrize("structure", ["cs", "ar1", "banded"])
@pytest.mark.parametrize("named", [True, False])
def test_normal_margins_give_the_papers_values(data, structure, named):
    z = ((data - data.mean()) / data.std()).iloc[0, :3]
    mean, variance = getattr(formulas, f"conditional_{structure}")(z, 0.5)
    law = stats.norm(data["y4"].mean() + data["y4"].std() * mean, data["y4"].std() * variance**0.5)
    repeated = list(data) if named else None
    cell = plug(data, structure=structure, rho=0.5, margins="normal", repeated=repeated)
    found = [float(cell[name]) for name in ("mean", "median", "sd", "lower", "upper")]
    assert found == pytest.approx([law.mean(), law.mean(), law.std(), *law.interval(0.9)], rel=1e-9)


def test_a_lognormal_margin_has_lognormal_predictions(data):
    law = stats.lognorm((1 - 0.6**2) ** 0.5, scale=data.loc[0, "y3"] ** 0.6)
    cell = plug(data, structure="ar1", rho=0.6, margins=stats.lognorm(1))
    found = [float(cell[name]) for name in ("mean", "median", "sd")]
    assert found == pytest.approx([law.mean(), law.median(), law.std()], rel=1e-6)


def test_empirical_margins_use_ranks(data):
    z = stats.norm.ppf(data["y3"].rank()[0] / 31)
    expected = np.quantile(data["y4"].dropna(), stats.norm.cdf(0.6 * z), method="inverted_cdf")
    assert float(plug(data, structure="ar1", rho=0.6, margins="empirical")["median"]) == expected


@pytest.mark.parametrize("rho", ["spearman", "latent", None])
def test_rho_is_estimated_from_ranks(data, rho):
    raw = data.corr("spearman").to_numpy()
    matrix = raw if rho == "spearman" else 2 * np.sin(np.pi * raw / 6)
    z = ((data - data.mean()) / data.std()).iloc[0, :3]
    for structure, expected in {
        "unstructured": formulas.conditional(z, matrix),
        "ar1": formulas.conditional_ar1(z, np.average(np.diag(matrix, 1), weights=[30, 30, 29])),
    }.items():
        cell = plug(data, structure=structure, rho=rho, margins="normal")
        assert float(cell["mean"]) == pytest.approx(
            data["y4"].mean() + data["y4"].std() * expected.mean
        )


@pytest.mark.parametrize(
    "margins", ["auto", "normal", "empirical", stats.gamma, {"y4": stats.expon()}]
)
@pytest.mark.parametrize("structure", ["auto", "toeplitz", "cs+ar1"])
def test_every_margin_draws_what_it_predicts(data, margins, structure):
    options, m = {"method": "plugin", "margins": margins, "structure": structure}, 400
    draws, cell = (
        imputed(impute_checked(data, m=m, **options), "y4"),
        plug(data, margins=margins, structure=structure),
    )
    assert draws.mean() == pytest.approx(float(cell["mean"]), abs=Z * float(cell["sd"]) / m**0.5)


def test_groups_and_covariates_with_gaps(rng):
    data = correlated(rng, 500, "xabc").assign(arm=np.repeat(["p", "q"], 250))
    data["c"] += 3 * (data["arm"] == "q")
    full, data[list("xbc")] = data.copy(), hide(data[list("xbc")], rng)
    model = mic.fit(data, method="plugin", repeated=list("abc"), group="arm", margins="normal")
    cell = model.predict().sel(column="c").dropna("row", subset=["mean"])
    errors = (full["c"][cell["row"].values] - cell["mean"].values) / cell["sd"].values
    assert errors.std() == pytest.approx(1, abs=Z / (2 * len(errors)) ** 0.5)
    assert float(cell["sd"].max()) < 1.2


def test_pooling_warns(data):
    with pytest.warns(mic.ImputationWarning, match="too narrow"):
        mic.pool(mic.impute(data, method="plugin"), "y4 ~ y3")


def test_an_estimate_outside_the_range_is_moved_inside(rng):
    with pytest.warns(mic.ImputationWarning, match="not positive definite"):
        impute_checked(hide(correlated(rng, rho=0.9), rng), method="plugin", structure="banded")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "plugin", "rho": 0.5}, "needs its structure"),
        ({"method": "plugin", "structure": "banded", "rho": 0.7}, "0.618"),
        ({"method": "plugin", "rho": "pearson"}, "Unknown rho"),
        ({"structure": "ar1", "rho": 0.5}, "method='plugin'"),
    ],
)
def test_bad_rho(data, options, message):
    with pytest.raises(mic.DataError, match=message):
        mic.fit(data, **options)


def test_a_nominal_column_with_gaps_is_refused_by_name(data):
    with pytest.raises(mic.DataError, match="nominal column 'site'"):
        mic.fit(data.assign(site=[None, "a", "b", "c", "a"] * 6), method="plugin")


def test_the_sequential_algorithm_keeps_time_order_and_builds_on_its_own_values(data):
    data.loc[[0, 1, 2], "y2"] = data.loc[[0, 1], "y3"] = np.nan
    result = mic.impute_sequentially(data, structure="ar1", rho=0.6)
    assert result.steps.index.tolist() == ["y4", "y3", "y2"]
    z = ((result.data - data.mean()) / data.std()).loc[0]
    # y4 sees only y1, three visits back; y3 then lies between them, and y2 between y1 and y3.
    matrix = formulas.correlation_matrix("ar1", 0.6, 4)
    between = formulas.conditional(z[["y1", "y4"]], matrix[np.ix_([0, 2, 3], [0, 2, 3])], 1)
    assert z["y4"] == pytest.approx(0.6**3 * z["y1"])
    assert z["y3"] == pytest.approx(between.mean)
    assert z["y2"] == pytest.approx(0.6 / 1.36 * (z["y1"] + z["y3"]))
    assert result.cells["sd"][0] == pytest.approx(data["y4"].std() * (1 - 0.6**6) ** 0.5)
    pd.testing.assert_frame_equal(result.data.mask(data.isna()), data)


@pytest.mark.parametrize("structure", ["cs", "ar1"])
def test_the_sequential_algorithm_finds_the_structure(structure):
    data, _ = mic.datasets.simulate(400, 5, structure=structure, start=5, seed=1)
    step = mic.impute_sequentially(data, rho="latent").steps.loc["y5"]
    assert step["structure"] == structure
    assert step["rho"] == pytest.approx(0.7, abs=Z * (1 - 0.7**2) / 400**0.5)


def test_the_sequential_algorithm_needs_no_complete_column(rng):
    data = hide(correlated(rng), rng).assign(name="x")
    assert not mic.impute_sequentially(data, list("abc")).data.isna().any().any()
    with pytest.raises(mic.DataError, match="'name' is not a measurement"):
        mic.impute_sequentially(data)
