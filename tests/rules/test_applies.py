import re

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import hide
from tests.rules.tables import LONG, assert_observed_kept, completed, smoking, visits

DAILY = {"daily": "smoker == 1"}


@pytest.mark.slow
def test_a_cell_exists_exactly_where_it_applies(rng):
    data = smoking(rng)
    data[["smoker", "daily"]] = hide(data[["smoker", "daily"]], rng)
    stack = mic.impute(data.astype("Int64"), m=8, seed=1, applies=DAILY)
    done = mic.complete(stack)
    assert (done.daily.notna() == (done.smoker == 1)).all()
    assert done.daily.dtype == "Int64"
    assert not mic.missing(stack)["daily"].values[data.smoker == 0].any()
    assert_observed_kept(data, done)


@pytest.mark.slow
def test_cells_that_do_not_apply_take_no_part(rng):
    full = smoking(rng, 1500).fillna(0)
    data = full.assign(smoker=hide(full.smoker, rng), daily=hide(full.daily, rng, 0.3))
    done = completed(data, applies=DAILY, otherwise={"daily": 0})
    assert ((done.daily == 0) == (done.smoker == 0)).all()
    drawn, truth = (
        done.daily[np.tile(data.daily.isna(), 8) & (done.smoker == 1)],
        full.daily[full.smoker == 1],
    )
    # Some 170 gaps, each drawn 8 times from a mean that has an se of its own.
    assert drawn.mean() == pytest.approx(truth.mean(), abs=3 * truth.std() * np.sqrt(2 / 170))
    assert drawn.std() == pytest.approx(truth.std(), rel=0.15)


@pytest.mark.slow
def test_a_value_that_may_be_an_answer_or_the_default_weighs_on_the_gate(rng):
    """P(drinker | 0 drinks) = 0.6 e⁻¹ / (0.6 e⁻¹ + 0.4), and not the share of drinkers."""
    drinker = 1.0 * (rng.random(4000) < 0.6)
    data = pd.DataFrame({"drinker": drinker, "drinks": drinker * rng.poisson(1.0, 4000)})
    data["drinker"] = hide(data.drinker, rng, 0.3)
    done = completed(data, applies={"drinks": "drinker == 1"}, otherwise={"drinks": 0})
    open_ = np.tile(data.drinker.isna() & (data.drinks == 0), 8)
    assert done.drinker[open_].mean() == pytest.approx(0.6 / (0.6 + 0.4 * np.e), abs=0.045)
    assert (done.drinker[done.drinks > 0] == 1).all()


@pytest.mark.slow
def test_an_answer_limits_a_number_and_passes_up_a_chain(rng):
    age = rng.uniform(0, 80, 500)
    works = pd.Series(rng.choice(["yes", "no"], 500)).where(age >= 16)
    full = pd.DataFrame(
        {
            "age": age,
            "works": works,
            "pay": pd.Series(rng.lognormal(size=500)).where(works == "yes"),
        }
    )
    done = completed(hide(full, rng, 0.3), applies={"works": "age >= 16", "pay": "works == 'yes'"})
    assert (done.works.notna() == (done.age >= 16)).all()
    assert (done.pay.notna() == (done.works == "yes")).all()


@pytest.mark.slow
def test_a_default_label_and_a_column_derived_from_a_default(rng):
    data = smoking(rng)
    data["brand"] = pd.Series(rng.choice(list("xyz"), 400)).where(data.smoker == 1)
    done = completed(
        hide(data, rng),
        applies={"brand": "smoker == 1", **DAILY},
        otherwise={"brand": "none", "daily": 0},
        derived={"packs": "daily / 20"},
    )
    assert ((done.brand == "none") == (done.smoker == 0)).all()
    np.testing.assert_allclose(done.packs, done.daily / 20)


def test_an_answer_where_it_does_not_apply_is_refused(rng):
    with pytest.raises(mic.DataError, match=r"Row \d+ \(like \d+ more\) breaks .* `otherwise`"):
        mic.fit(smoking(rng).fillna(0), applies=DAILY)


