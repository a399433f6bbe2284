import os
import signal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from distributed import Client, LocalCluster, wait

import mi_copula as mic
from mi_copula._imputation import lazy
from tests.helpers import Z, correlated, hide

pytestmark = pytest.mark.filterwarnings("ignore:The model is fitted to a random")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(lazy, "_BLOCK_VALUES", 1)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = correlated(rng, 3500, ["a", "b/c", "d"])
    data["kind"] = pd.array(
        np.where(data["d"] > rng.standard_normal(3500), "u", "v"), "string[pyarrow]"
    )
    data["count"] = pd.array(rng.poisson(9, 3500), "Int64")
    return hide(data, rng, 0.1).assign(day=pd.date_range("2024-01-01", periods=3500))


@pytest.fixture(scope="module")
def model(data):
    return mic.fit(dd.from_pandas(data, 5), subsample=400, ignore="day", seed=1)


def test_a_lazy_stack_keeps_the_data_whatever_its_partitions(model, data, tmp_path):
    stack = model.impute(dd.from_pandas(data, 3), m=3, seed=1)
    assert stack["a"].chunks == ((3,), (1000, 1000, 1000, 500))
    done = mic.complete(stack, 2)
    assert done.notna().all().all()
    pd.testing.assert_frame_equal(done.mask(data.isna()), data, check_column_type=False)
    assert (mic.missing(stack)["a"] == data["a"].isna().to_numpy()).all()
    dd.from_pandas(data, 7).to_parquet(tmp_path / "in", write_index=False)
    xr.testing.assert_equal(model.impute(tmp_path / "in", m=3, seed=1).compute(), stack.compute())


def test_blocks_share_their_parameters_but_not_their_noise(rng):
    model = mic.fit(hide(correlated(rng, 25, "ab"), rng), seed=1)
    blank = pd.DataFrame({"a": np.full(2000, np.nan), "b": 0.0})
    draws = model.impute(dd.from_pandas(blank, 2), m=60, seed=1)["a"].values.reshape(60, 2, 1000)
    means = draws.mean(axis=2, keepdims=True)
    assert np.corrcoef(*means[..., 0].T)[0, 1] > 0.9
    noise = np.moveaxis(draws - means, 1, 0).reshape(2, -1)
    assert abs(np.corrcoef(noise)[0, 1]) < Z / np.sqrt(noise.shape[1])


@pytest.mark.slow
def test_a_subsample_allows_for_what_it_did_not_draw(rng):
    data = correlated(rng, 3000).assign(c=lambda d: d["c"].abs(), g=["x", "y"] * 1500)
    data.loc[::3, "a"], data.loc[7, "b"], data.loc[8, "g"] = np.nan, np.nan, "rare"
    data.loc[9, "c"], data.loc[20::4, "c"] = -0.1, np.nan
    with pytest.warns(mic.ImputationWarning, match="random 10. of the 3,000 rows"):
        model = mic.fit(data, subsample=100, seed=1)
    assert mic.complete(model.impute(dd.from_pandas(data, 2), m=2), 0).notna().all().all()
    with pytest.raises(mic.DataError, match="subsample"):
        model.impute()


@pytest.mark.slow
def test_zarr_and_parquet_hold_the_whole_stack(model, data, tmp_path):
    stack = model.impute(dd.from_pandas(data, 3), m=2, seed=1)
    expected = stack.compute()
    for name in "s.zarr", "s.zarr", "s.nc":
        mic.save(stack, tmp_path / name)
        xr.testing.assert_identical(mic.load(tmp_path / name).compute(), expected)
    assert mic.load(tmp_path / "s.zarr")["a"].chunks
    mic.write(stack, tmp_path / "s.parquet")
    long = pd.read_parquet(tmp_path / "s.parquet").sort_values([".imp", ".id"], ignore_index=True)
    pd.testing.assert_frame_equal(
        long, mic.complete(expected, include=True), check_dtype=False, check_column_type=False
    )
    assert sorted(file.name for file in tmp_path.iterdir()) == ["s.nc", "s.parquet", "s.zarr"]
    (tmp_path / "s.parquet" / "mine.parquet").touch()
    with pytest.raises(mic.DataError, match="did not make it"):
        mic.write(stack, tmp_path / "s.parquet", overwrite=True)


def test_bad_values_are_refused_before_anything_is_imputed(model, data):
    with pytest.raises(mic.DataError, match="'w' in row 3000"):
        model.impute(
            dd.from_pandas(data.assign(kind=data["kind"].mask(data.index == 3000, "w")), 3)
        )
    with pytest.raises(mic.DataError, match="with `read`"):
        mic.impute(__file__)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_a_cluster_gives_the_same_results_with_any_workers_and_after_losing_one(model, data):
    stack = model.impute(dd.from_pandas(data, 3), m=4, seed=1)
    expected = stack.compute(scheduler="synchronous")
    table = mic.pool(expected, "a ~ d + kind", where="count > 5").to_frame()
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        kept = stack.persist()
        wait(kept)
        holder = max(client.has_what().items(), key=lambda pair: len(pair[1]))[0]
        nanny = next(w for w in cluster.workers.values() if w.worker_address == holder)
        os.kill(nanny.pid, signal.SIGKILL)
        xr.testing.assert_identical(kept.compute(), expected)
        for source in kept, expected:
            for analysis in (
                "a ~ d + kind",
                lambda d: smf.ols("a ~ d + kind", d.astype({"kind": object})).fit(),
            ):
                found = mic.pool(source, analysis, where="count > 5", workers=client).to_frame()
                pd.testing.assert_frame_equal(found.loc[table.index], table)


