import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mi_copula as mic
from tests.helpers import LONG, REFERENCE, Z, correlated, hide, long_trial
from tests.reference_models import findings, kinds

KINDS = kinds()
SLOW = "factor", "mixture", "frank", "rules"


def mixed(rng):
    data = correlated(rng, 80, "abcde")
    data["a"] = np.exp(data["a"])
    data["b"] = pd.cut(data["b"], [-9, -0.5, 0.5, 9])
    data["c"] = np.array(["x", "y", "z"])[rng.integers(3, size=80)]
    data["d"] = pd.Timestamp("2024-01-01", tz="Europe/Tallinn") + pd.to_timedelta(data["d"], "D")
    return hide(data, rng, 0.1).rename(columns={"e": 3}).set_axis([f"r{k}" for k in range(80)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "options"),
    [
        (mixed, {}),
        (long_trial, {**LONG, "separate": True}),
        (
            lambda rng: hide(correlated(rng), rng),
            {"margins": {"a": stats.t(5), "b": stats.norm, "c": "empirical"}},
        ),
        (lambda rng: hide(correlated(rng), rng), {"method": "plugin", "margins": "normal"}),
        (correlated, {}),
    ],
)
def test_a_loaded_model_does_what_the_saved_one_did(rng, tmp_path, table, options):
    data = table(rng)
    model = mic.fit(data, seed=1, **options)
    mic.save(model, tmp_path / "model.nc")
    loaded = mic.load(tmp_path / "model.nc")
    assert loaded.summary() == model.summary()
    # 400 imputations make the chains run on.
    for rows, m in (None, 3), (data.head(8), 400):
        xr.testing.assert_identical(loaded.impute(rows, m, seed=2), model.impute(rows, m, seed=2))
    xr.testing.assert_identical(loaded.predict(), model.predict())


def test_models_of_format_1_still_open():
    """Each was saved with the stack that it gave at the time."""
    for name in "wide", "long":
        model, old = (
            mic.load(REFERENCE / f"{kind}-{name}-format-1.nc") for kind in ("model", "stack")
        )
        new = model.impute(m=400, seed=1)
        tables = [mic.complete(stack, include=True).query("`.imp` == 0") for stack in (old, new)]
        pd.testing.assert_frame_equal(*tables)
        assert mic.complete(old, 1).notna().all().all()
        column = {"wide": "a", "long": "y"}[name]
        totals = [
            stack[column].values.reshape(stack.sizes["imputation"], -1).sum(axis=1)
            for stack in (old, new)
        ]
        assert abs(totals[0].mean() - totals[1].mean()) < Z * totals[1].std() / np.sqrt(
            len(totals[0])
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(p, id=f"{p.parent.name}-{p.stem}", marks=[pytest.mark.slow] * (p.stem in SLOW))
        for p in sorted(REFERENCE.glob("format-*/*.nc"))
    ],
)
def test_each_kind_of_released_model_opens_whole(tmp_path, path):
    """Also after being saved again, in the current format."""
    folder, kind, data = path.parent, path.stem, KINDS[path.stem][0]
    old, expected = (
        mic.load(path),
        json.loads((folder / "expected.json").read_text())[kind],
    )
    mic.save(old, tmp_path / "again.nc")
    model = mic.load(tmp_path / "again.nc")
    found, rows = findings(model, data), data if kind in ("subsample", "no_rows") else None
    for key in expected.keys() - {"mean", "sd", "posterior"}:
        assert found[key] == expected[key]
    for name, values in expected.get("posterior", {}).items():
        np.testing.assert_allclose(found["posterior"][name], values, 1e-9)
    if "mean" in expected:
        # Predictions average 400 draws, which another processor rounds differently.
        error = np.abs(np.subtract(found["mean"], expected["mean"]))
        assert np.all(error <= Z * np.sqrt(2 / 400) * np.array(expected["sd"]))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*effective draws")
        stacks = [each.impute(rows, m=40, seed=1) for each in (old, model)]
    xr.testing.assert_identical(*stacks)
    given = mic.complete(stacks[0], include=True).query("`.imp` == 0").iloc[: len(data), 2:]
    given = given.iloc[:, : data.shape[1]]
    # The files keep the dtypes of the pandas that wrote them.
    tables = (each.reset_index(drop=True).astype(object) for each in (given, data))
    pd.testing.assert_frame_equal(
        *(t.where(t.notna(), None) for t in tables), check_column_type=False
    )


def test_any_netcdf_reader_can_follow_the_file(rng, tmp_path):
    data = correlated(rng, 400, "xy").assign(y=lambda d: (5 + 2 * d["y"]).mask(d.index < 80))
    mic.save(mic.fit(data, margins="normal", seed=1), tmp_path / "model.nc")
    stored = xr.load_dataset(tmp_path / "model.nc", engine="h5netcdf")
    about = json.loads(stored.attrs["mi_copula"])
    assert about["requires"] == ["method:gibbs", "margin:normal"]
    assert stored["covariance"].dims == ("chain", "draw", "stratum", "latent", "other_latent")
    # As the manual has it: a normal margin's segments are half an sd wide.
    unit = 0.5 * about["margins"][0]["sd"] / stored["knots"].diff("knot").isel(knot=0)
    slopes = stored["coefficients"].isel(term=1) * unit / about["predictors"][0]["scales"][0]
    expected = stats.linregress(*data.dropna().to_numpy().T).slope
    assert abs(slopes.mean() - expected) < slopes.std()


@pytest.mark.slow
def test_the_manual_names_every_key_and_array():
    manual, names = (REFERENCE.parents[1] / "docs/formats.md").read_text("utf-8"), set()

    def collect(value):
        children = value.values() if isinstance(value, dict) else value
        names.update(value if isinstance(value, dict) else ())
        for child in children if isinstance(value, dict | list) else ():
            collect(child)

    for path in (REFERENCE / "format-2").glob("*.nc"):
        with xr.open_dataset(path, engine="h5netcdf") as stored:
            about = json.loads(stored.attrs["mi_copula"])
            collect(about | {"table": None, "options": about["options"] | {"sampler": None}})
            own = (re.sub(r"level\d_(draws_)?", "", k) for k in stored.variables)
            names.update(k for k in own if not k.startswith(("table_", "sample_")))
    assert {name for name in names if f"`{name}`" not in manual} == set()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"requires": [', '"requires": ["copula:vine", ', "feature 'copula:vine'"),
        ('"format_version": 2', '"format_version": 3', "format version 3"),
        ('"half_step": 0.0', '"half_step": 0.5', "damaged"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(tmp_path, old, new, message):
    stored = xr.load_dataset(REFERENCE / "format-2/leading.nc", engine="h5netcdf")
    changed = stored.assign_attrs(mi_copula=stored.attrs["mi_copula"].replace(old, new))
    changed.to_netcdf(tmp_path / "model.nc", engine="h5netcdf")
    with pytest.raises(mic.DataError, match=message):
        mic.load(tmp_path / "model.nc")


def test_a_tampered_model_of_format_1_is_refused(tmp_path):
    stored = xr.load_dataset(REFERENCE / "format-1/leading.nc", engine="h5netcdf")
    tree = stored["tree"].values.tobytes().replace(b'"Fitted"', b'"system"')
    changed = stored.assign(tree=("tree_place", np.frombuffer(tree, np.uint8)))
    changed.to_netcdf(tmp_path / "model.nc", engine="h5netcdf")
    with pytest.raises(mic.DataError, match="damaged"):
        mic.load(tmp_path / "model.nc")
