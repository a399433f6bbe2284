import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

import mi_copula as mic
from tests.helpers import Z, correlated, hide


@pytest.mark.slow
@parametrize_with_checks([mic.CopulaImputer(), mic.CopulaImputer("draw")])
@pytest.mark.filterwarnings("ignore::mi_copula.ImputationWarning")
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.parametrize("fill", ["mean", "median"])
def test_a_pipeline_predicts_better_than_with_column_means(rng, fill):
    table = correlated(rng, 300, "abcd", rho=0.8)
    x, y = hide(table, rng, 0.3), table["a"]
    ours, plain = (
        cross_val_score(make_pipeline(imputer, LinearRegression()), x, y, cv=3).mean()
        for imputer in (mic.CopulaImputer(fill, random_state=0), SimpleImputer())
    )
    assert ours > plain


@pytest.mark.parametrize("fill", ["mean", "draw"])
def test_categories_and_values_beyond_the_training_range(rng, fill):
    data = mic.datasets.trial().assign(arm=lambda d: d["arm"].mask(d.index % 9 == 0))
    imputer = mic.CopulaImputer(fill, random_state=0).set_output(transform="pandas")
    encoder = make_column_transformer((OneHotEncoder(), ["arm"]), remainder="passthrough")
    make_pipeline(imputer, encoder, LinearRegression()).fit(data, rng.random(160))
    new = data.head(20).assign(week4=-3.0, age=lambda d: d["age"].mask(d.index == 1))
    before, filled = new.copy(), imputer.transform(new)
    pd.testing.assert_frame_equal(new, before)
    assert filled.notna().all().all()
    assert set(filled["arm"]) == {"control", "treated"}
    np.testing.assert_array_equal(filled["week4"], -3.0)


def test_one_row_without_its_category_and_a_polars_frame():
    data = mic.datasets.trial()
    imputer = mic.CopulaImputer(random_state=0).fit(pl.from_pandas(data))
    assert imputer.transform(data.head(1).assign(arm=np.nan))["arm"][0] in ("control", "treated")


@pytest.mark.slow
def test_seeded_batches_of_one_row_have_their_own_noise(rng):
    imputer = mic.CopulaImputer("draw", random_state=0).fit(hide(correlated(rng, 300, "ab"), rng))
    n, alike = 40, pd.DataFrame({"a": np.nan, "b": np.zeros(40)})
    spread = imputer.transform(pd.concat([alike] * 50))[:, 0].std()
    by_value = [pd.DataFrame({"a": [np.nan], "b": 1e-9 * k}) for k in range(n)]
    for batches in by_value, [alike.iloc[[k]] for k in range(n)]:
        draws = [imputer.transform(batch)[0, 0] for batch in batches]
        assert np.std(draws) == pytest.approx(spread, rel=Z / np.sqrt(2 * n))
        assert imputer.transform(batches[3])[0, 0] == draws[3]


@pytest.mark.parametrize("fill", ["mean", "draw"])
@pytest.mark.parametrize("trained", ["category", object])
@pytest.mark.parametrize(("common", "rare"), [("a", "b"), (False, True)])
@pytest.mark.slow
def test_a_batch_that_lacks_the_imputed_level(rng, fill, trained, common, rare):
    data = correlated(rng, 200, "xy").assign(
        g=pd.Series([common] * 190 + [rare] * 10, dtype=trained)
    )
    imputer = mic.CopulaImputer(fill, random_state=0).fit(data)
    for dtype, first in ("category", rare), ("category", None), (object, rare):
        batch = data.head(9).assign(g=pd.Series([first] + [None] * 8, dtype=dtype))
        filled = imputer.transform(batch)["g"]
        assert filled.isin([common, rare]).all()
        assert common in filled.tolist()
        assert first is None or filled[0] == first