@pytest.mark.parametrize("options", [{}, {"strategy": "J2R", "reference": "a"}, {"delta": 2.0}])
def test_visits_after_death_stay_empty(rng, options):
    alive = {"y": "is.na(death) | visit < death"}
    done = completed(visits(rng), applies=alive, **LONG, **options)
    assert len(done) == 8 * 80 * 4
    assert (done.y.isna() == (done.visit >= done.death)).all()


def test_a_condition_that_a_gap_leaves_open_is_refused(rng):
    with pytest.raises(mic.DataError, match=r"'death' is not modelled.* is\.na\(\)"):
        mic.fit(visits(rng), applies={"y": "visit < death"}, **LONG)


@pytest.mark.slow
def test_an_analysis_takes_the_rows_where_its_columns_apply(rng):
    data = smoking(rng)
    data[["smoker", "daily"]] = hide(data[["smoker", "daily"]], rng)
    stack = mic.impute(data, m=5, seed=1, applies=DAILY)
    result, chosen = mic.pool(stack, "daily ~ age"), {"where": "smoker == 1"}
    pd.testing.assert_frame_equal(
        result.to_frame(), mic.pool(stack, "daily ~ age", **chosen).to_frame()
    )
    assert "where 'daily' applies" in repr(result)
    means = mic.summaries.means(stack, ["age", "daily"], by="smoker")
    assert means.index.tolist() == [(0, "age"), (1, "age"), (1, "daily")]
    by_hand = mic.complete(stack).groupby(".imp").daily.mean().mean()
    assert mic.summaries.means(stack).estimate["daily"] == pytest.approx(by_hand)
    assert mic.summaries.proportions(stack, "daily").estimate.sum() == pytest.approx(1)


def test_treatment_effects_compare_those_who_are_alive(rng):
    alive = {"y": "is.na(death) | visit < death"}
    stack = mic.impute(visits(rng), m=5, seed=1, applies=alive, **LONG)
    effects = mic.treatment_effects(stack)
    last = mic.pool(stack, "y ~ arm + base", where="visit == 3").to_frame()
    for figure in "estimate", "std_error":
        assert effects.to_frame()[figure][3, "b - a"] == pytest.approx(last[figure]["arm[T.b]"])
    assert "where 'y' applies" in repr(effects)


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.slow
def test_empty_cells_pass_through_the_report_and_files(rng, tmp_path, layout):
    data, options = smoking(rng), {"applies": DAILY}
    data[["smoker", "daily"]] = hide(data[["smoker", "daily"]], rng)
    if layout == "long":
        data, options = visits(rng), {"applies": {"y": "is.na(death) | visit < death"}, **LONG}
    stack = mic.impute(data, m=3, seed=1, **options)
    mic.report(stack, tmp_path / "page.html", "daily ~ age" if layout == "wide" else None)
    assert "nan" not in re.sub(r'"data:[^"]*"', "", (tmp_path / "page.html").read_text()).split()
    gaps = sum(mask.sum().item() for mask in mic.missing(stack).values())
    assert re.search(f"<p>{gaps} of | {gaps} were imputed", (tmp_path / "page.html").read_text())
    mic.save(stack, tmp_path / "stack.nc")
    pd.testing.assert_frame_equal(
        mic.complete(mic.load(tmp_path / "stack.nc")), mic.complete(stack)
    )


@pytest.mark.parametrize("together", [0.0, 0.5, 1.0])
@pytest.mark.slow
def test_blank_follow_ups_count_against_a_gate(rng, together):
    """The follow-up goes missing along with this share of the gate's gaps."""
    full = smoking(rng, 4000)
    lost = rng.random(4000) < 0.3
    blank = (lost & (rng.random(4000) < together)) | (rng.random(4000) < 0.1)
    data = full.assign(smoker=full.smoker.mask(lost), daily=full.daily.mask(blank))
    share = completed(data, applies=DAILY).smoker[np.tile(lost, 8)].mean()
    assert share == pytest.approx(full.smoker[lost].mean(), abs=3 * np.sqrt(0.25 / 840))


def test_a_transformer_needs_a_value_for_every_cell(rng):
    with pytest.raises(mic.DataError, match=r"'daily' would stay empty.*`otherwise`"):
        mic.CopulaImputer(options={"applies": DAILY}).fit(smoking(rng))
