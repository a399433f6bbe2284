import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mi_copula as mic
from mi_copula._cli.main import main
from tests.helpers import LONG, long_trial
from tests.reference_models import table

VISITS = ["v1", "v2", "v3"]


def shared(model, folder):
    mic.save(model, folder / "shared.nc", rows=False)
    return mic.load(folder / "shared.nc")


def wide():
    data = table(306).drop(columns=["copy", "line"]).set_axis([f"patient {k}" for k in range(306)])
    data[VISITS] += np.random.default_rng(0).normal(0, 1e-3, (306, 3))
    options = {"repeated": VISITS, "group": "arm", "ignore": "name"}
    return data.astype({"name": "category"}), options, data[VISITS], "placebo"


def long():
    data = long_trial(np.random.default_rng(0), 306)
    return data.assign(id="patient " + data["id"].astype(str)), LONG, data["y"], "placebo"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mi_copula.ImputationWarning")
@pytest.mark.parametrize("study", [wide, long])
def test_the_file_holds_no_row_and_imputes_as_the_model_does(tmp_path, study):
    data, options, values, reference = study()
    model = mic.fit(data, seed=1, **options)
    loaded, content = shared(model, tmp_path), (tmp_path / "shared.nc").read_bytes()
    assert b"patient " not in content
    assert b"subject 1" not in content
    with xr.open_dataset(tmp_path / "shared.nc", engine="h5netcdf") as stored:
        assert not {306, len(data)} & set(stored.sizes.values())
    seen = [float(v) for v in np.ravel(values) if v == v]
    leaked = [v for v in seen if repr(v).encode() in content or np.float64(v).tobytes() in content]
    assert len(leaked) <= 19 + 2, "more than the quantiles and the extremes"

    assumptions = {"m": 5, "seed": 2, "strategy": "CIR", "reference": reference, "delta": 1}
    xr.testing.assert_equal(
        *(each.impute(data.head(40), **assumptions) for each in (model, loaded))
    )
    xr.testing.assert_identical(*(each.predict(data.head(9)) for each in (model, loaded)))
    pd.testing.assert_frame_equal(loaded.summary().columns, model.summary().columns)


def test_a_note_that_names_a_subject_is_left_out(rng, tmp_path):
    data = long_trial(rng, 60).query("visit < 3")
    data = data.assign(id="patient " + data["id"].astype(str), age=rng.normal(size=60)[data["id"]])
    data.loc[0, "age"] += 1
    with pytest.warns(mic.ImputationWarning, match="patient 0"):
        model = mic.fit(data, method="plugin", seed=1, **LONG)
    assert "patient" not in shared(model, tmp_path).summary()


def test_what_needs_the_rows_is_refused_with_the_reason(tmp_path):
    data = mic.datasets.trial()
    model = shared(
        mic.fit(data, repeated=["week4", "week8", "week12"], group="arm", seed=1), tmp_path
    )
    for attempt, reason in (
        (model.impute, "Give it some rows"),
        (model.predict, "Give it some rows"),
        (lambda: model.impute(data.assign(age=np.nan)), "'age', which had no gap"),
        (lambda: mic.checks.relations(model), "checked against its rows"),
        (lambda: mic.tipping_point(model, {"treated": [0, 1]}), "Give it some rows"),
        (lambda: shared(mic.fit(data, margins="empirical"), tmp_path), "list of its observed"),
        (lambda: shared(model.impute(data, m=2), tmp_path), "applies to a model"),
    ):
        with pytest.raises(mic.DataError, match=f"rows=False.*{reason}|{reason}.*rows=False"):
            attempt()
    with pytest.warns(mic.ImputationWarning, match="'age'.*under 30 observed"):
        shared(mic.fit(data.head(25), seed=1), tmp_path)


def test_independent_draws_are_kept_in_reserve(tmp_path):
    data = mic.datasets.trial()
    model = shared(shared(mic.fit(data, seed=1), tmp_path), tmp_path)
    assert model.impute(data, m=100, seed=1).sizes["imputation"] == 100
    with pytest.warns(mic.ImputationWarning, match="independent draws"):
        model.impute(data, m=2000, seed=1)


def test_the_flag(tmp_path):
    mic.datasets.trial().to_csv(tmp_path / "in.csv", index=False)
    file, path = str(tmp_path / "in.csv"), str(tmp_path / "model.nc")
    assert main(["impute", file, "--no-rows"]) == 2
    assert main(["impute", file, "--save-model", path, "--no-rows"]) == 0
    assert main(["impute", file, "--model", path, "--pool", "week12 ~ arm"]) == 0
    with pytest.raises(mic.DataError, match="rows=False"):
        mic.load(path).impute()
