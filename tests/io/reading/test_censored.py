import numpy as np
import pandas as pd
import pyreadstat
import pytest

import mi_copula as mic

CELLS = ["1.5", "<0.65", None, ">500", "12"]
EXPECTED = pd.DataFrame(
    {
        "crp": [1.5, np.nan, np.nan, np.nan, 12],
        "crp_low": [np.nan, np.nan, np.nan, 500, np.nan],
        "crp_high": [np.nan, 0.65, np.nan, np.nan, np.nan],
        "age": [31.5, 40, 52, 47, 60],
    }
)
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize(
    ("below", "above"),
    [("<", ">"), ("< ", "> "), ("<=", ">="), ("≤", "≥"), ("≤\u00a0", "=>"), ("＜", "＞")],
)
@pytest.mark.parametrize("marks", [",.", ";,"])
def test_limits_become_gaps_and_two_columns(read, below, above, marks):
    text = f"crp,age\n1.5,31.5\n{below}0.65,40\n,52\n{above}500,47\n12,60\n"
    text = text.translate(str.maketrans(",.", marks))
    pd.testing.assert_frame_equal(read(text, censored=["crp"]), EXPECTED)
    with pytest.raises(mic.DataError, match=r"line 3 .* name the column in `censored`"):
        read(text)


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_kind_of_file(tmp_path, suffix):
    path = str(tmp_path / f"lab.{suffix}")
    WRITERS[suffix](pd.DataFrame({"crp": CELLS, "age": EXPECTED.age}), path)
    pd.testing.assert_frame_equal(mic.read(path, censored="crp"), EXPECTED)
    if suffix != "xlsx":
        with pytest.warns(mic.ImputationWarning, match="'<0.65' among numbers.*`censored`"):
            mic.read(path)


def test_limits_as_value_labels(tmp_path):
    labels, path = {"crp": {-1: "<0.65", -2: ">500"}}, str(tmp_path / "lab.sav")
    frame = pd.DataFrame({"crp": [1.5, -1, np.nan, -2, 12], "age": EXPECTED.age})
    pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    pd.testing.assert_frame_equal(mic.read(path, censored="crp"), EXPECTED)


def test_a_limit_settles_the_decimal_mark_and_a_code_has_no_limit(read):
    found = read("k;n\n1,250;1\n<0,5;2\n-9;3\n<-9;4\n<LOD;5\n", censored="k", na=[-9, "<LOD"])
    assert found.k.dropna().tolist() == [1.25]
    assert found.k_high.dropna().to_dict() == {1: 0.5, 3: -9}


def test_counts_stay_whole(read):
    assert read("k,n\n7,1\n<5,2\n9,3\n", censored="k").k.dtype == "Int64"


def test_a_table_that_has_its_limits_already_is_left_alone(read):
    pd.testing.assert_frame_equal(read(EXPECTED.to_csv(index=False), censored="crp"), EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("crp,n\n1.5,1\n<LOD,2\n2.5,3\n", "has '<LOD' in line 3"),
        ("crp,n\nlow,1\n<5,2\nhigh,3\n", "must hold numbers and limits"),
        ("crp,crp_low\n1.5,1\n<5,2\n2.5,3\n", "need the column name 'crp_low'"),
        ("CRP,n\n1.5,1\n<5,2\n2.5,3\n", "Did you mean 'CRP'"),
    ],
)
def test_what_is_refused(read, text, message):
    with pytest.raises(mic.DataError, match=message):
        read(text, censored="crp")
