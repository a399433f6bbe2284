"""Stata and SPSS files get back the codes, labels, dates and text that came in."""

import datetime as dt

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import mi_copula as mic
from mi_copula._cli.main import main

LABELS = {
    "smoker": {0: "no", 1: "yes", 8: "unsure"},
    "rating": {1: "low", 5: "high"},
    "pain": {1: "none", 2: "mild", 9: "refused"},
}
TITLES = {"smoker": "Smokes now", "rating": "Größe", "weight": "Weight in kg"}
CARRIED = ["note", "until", "seen", "town"]
N = 60

pytestmark = pytest.mark.filterwarnings("ignore:Column 'pain' has 9")


@pytest.fixture(params=["sav", "dta"])
def source(request, tmp_path, rng):
    frame = pd.DataFrame(
        {
            "smoker": np.tile([0.0, 1], N // 2),
            "rating": rng.permutation(np.arange(N) % 5 + 1.0),
            "pain": rng.choice([1.0, 2, 9], N),
            "weight": rng.normal(70, 9, N),
            "until": [dt.date(2020, 1, 1), dt.date(9999, 12, 31)] * (N // 2),
            "seen": pd.date_range("2024-01-01 08:30", periods=N, freq="h"),
            "note": ["é" * 1500, "", "short"] * (N // 3),
            "town": ["a", "b"] * (N // 2),
        }
    )
    frame.loc[:5, ["smoker", "weight"]] = np.nan
    path = tmp_path / f"in.{request.param}"
    write = getattr(pyreadstat, f"write_{request.param}")
    write(frame, path, column_labels=TITLES, variable_value_labels=LABELS)
    return path


def raw(path):
    return getattr(pyreadstat, f"read_{path.suffix[1:]}")(path)


def export(frame, path):
    stack = mic.impute(frame, m=2, seed=1, ignore=[name for name in CARRIED if name in frame])
    mic.write(stack, path, overwrite=True)
    return raw(path)


def assert_same_codebook(source, output):
    (before, _), (after, about) = raw(source), raw(output)
    pd.testing.assert_frame_equal(after.iloc[:N, 2:], before, check_dtype=False, check_exact=True)
    assert about.variable_value_labels == LABELS
    assert {name: about.column_names_to_labels[name] for name in TITLES} == TITLES


@pytest.mark.parametrize("labels", [True, False])
def test_it_all_comes_back_through_a_saved_stack(source, labels):
    stack = mic.impute(mic.read(source, labels=labels), m=2, seed=1, ignore=CARRIED)
    mic.save(stack, source.with_name("stack.nc"))
    for output in source.with_name("out.sav"), source.with_name("out.dta"):
        mic.write(mic.load(source.with_name("stack.nc")), output)
        assert_same_codebook(source, output)


def test_it_survives_the_command_line_and_from_long(source):
    output, again = source.with_stem("out"), source.with_stem("again")
    flags = ["-m", "2", "--no-labels", "--ignore", ",".join(CARRIED)]
    assert main(["impute", str(source), "-o", str(output), *flags]) == 0
    assert_same_codebook(source, output)
    long = mic.read(output, labels=False)
    mic.write(mic.from_long(long, imputation=long.columns[0], id=long.columns[1]), again)
    assert_same_codebook(source, again)


def test_it_survives_long_data(source):
    frame = mic.read(source, labels=False).drop(columns=CARRIED)
    frame = frame.assign(id=np.arange(N) // 3, visit=np.arange(N) % 3).iloc[::-1].drop(index=7)
    stack = mic.impute(frame, m=2, seed=1, id="id", time="visit", outcome="weight", covariates=[])
    mic.write(stack, source.with_stem("out"))
    assert raw(source.with_stem("out"))[1].variable_value_labels == LABELS


def test_it_survives_a_choice_of_rows(source):
    frame = mic.read(source, labels=False).sort_values("weight").iloc[10:]
    assert export(frame, source.with_stem("out"))[1].variable_value_labels == LABELS
    with pytest.warns(mic.ImputationWarning, match="'rating' kept.*reversed"):
        export(frame.reset_index(drop=True), source.with_stem("out"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "recode", "labels"),
    [
        ("smoker", lambda x: 1 - x, False),
        ("rating", lambda x: 6 - x, True),
        ("rating", lambda x: x - 1, True),
        ("pain", lambda x: x.cat.codes, True),
        ("pain", lambda x: x.clip(upper=2), False),
        ("weight", np.log, True),
    ],
)
def test_a_recoded_column_loses_its_labels(source, name, recode, labels):
    frame = mic.read(source, labels=labels)
    frame[name] = recode(frame[name])
    with pytest.warns(mic.ImputationWarning, match=rf"\) '{name}' changed"):
        found, about = export(frame, source.with_stem("out"))
    assert about.variable_value_labels == {k: v for k, v in LABELS.items() if k != name}
    assert about.column_names_to_labels[name] == name
    np.testing.assert_array_equal(found[name][:N], frame[name])


@pytest.mark.parametrize("na", [9, "9", "refused", {"pain": [9.0]}])
@pytest.mark.parametrize("labels", [True, False])
def test_na_matches_a_code_or_its_label(source, na, labels):
    found = mic.read(source, na=na, labels=labels)["pain"]
    assert found.isna().tolist() == (raw(source)[0]["pain"] == 9).tolist()


def test_what_only_spss_has_is_kept_or_named(tmp_path):
    frame = pd.DataFrame({"sex": ["F", "M"], "dose.1": [0.5, 9], "spent": [60.0, 100_000]})
    labels = {"sex": {"F": "female", "M": "male"}, "dose.1": {0.5: "half", 9: "refused"}}
    pyreadstat.write_sav(
        frame,
        tmp_path / "in.sav",
        variable_value_labels=labels,
        missing_ranges={"dose.1": [9]},
        variable_format={"spent": "TIME8"},
    )
    table = mic.read(tmp_path / "in.sav")
    assert table["spent"][1] == pd.Timedelta(seconds=100_000)
    stack = mic.from_long(table.assign(**{".imp": 1, ".id": [0, 1]}))
    mic.write(stack, tmp_path / "out.sav")
    found, about = pyreadstat.read_sav(tmp_path / "out.sav", user_missing=True)
    assert found["sex"][:2].tolist() == ["F", "M"]
    assert about.variable_value_labels == labels
    assert about.missing_ranges == {"dose.1": [{"lo": 9, "hi": 9}]}
    with pytest.warns(mic.ImputationWarning, match="'dose.1' had labels"):
        mic.write(stack, tmp_path / "out.dta")


def test_a_stata_date_is_one_in_any_display_format(tmp_path):
    formats = {"day": "%tdDD/NN/CCYY"}
    pyreadstat.write_dta(pd.DataFrame({"day": [366]}), tmp_path / "a.dta", variable_format=formats)
    assert mic.read(tmp_path / "a.dta")["day"][0] == pd.Timestamp("1961-01-01")


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_without_a_codebook_numbers_and_long_text_stay_themselves(tmp_path, suffix):
    columns = {"dose": pd.Categorical([0, 10]), "note": ["x" * 300, "y"], "key": [2**60 + 1, 1]}
    stack = mic.from_long(pd.DataFrame({".imp": 1, ".id": [0, 1], **columns}))
    mic.write(stack, tmp_path / f"a.{suffix}")
    assert raw(tmp_path / f"a.{suffix}")[0].iloc[0, 2:].tolist() == [0, "x" * 300, str(2**60 + 1)]
