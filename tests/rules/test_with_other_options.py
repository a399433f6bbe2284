import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import hide
from tests.rules.tables import LONG, body, completed, parts, smoking, stays, visits

RULES = {
    "derived": {"total": "a + b + c", "share": "a / total"},
    "applies": {"daily": "smoker == 1"},
    "otherwise": {"daily": 0},
    "bounds": {"left": ("admitted", None), "age": "observed"},
    "censored": {"crp": (None, 0.5)},
}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    data = hide(pd.concat([parts(rng, 200), smoking(rng, 200), stays(rng, 200)], axis=1), rng, 0.15)
    crp = pd.Series(rng.lognormal(size=200))
    return data.assign(crp=crp.mask(crp < 0.5))


@pytest.fixture(scope="module")
def model(table):
    return mic.fit(table, seed=1, **RULES)


def assert_kept(done):
    assert (done.a + done.b + done.c == done.total).all()
    np.testing.assert_allclose(done.share, done.a / done.total)
    assert ((done.daily == 0) == (done.smoker == 0)).all()
    assert (done.left >= done.admitted).all()
    assert not done.isna().any(axis=None)


def test_all_kinds_at_once_and_in_new_rows(table, model):
    assert_kept(mic.complete(model.impute(m=4, seed=1)))
    assert_kept(mic.complete(model.impute(hide(table, np.random.default_rng(1)), m=4, seed=1)))


def test_new_rows_must_keep_a_declared_rule(table, model):
    with pytest.raises(mic.DataError, match="breaks the rule derived"):
        model.impute(table.assign(total=table.total + 1))


@pytest.mark.parametrize("rows", [True, False])
def test_a_saved_model_draws_the_same(table, model, tmp_path, rows):
    mic.save(model, tmp_path / "model.nc", rows=rows)
    loaded = mic.load(tmp_path / "model.nc")
    first, second = (mic.complete(each.impute(table, m=3, seed=2)) for each in (model, loaded))
    pd.testing.assert_frame_equal(first, second)
    assert loaded.summary() == model.summary()


def test_the_summary_and_the_report_list_them(model, tmp_path):
    assert "Rule, declared: derived={'total': 'a + b + c'}" in model.summary()
    mic.report(model.impute(m=3, seed=1), tmp_path / "report.html")
    assert "Rule, declared: censored=" in (tmp_path / "report.html").read_text()


def test_predictions_keep_them(table, model):
    found = model.predict().to_dataframe()
    one = table[table.a.isna() & table[["b", "c", "total"]].notna().all(axis=1)]
    solved = found.xs("a", level="column").loc[one.index]
    assert list(solved["mean"]) == list(one.total - one.b - one.c)
    assert not solved["sd"].any()
    assert found.xs("crp", level="column")["upper"].max() <= 0.5


def test_a_partitioned_table(table):
    stack = mic.impute(dd.from_pandas(table, npartitions=2), m=2, seed=1, **RULES)
    assert_kept(mic.complete(stack.compute()))


def test_a_gap_in_a_source_that_was_complete(rng):
    full = body(rng, 150)
    model = mic.fit(
        full.assign(sbp=hide(full.sbp, rng)), seed=1, derived={"bmi": "weight / height^2"}
    )
    done = mic.complete(model.impute(hide(full, rng), m=3, seed=1))
    np.testing.assert_allclose(done.bmi, done.weight / done.height**2)


@pytest.mark.parametrize("analysis", [None, "y ~ x + square"])
def test_a_derived_curve_keeps_its_coefficient(rng, analysis):
    """Imputing x without the curve, and squaring it afterwards, would give about 0.7."""
    x = rng.normal(size=1500)
    data = pd.DataFrame(
        {"x": np.where(rng.random(1500) < 0.3, np.nan, x), "y": x**2 + rng.normal(size=1500)}
    )
    stack = mic.impute(data, m=5, seed=1, derived={"square": "x^2"}, analysis=analysis)
    assert mic.pool(stack, "y ~ x + square").to_frame().loc["square", "estimate"] == pytest.approx(
        1, abs=0.07
    )


def test_a_default_value_is_what_the_analysis_sees(rng):
    full = smoking(rng, 1500).fillna(0)
    data = full.assign(daily=hide(full.daily, rng, 0.4), y=0.2 * full.daily + rng.normal(size=1500))
    stack = mic.impute(
        data,
        m=5,
        seed=1,
        analysis="y ~ daily",
        applies={"daily": "smoker == 1"},
        otherwise={"daily": 0},
    )
    assert mic.pool(stack).to_frame().loc["daily", "estimate"] == pytest.approx(0.2, abs=0.015)


def test_long_data_with_a_change_and_a_delta(rng, tmp_path):
    model = mic.fit(
        visits(rng), seed=1, derived={"change": "y - base", "gain": "y - `y[0]`"}, **LONG
    )
    mic.save(model, tmp_path / "model.nc")
    plain, moved = (
        mic.complete(mic.load(tmp_path / "model.nc").impute(m=3, seed=1, delta=d))
        for d in (0.0, 1.0)
    )
    np.testing.assert_allclose(moved.change, moved.y - moved.base)
    assert set((moved.change - plain.change).round(6)) == {0, 1}
    assert not moved.gain[moved.visit == 0].any()


def test_the_plug_in_method_computes_but_cannot_censor(rng):
    data = hide(body(rng, 100), rng)
    done = completed(data, m=2, derived={"bmi": "weight / height^2"}, method="plugin")
    np.testing.assert_allclose(done.bmi, done.weight / done.height**2)
    with pytest.raises(mic.DataError, match="cannot use `censored`"):
        mic.fit(data, censored={"sbp": (None, 90)}, method="plugin")
