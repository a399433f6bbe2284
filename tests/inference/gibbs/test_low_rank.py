import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mi_copula as mic
from mi_copula._copula.latents.cells import Cells
from mi_copula._copula.low_rank.factors import LARGEST_CLUMP
from mi_copula._copula.low_rank.network import Graph, Network
from mi_copula._copula.low_rank.rows import draw_rows
from tests.helpers import Z, correlated, hide, impute_checked, imputed

# Every test here compiles the steps of the factor structure.
slow = pytest.mark.slow


def wide(rng, n, p, rank=3):
    z = rng.standard_normal((n, rank)) @ rng.normal(0, 0.7, (rank, p)) + rng.standard_normal((n, p))
    return pd.DataFrame(z).add_prefix("x")


def require_the_normal_conditional(rng, graph, network, seen, passes):
    count, p = 20_000, len(seen)
    paths, weights = np.eye(p), network.weights.astype(float)
    paths[graph.children, graph.parents] = -network.links
    paths = np.linalg.inv(paths)
    mean = paths @ weights[:, 0]
    covariance = paths @ (weights[:, 1:] @ weights[:, 1:].T + np.diag(network.variances)) @ paths.T
    assert network.covariance(graph, 1, np.arange(p)) == pytest.approx(covariance, abs=1e-5)
    assert network.total_weights(graph)[:, 0] == pytest.approx(mean)

    lower, zeros = np.tile(seen[:, None], count).astype(np.float32), np.zeros((p, 2), int)
    cells = Cells(lower, lower, np.zeros(p, bool), np.full(p, 2), zeros, zeros[:, 0].copy())
    knots = np.tile([0.0, 1.0, 2.0], (p, 1))
    latents = draw_rows(rng, cells, knots, graph, network, np.ones((1, count)), passes)[0]
    gaps, known = np.isnan(seen), ~np.isnan(seen)
    slopes = np.linalg.solve(covariance[known][:, known], covariance[known][:, gaps]).T
    root = np.linalg.cholesky(covariance[gaps][:, gaps] - slopes @ covariance[known][:, gaps])
    expected = mean[gaps] + slopes @ (seen - mean)[known]
    white = np.linalg.solve(root, latents[gaps] - expected[:, None])
    # One standard error more allows for the number of entries.
    assert white.mean(axis=1) == pytest.approx(0, abs=(Z + 1) / count**0.5)
    assert np.cov(white) == pytest.approx(np.eye(len(white)), abs=(Z + 1) * (2 / count) ** 0.5)


@slow
@pytest.mark.parametrize("variances", [[0.5, 0.9, 0.7, 1, 0.6], [1, 0.002, 0.5, 0.5, 0.002]])
def test_one_pass_draws_exact_rows_from_the_normal_conditional(rng, variances):
    graph = Graph.of([4, 0, 1, 2, 3], [1, 2, 3, 3], [0, 1, 1, 4])
    weights, links = rng.normal(0, 0.7, (5, 3)).astype(np.float32), np.array([0.6, -0.8, 0.5, 0.4])
    network = Network(weights, np.array(variances), links)
    for seen in [0.5, np.nan, np.nan, 1.5, np.nan], [np.nan, np.nan, 0.5, 1.5, np.nan]:
        require_the_normal_conditional(rng, graph, network, np.array(seen), passes=1)


@slow
def test_a_run_of_gaps_longer_than_a_clump(rng):
    p = LARGEST_CLUMP + 6
    graph = Graph.of(np.arange(p), np.arange(1, p), np.arange(p - 1))
    weights = rng.normal(0, 0.3, (p, 3)).astype(np.float32)
    network, seen = Network(weights, np.ones(p), np.full(p - 1, 0.5)), np.full(p, np.nan)
    seen[[0, -1]] = 1.5, -1.0
    require_the_normal_conditional(rng, graph, network, seen, passes=15)


@slow
def test_near_copies_in_few_rows_converge_and_cover(rng):
    table, noise = wide(rng, 60, 300), 0.3
    copies = table.iloc[:, :100] + noise * rng.standard_normal((60, 100))
    full = table.join(copies.add_suffix("b"))
    stack = mic.impute(data := hide(full, rng, 0.15), m=9, seed=1)
    draws = np.array([mic.complete(stack, i) for i in range(9)])[:, :, 300:]
    cells = data.iloc[:, 300:].isna().to_numpy() & data.iloc[:, :100].notna().to_numpy()
    draws, truth = draws[:, cells], copies.to_numpy()[cells]
    covers = (draws.min(axis=0) < truth) & (truth < draws.max(axis=0))
    assert covers.mean() > 0.8 - Z * np.sqrt(0.16 / len(truth))
    # Without its link a copy would be off by 1 or more.
    assert np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2)) < 2 * noise


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    table = wide(rng, 300, 45)
    table["x0"] += table["x1"] - table["x2"]
    table["x3"], table["x4"] = np.exp(table["x3"] / 2), table["x4"] > 0
    table["x5"] = pd.cut(table["x5"], [-np.inf, -1, 1, np.inf], labels=list("abc")).astype(str)
    return table, hide(table, rng).assign(site=rng.choice(["n", "s"], 300))


@pytest.fixture(scope="module")
def model(table):
    return mic.fit(table[1], seed=1)


@slow
def test_the_default_finds_the_factors_and_keeps_a_direct_link(table, model):
    assert "Structure: factor (3 common" in model.summary()
    result = mic.pool(stack := model.impute(m=20, seed=1), "x0 ~ x1 + x2").to_frame()
    whole = np.linalg.lstsq(table[0][["x1", "x2"]].assign(one=1.0), table[0]["x0"])[0]
    # An estimate differs from that of the whole table by the missing share of its variance.
    error = result["std_error"] * np.sqrt(result["fmi"])
    assert np.all(np.abs(result["estimate"][1:] - whole[:2]) < Z * error[1:])
    assert set(imputed(stack, "x5").ravel()) == set("abc")
    assert imputed(stack, "x3").min() > 0


