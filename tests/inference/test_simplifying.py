import re
import warnings

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import Z, hide, imputed

pytestmark = pytest.mark.usefixtures("impatient")
# In the order of their means, which is not that of the alphabet.
TOWNS = ["Oslo", "Bern", "Riga", "Cork", "Lyon", "Graz"]


def fitted(data, **options):
    with pytest.warns(mic.ImputationWarning) as said:
        return mic.fit(data, seed=1, **options), " ".join(str(each.message) for each in said)


def towns(rng, n=600):
    place = rng.integers(len(TOWNS), size=n)
    return pd.DataFrame({"town": np.array(TOWNS)[place], "x": place + rng.normal(0, 0.4, n)})


@pytest.mark.slow
def test_a_leader_that_holds_up_the_chains_steps_back(rng, impatient):
    skewed = np.exp(rng.standard_normal(500))
    data = hide(pd.DataFrame({"x": skewed, "y": skewed + 2 * rng.standard_normal(500)}), rng)
    with pytest.warns(mic.ImputationWarning) as said:
        model = mic.fit(data, seed=1)
    assert re.search("the values of 'x'.*ranks.*`analysis`", str(said[0].message))
    assert not any(response.leads for response in model._fitted.specification.responses)


@pytest.mark.slow
def test_ranked_levels_keep_their_relation_in_a_saved_model_too(rng, tmp_path):
    whole = towns(rng)
    whole["town"] = pd.Categorical(whole.town)
    data = hide(whole, rng)
    model, said = fitted(data)
    assert re.search("each level of 'town'.*`types`", said)
    mic.save(model, tmp_path / "model.nc")
    new = pd.DataFrame({"town": pd.Categorical(TOWNS[::5], whole.town.cat.categories), "x": np.nan})
    for each in model, mic.load(tmp_path / "model.nc"):
        done = mic.complete(each.impute(m=2, seed=1), 0)
        pd.testing.assert_series_equal(done.town.where(data.town.notna()), data.town)
        gaps = data.town.isna() & data.x.notna()
        assert np.mean(done.town[gaps] == whole.town[gaps]) > 0.5
        draws = imputed(each.impute(new, m=20, seed=1), "x")
        assert draws.mean(axis=0) == pytest.approx([0, 5], abs=Z * 0.5 / np.sqrt(20))


@pytest.mark.parametrize("options", [{"types": {"town": "nominal"}}, {"analysis": "x ~ town"}])
@pytest.mark.slow
def test_levels_that_an_option_speaks_of_are_never_ranked(rng, options):
    assert "lined up" not in fitted(hide(towns(rng), rng), **options)[1]


@pytest.mark.slow
def test_fixed_shapes_still_follow_columns_that_move_in_step(rng):
    common = rng.standard_normal((400, 1))
    whole = pd.DataFrame(np.exp(common + rng.normal(0, 0.1, (400, 4))), columns=list("abcd"))
    data = hide(whole, rng, 0.1)
    model, said = fitted(data, rules="declared")
    assert re.search("nearly determine.*keep their shapes.*`ignore`", said)
    errors = np.log(imputed(model.impute(m=5, seed=1), "d") / whole.d[data.d.isna()].to_numpy())
    # A draw and the truth each stray by about 0.115 from what three other columns say.
    assert np.median(np.abs(errors)) < 0.2


def schools(rng, n=600):
    """A town and a code, which may be negative, in three years. 2% of pupils move each year."""
    place, data = rng.integers(len(TOWNS), size=n), {}
    data["x"] = place + rng.normal(0, 0.4, n)
    code = rng.integers(-20, 20, n)
    for year in "123":
        moves = rng.random(n) < 0.02
        place = np.where(moves, rng.integers(len(TOWNS), size=n), place)
        code = np.where(moves, rng.integers(-20, 20, n), code)
        data |= {f"town{year}": np.array(TOWNS)[place], f"code{year}": code}
    return pd.DataFrame(data)


@pytest.mark.parametrize("share", [0.03, 0.4], ids=["some is seen in each row", "not so"])
@pytest.mark.slow
def test_near_copies_are_filled_from_one_another(rng, tmp_path, share):
    whole = schools(rng)
    data = hide(whole, rng, share)
    model, said = fitted(data)
    assert re.search("'town1', 'town2', 'town3' apart.*`repeated`", said)
    mic.save(model, tmp_path / "model.nc")
    new = data.head(2).assign(x=[0.0, 5.0], town1=None, town2=None, town3=None, code3=-7.0)
    for each in model, mic.load(tmp_path / "model.nc"):
        done = mic.complete(each.impute(m=2, seed=1), 0)
        pd.testing.assert_frame_equal(done.where(data.notna()), data)
        assert done.notna().all(axis=None)
        for name in "town", "code":
            last = data.filter(like=name).ffill(axis=1).iloc[:, -1]
            gaps = data[f"{name}1"].isna() & last.notna()
            assert done[f"{name}1"][gaps].tolist() == last[gaps].tolist()
        with warnings.catch_warnings(action="ignore", category=mic.ImputationWarning):
            drawn = each.impute(new.assign(code1=np.nan), m=20, seed=1)
        assert (drawn["code1"] == -7).all()
        assert (drawn["town1"] == drawn["town3"]).all()
        low, high = np.isin(drawn["town1"], TOWNS[3:]).mean(axis=0)
        assert high - low > 0.5


@pytest.mark.parametrize(
    "options",
    [{"repeated": ["code1", "code2", "code3"]}, {"analysis": "x ~ code1 + code2"}],
)
@pytest.mark.slow
def test_near_copies_that_an_option_speaks_of_stay_apart(rng, options):
    data = hide(schools(rng), rng).filter(regex="x|code")
    assert "modelled as one" not in fitted(data, **options)[1]
