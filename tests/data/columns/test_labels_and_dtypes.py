import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import mi_copula as mic
from tests.helpers import correlated, hide, impute_checked, imputed

N = 60
ORDER = np.random.default_rng(1).permutation(N)
INDEXES = {
    "shuffled": pd.Index(ORDER),
    "duplicated": pd.Index(ORDER % 7, name="site"),
    "text": pd.Index([f"p{k}" for k in ORDER], name="a"),
    "multi": pd.MultiIndex.from_arrays([ORDER % 3, [f"p{k}" for k in ORDER]], names=["g", None]),
    "dates": pd.date_range("2020-01-01", periods=N, tz="Europe/Tallinn"),
    "categories": pd.CategoricalIndex(list("xy") * (N // 2)),
    "mixed": pd.Index([1, "b", 2.5] * (N // 3)),
}


def assert_survives_saving(stack, folder):
    mic.save(stack, folder / "stack.nc")
    loaded = mic.load(folder / "stack.nc")
    pd.testing.assert_frame_equal(mic.complete(loaded, 1), mic.complete(stack, 1), check_exact=True)
    xr.testing.assert_identical(mic.missing(loaded), mic.missing(stack))


@pytest.mark.parametrize("name", INDEXES)
def test_any_index_works_by_position(rng, tmp_path, name):
    data = hide(correlated(rng, N), rng)
    stack = impute_checked(data.set_axis(INDEXES[name]))
    assert (stack["a"].values == impute_checked(data)["a"].values).all()
    assert_survives_saving(stack, tmp_path)


LABELS = ["blood pressure", "a/b", "bdi.2m", "größe", 3, "row", "imputation", "gaps", "C", "50%"]


@pytest.mark.slow
def test_labels_are_opaque(rng, tmp_path):
    data = hide(correlated(rng, 100, [*LABELS, "3", "", " x", ("a", 1)]), rng, 0.1)
    assert_survives_saving(impute_checked(data), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("spell", ["{}", "`{}`", "Q('{}')"])
def test_any_label_is_usable_in_a_formula(rng, spell):
    data = hide(correlated(rng, 100, LABELS), rng, 0.1)
    first, *rest = map(spell.format, LABELS)
    table = mic.pool(impute_checked(data), f"{first} ~ {' + '.join(rest)}").to_frame()
    plain = impute_checked(data.set_axis(list("abcdefghij"), axis=1))
    assert (table.values == mic.pool(plain, "a ~ b+c+d+e+f+g+h+i+j").to_frame().values).all()
    assert table.index[1:].tolist() == [term.strip("`") for term in rest]


def test_columns_on_two_levels(rng, tmp_path):
    columns = pd.MultiIndex.from_product([["score"], [1, 2, 3]], names=["what", "visit"])
    data = hide(correlated(rng), rng).set_axis(columns, axis=1)
    assert_survives_saving(impute_checked(data, repeated=list(columns)), tmp_path)


def test_two_columns_with_one_name(rng):
    with pytest.raises(mic.DataError, match="More than one column is named 'a'"):
        mic.impute(correlated(rng, columns="aba"))


def columns_of_every_dtype(z):
    words, days = np.array(["low", "mid", "high"])[np.digitize(z, [-0.4, 0.4])], np.rint(30 * z)
    dates = pd.Series(pd.Timestamp("2021-06-01") + pd.to_timedelta(days, "D"))
    return {
        "Int64": pd.Series(days, dtype="Int64"),
        "huge Int64": pd.Series(days, dtype="Int64") * 1001 + 2**60,
        "UInt8": pd.Series(np.clip(230 + days, 0, 255), dtype="UInt8"),
        "Float32": pd.Series(z, dtype="Float32"),
        "float32": pd.Series(z, dtype="float32"),
        "boolean": pd.Series(z > 0, dtype="boolean"),
        "object flags": pd.Series(z > 0, dtype=object),
        "object numbers": pd.Series(z, dtype=object),
        "object text": pd.Series(words, dtype=object),
        "default text": pd.Series(words),
        "string": pd.Series(words, dtype="string"),
        "category": pd.Series(pd.Categorical(words, ["mid", "low", "high"])),
        "ordered": pd.Series(pd.Categorical(words, ["low", "mid", "high"], ordered=True)),
        "number category": pd.Series(pd.Categorical(np.digitize(z, [-0.4, 0.4]), [2, 0, 1])),
        "intervals": pd.Series(pd.cut(z, [-9, -0.4, 0.4, 9])),
        "arrow int": pd.Series(days.astype(int), dtype="int32[pyarrow]"),
        "arrow float": pd.Series(z, dtype="double[pyarrow]"),
        "arrow flags": pd.Series(z > 0, dtype="bool[pyarrow]"),
        "arrow text": pd.Series(words, dtype=pd.ArrowDtype(pa.string())),
        "arrow time": dates.astype("timestamp[us][pyarrow]"),
        "arrow date": dates.astype("date32[pyarrow]"),
        "dates": dates,
        "zoned": dates.dt.tz_localize("Europe/Tallinn"),
        "durations": dates - dates.min(),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", columns_of_every_dtype(np.zeros(1)))
@pytest.mark.parametrize("gaps", [True, False])
def test_every_dtype_is_modelled_and_comes_back(rng, tmp_path, name, gaps):
    data = correlated(rng, N, "ab")
    data["it"] = columns_of_every_dtype(data.pop("b").to_numpy())[name]
    data.loc[:9, "it" if gaps else "a"] = None
    stack = impute_checked(data)
    model = mic.fit(data, copula="gaussian", seed=1)
    assert model.summary().columns.loc["it", "role"] in ("imputed", "predictor")
    assert_survives_saving(stack, tmp_path)
    long = mic.complete(stack, include=True)
    assert long["it"].dtype == data["it"].dtype
    assert long["it"].isna().sum() == data["it"].isna().sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", columns_of_every_dtype(np.zeros(1)))
def test_every_dtype_can_be_carried_with_its_gaps(rng, tmp_path, name):
    data = hide(correlated(rng, N), rng)
    data["it"] = columns_of_every_dtype(rng.standard_normal(N))[name].mask(np.arange(N) < 5)
    stack = mic.impute(data, m=2, ignore="it")
    pd.testing.assert_series_equal(mic.complete(stack, 0)["it"], data["it"], check_exact=True)
    assert not mic.missing(stack)["it"].any()
    assert_survives_saving(stack, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, pd.NaT])
def test_every_marker_of_a_gap(rng, gap):
    data = correlated(rng, N).astype(object).assign(word=pd.Series(["x", "y"] * 30, dtype=object))
    data.loc[:4, ["a", "word"]] = gap
    assert imputed(impute_checked(data), "word").shape == (5, 5)


def test_identifiers_are_carried_along(rng):
    data = hide(correlated(rng, 50_000, "ab"), rng, 0.02).assign(
        id=[f"p{k}" for k in range(50_000)]
    )
    with pytest.warns(mic.ImputationWarning, match="'id' has 50,000 distinct labels"):
        assert impute_checked(data, m=2)["id"].dims == ("row",)


def test_gaps_that_stay_are_announced(rng, tmp_path):
    data = correlated(rng, N).assign(seen=[None, *(dt.time(9, k) for k in range(N - 1))])
    with pytest.warns(mic.ImputationWarning, match="'seen' holds values of type time.*1 gaps stay"):
        assert_survives_saving(mic.impute(data, m=2), tmp_path)


def test_text_among_numbers_is_refused_by_cell(rng):
    data = correlated(rng).astype(object)
    data.loc[8, "b"] = "<5"
    with pytest.raises(mic.DataError, match="'b' has '<5' in row 8"):
        mic.impute(data)


@pytest.mark.slow
@pytest.mark.parametrize("ordered", [False, True])
def test_a_category_that_never_occurs_is_kept_but_never_imputed(rng, ordered):
    labels = pd.Categorical(rng.choice(list("acd"), 100), list("abcd"), ordered=ordered)
    data = hide(correlated(rng).assign(it=labels), rng)
    assert set(imputed(impute_checked(data, m=20), "it").ravel()) == set("acd")


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pd.DataFrame.to_numpy,
        pd.DataFrame.to_xarray,
        lambda frame: xr.DataArray(frame, dims=["row", "column"]),
    ],
)
def test_other_kinds_of_table(rng, convert):
    data = hide(correlated(rng), rng)
    ours = mic.complete(mic.impute(convert(data), m=5, seed=1), 2)
    assert (ours.values == mic.complete(impute_checked(data), 2).values).all()


@pytest.mark.parametrize("data", ["trial.csv", [[1, 2]], np.zeros(3), xr.Dataset()])
def test_what_is_not_a_table_is_refused(data):
    with pytest.raises(mic.DataError, match=r"DataFrame|dimension"):
        mic.impute(data)


POLARS = {
    "long": (pl.Int64, [-(2**60) - 1, 2**53 + 1]),
    "unsigned": (pl.UInt64, [2**64 - 1, 3]),
    "short": (pl.UInt8, [255, 3]),
    "flags": (pl.Boolean, [True, False]),
    "enum": (pl.Enum(["low", "mid", "high"]), ["high", "low"]),
    "decimal": (pl.Decimal(30, 2), [Decimal("1234567890123456789012.25"), Decimal("0.10")]),
    "list": (pl.List(pl.Int64), [[2**60 + 1, None], [1]]),
    "struct": (pl.Struct({"a": pl.Int64}), [{"a": 2**60 + 1}, {"a": None}]),
}
if hasattr(pl, "Int128"):
    POLARS |= {"wide": (pl.Int128, [2**100 + 1, 1]), "narrow": (pl.Int128, [2**60 + 1, 1])}


@pytest.mark.parametrize("name", POLARS)
def test_polars_columns_with_nulls_keep_their_values(rng, tmp_path, name):
    dtype, pair = POLARS[name]
    data = pl.from_pandas(hide(correlated(rng, 61), rng))
    data = data.with_columns(it=pl.Series([None, *pair * 30], dtype=dtype))
    stack = mic.impute(data.lazy(), m=2, seed=1, ignore="it")
    done = mic.complete(stack, 0)["it"]
    assert done.isna().tolist() == [cell is None for cell in data["it"].to_list()]
    assert done[1:].tolist() == pair * 30
    assert_survives_saving(stack, tmp_path)


@pytest.mark.slow
def test_polars_columns_with_nulls_are_modelled(rng):
    days = [dt.date(2024, 1, 1) + dt.timedelta(int(k)) for k in ORDER[1:]]
    data = pl.from_pandas(correlated(rng, N, "a")).with_columns(
        day=pl.Series([None, *days]),
        flag=pl.Series([None, *(rng.random(N - 1) < 0.5).tolist()]),
        long=pl.Series([None, *(2**60 + 10**6 * rng.permutation(N - 1) + 1).tolist()]),
        grade=pl.Series(
            [None, *rng.choice(["low", "high"], N - 1).tolist()], dtype=POLARS["enum"][0]
        ),
    )
    done = mic.complete(mic.impute(data, m=2, seed=1), 0)
    assert done.notna().all().all()
    assert done["day"].dt.date[1:].tolist() == days
    assert done["long"][1:].tolist() == data["long"][1:].to_list()
    assert done["grade"].dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