def subjects(n):
    rng = np.random.default_rng(0)
    return hide(correlated(rng, n, "xy"), rng).assign(id=np.arange(n), tie=np.arange(n) % 3)


def merged(data):
    left, right = (dd.from_pandas(data[k], 4) for k in (["id", "x"], ["id", "y", "tie"]))
    return left.merge(right, on="id", broadcast=False)


def reordered(data, calm=0):
    """Its partitions come in a new order each time, after the first `calm` of them."""
    calls = []

    def mix(part):
        calls.append(None)
        return part.sample(frac=1) if len(calls) > calm else part

    return dd.from_pandas(data, 4).map_partitions(mix, meta=data)


def assert_each_subject_once(long, data):
    """In every imputation of a long frame, with their own values and in the same place."""
    assert (long.groupby(".id")["id"].nunique() == 1).all()
    for number, table in long.groupby(".imp"):
        table = table.sort_values("id", ignore_index=True)[list(data)]
        pd.testing.assert_frame_equal(
            table.mask(data.isna()) if number else table, data, check_column_type=False
        )


CARRIED = {"ignore": ["id", "tie"], "m": 2, "seed": 1, "subsample": 300}


@pytest.mark.parametrize("mix", [merged, reordered, lambda d: reordered(d).sort_values("tie")])
def test_rows_keep_their_places_when_dask_reorders_them(mix):
    data = subjects(2500)
    long, again = (mic.complete(mic.impute(mix(data), **CARRIED), include=True) for _ in range(2))
    assert_each_subject_once(long, data)
    pd.testing.assert_frame_equal(long, again)


def test_a_sorted_table_stays_sorted():
    stack = mic.impute(reordered(subjects(1200)).sort_values("tie", ascending=False), **CARRIED)
    assert mic.complete(stack, 0)["tie"].is_monotonic_decreasing


def test_a_table_that_is_reordered_only_later_keeps_its_first_order():
    data = subjects(1200)
    model = mic.fit(data, ignore=["id", "tie"], seed=1)
    late, plain = (
        model.impute(t, 2, seed=1) for t in (reordered(data, 8), dd.from_pandas(data, 4))
    )
    xr.testing.assert_identical(late.compute(), plain.compute())


def test_a_table_that_changes_is_refused(tmp_path):
    data = subjects(1200)
    with pytest.raises(mic.DataError, match="other rows or values"):
        mic.impute(dd.from_pandas(data, 2).map_partitions(lambda p: p.sample(frac=0.9)), **CARRIED)
    data.to_parquet(tmp_path / "t.parquet")
    stack = mic.impute(tmp_path / "t.parquet", **CARRIED)
    data.assign(tie=data["tie"].mask(data.index == 5, 0)).to_parquet(tmp_path / "t.parquet")
    with pytest.raises(mic.DataError, match="other rows or values"):
        stack.compute()


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_merged_table_on_a_cluster(tmp_path):
    data = subjects(6000)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        stack = mic.impute(merged(data), **CARRIED)
        mic.write(stack, tmp_path / "s.parquet")
        mic.save(stack, tmp_path / "s.zarr")
        expected = mic.pool(mic.load(tmp_path / "s.zarr").compute(), "y ~ x").to_frame()
        for analysis in "y ~ x", lambda d: smf.ols("y ~ x", d).fit():
            found = mic.pool(stack, analysis, workers=client).to_frame()
            pd.testing.assert_frame_equal(found, expected)
    assert_each_subject_once(pd.read_parquet(tmp_path / "s.parquet"), data)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [[100.0, 200.0, 300.0, 400.0], [4, 3, 2, 1], list("dbca")])
def test_categories_that_differ_between_partitions(labels):
    data = subjects(1200).assign(site=np.repeat(labels, 300))
    if isinstance(labels[0], float):
        data.loc[::7, "site"] = data.loc[:299, "site"] = np.nan
    stack = mic.impute(dd.from_pandas(data, 4).astype({"site": "category"}), **CARRIED)
    site = mic.complete(stack, 0)["site"]
    assert site.cat.categories.tolist() == sorted(data["site"].dropna().unique())
    assert site.notna().all()
    assert site[data["site"].notna()].tolist() == data["site"].dropna().tolist()


def test_an_order_of_categories_that_no_partition_shows_is_refused():
    data = dd.from_pandas(subjects(400).assign(grade=np.repeat(["low", "high"], 200)), 2)
    data["grade"] = data["grade"].astype("category").cat.as_ordered()
    with pytest.raises(mic.DataError, match="ordered categories of column 'grade'"):
        mic.impute(data, **CARRIED)


def test_long_integers_with_a_gap_in_one_file(tmp_path):
    ids = [None, *range(2**60, 2**60 + 399)]
    data = pl.from_pandas(subjects(400)).with_columns(id=pl.Series(ids))
    for k in range(2):
        data[200 * k : 200 * k + 200].write_parquet(tmp_path / f"{k}.parquet")
    assert mic.complete(mic.impute(tmp_path, **CARRIED), 0)["id"][1:].tolist() == ids[1:]
    with pytest.raises(mic.DataError, match="'id' has long integers"):
        mic.impute(dd.read_parquet(tmp_path), **CARRIED)


@pytest.mark.filterwarnings("ignore:The prior matters")
@pytest.mark.parametrize("lazily", [False, True])
def test_a_column_seen_only_outside_the_subsample(rng, lazily):
    data = correlated(rng, 5000, "abk").rename_axis("subject" if not lazily else None)
    data.loc[20:, "k"] = np.nan
    stack = mic.impute(dd.from_pandas(data, 3) if lazily else data, m=2, seed=1, subsample=50)
    assert mic.complete(stack, 0)["k"].nunique() > 4000