@slow
def test_the_chains_run_on_for_many_imputations(table, model):
    few, many = (imputed(model.impute(m=m, seed=1), "x0") for m in (20, 300))
    assert many.var(axis=0).mean() == pytest.approx(
        few.var(axis=0, ddof=1).mean(), rel=Z * np.sqrt(2 / few.size) + 1 / 300
    )


@slow
def test_it_works_with_the_other_tools(table, model, tmp_path):
    data, plain = table[1], model.impute(m=5, seed=2)
    mic.save(model, tmp_path / "model.nc")
    xr.testing.assert_equal(mic.load(tmp_path / "model.nc").impute(m=5, seed=2), plain)
    mic.save(model, tmp_path / "bare.nc", rows=False)
    assert (
        not mic.complete(mic.load(tmp_path / "bare.nc").impute(data[:9], m=2), 0).isna().any().any()
    )
    mic.report(plain, tmp_path / "report.html", "x0 ~ x1")
    assert "common factors" in (tmp_path / "report.html").read_text()
    shifted = model.impute(m=5, seed=2, delta={"x1": 2, "x4": 1})
    both = (data.x0.isna() & data.x1.isna()).to_numpy()
    assert float((shifted["x0"] - plain["x0"])[:, both].mean()) > 1
    correlation = model.posterior.posterior["correlation"].mean(["chain", "draw"])
    assert float(correlation.loc["x0", "x1"]) == pytest.approx(
        table[0].x0.corr(table[0].x1), abs=Z / 200**0.5
    )
    rows = data[data.x0.isna()][:10]
    found, many = model.predict(rows).sel(column="x0"), model.impute(rows, m=300, seed=1)["x0"]
    assert np.all(np.abs(found["mean"] - many.mean("imputation")) < Z * found["sd"] / 150**0.5)
    assert float((found["sd"] / many.std("imputation")).mean()) == pytest.approx(
        1, abs=Z / 3000**0.5
    )
    assert not mic.checks.relations(model, seed=1)["missed"].any()


@slow
def test_an_item_bank_that_is_mostly_gaps_converges_and_covers(rng):
    ability, difficulty = rng.standard_normal((600, 1)), rng.normal(0, 0.7, 120)
    answers = pd.DataFrame(ability - difficulty + rng.standard_normal((600, 120)) > 0).add_prefix(
        "q"
    )
    stack = mic.impute(hide(answers * 1.0, rng, 0.8), m=10, seed=1, structure="factor")
    means = mic.summaries.means(stack)
    covers = (means["conf_low"] < (truth := answers.mean().to_numpy())) & (
        truth < means["conf_high"]
    )
    assert covers.mean() > 0.95 - Z * np.sqrt(0.05 * 0.95 / 120)
    scores = mic.complete(stack, 0).mean(axis=1)
    assert scores.std() == pytest.approx(answers.mean(axis=1).std(), rel=0.1)


@slow
def test_three_times_as_many_columns_as_rows(rng):
    full = correlated(rng, 40, [f"v{k}" for k in range(120)])
    stack = impute_checked(data := hide(full, rng, 0.1), m=10)
    gaps = data.isna().to_numpy()
    draws = np.array([mic.complete(stack, i).to_numpy()[gaps] for i in range(10)])
    assert np.quantile(np.abs(draws), 0.99) < 4
    assert np.abs(draws).max() < 20
    # Guessing the mean has a squared error of 1, and the true model about 0.4.
    assert np.mean((draws.mean(axis=0) - full.to_numpy()[gaps]) ** 2) < 0.6


@slow
def test_rules_and_visits_hold_under_it(rng):
    table = 20 + correlated(rng, 200, "abcde")
    data = hide(table.assign(total=table.a + table.b), rng).assign(arm=[0, 1] * 100)
    options = {"derived": {"total": "a + b"}, "bounds": {"c": (None, "d + 5")}, "group": "arm"}
    model = mic.fit(data, structure="factor", repeated=["d", "e"], seed=1, **options)
    done = mic.complete(model.impute(m=3, seed=1), 0)
    assert done["total"].tolist() == pytest.approx((done.a + done.b).tolist())
    with pytest.raises(mic.DataError, match="factor structure cannot impute under a `strategy`"):
        model.impute(strategy="J2R", reference=0)


@slow
def test_more_columns_than_a_full_matrix_allows(rng):
    table = wide(rng, 60, 1100, 2)
    data = table.assign(**hide(table.iloc[:, :550], rng, 0.1))
    model = mic.fit(data, seed=1)
    errors = (mic.complete(model.impute(m=2, seed=1), 0) - table).to_numpy()[data.isna()]
    # A draw and the true value each have a residual variance of 1.
    assert np.mean(errors**2) == pytest.approx(2.1, abs=0.1 + Z * np.sqrt(8 / len(errors)))
    assert "correlation" not in model.posterior.posterior


@pytest.mark.parametrize(
    "options",
    [{"analysis": "a ~ b"}, {"copula": "mixture"}, {"method": "plugin"}, {"weights": "w"}],
    ids=str,
)
def test_what_it_cannot_do_is_refused_by_name(rng, options):
    data = hide(correlated(rng), rng).assign(w=rng.uniform(1, 2, 100))
    with pytest.raises(
        mic.DataError, match=f"{next(iter(options))}.*factor|factor.*{next(iter(options))}"
    ):
        mic.fit(data, structure="factor", **options)
