import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mi_copula as mic

PLAIN = "id,größe,pay,drug\n006,1.5,1200,None\n007,,35000,Aspirin\n010,2.25,,\n"
EXPECTED = pd.DataFrame(
    {
        "id": ["006", "007", "010"],
        "größe": [1.5, np.nan, 2.25],
        "pay": pd.array([1200, 35000, None], "Int64"),
        "drug": ["None", "Aspirin", np.nan],
    }
)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        "sep=|\n" + PLAIN.replace(",", "|"),
        PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        PLAIN.replace("1200", '"1,200"').replace("35000", "35\u202f000"),
        "Trial export, March\n\n" + PLAIN,
        "Trial export,,,\nby,the office,,\n,,,\n" + PLAIN + "\n\n",
        PLAIN.replace("\n", ",\n\n"),
        PLAIN.replace(",", " ,\u00a0 "),
        PLAIN.replace("None", ' "None" '),
        *(PLAIN.replace(",,", f",{code},") for code in ("NA", ".", "n/a", "#N/A", " ")),
    ],
)
def test_a_table_is_the_same_however_it_was_saved(read, content):
    pd.testing.assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.encode("cp1252"), "read as cp1252.*größe"),
        (PLAIN + "\nSource: the clinic\n", "footnote in line 6"),
        (PLAIN + "Source: the clinic,,,\n", "footnote in line 5"),
        (PLAIN + "Mean,1.9,18100,\nN,2,2,\n", "row '(N|Mean)'"),
        (PLAIN + "Total,3.75,36200,\n", "row 'Total' in line 5"),
        (PLAIN.replace("drug\n", "drug\n,(m),[EUR],\n"), "units in line 2"),
        (PLAIN.replace("\n007", "\n,,,\n007"), "1 empty row"),
        (PLAIN + ",,,\n", "1 empty row.*line 5"),
        (PLAIN.replace("\n006", "\n,,,\n006"), "1 empty row.*line 2"),
        (PLAIN.replace("2.25,,", "2.25"), "end early.*line 4"),
        (PLAIN.replace("007,,", "007,-,"), "'-' among numbers"),
    ],
)
def test_a_guess_comes_with_a_warning(read, content, message):
    with pytest.warns(mic.ImputationWarning, match=message):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_another_script_is_recognised(read):
    text = "пациент,лечение\nИванов,плацебо\nПетрова,препарат\nСидоров,плацебо\n"
    with pytest.warns(mic.ImputationWarning, match="not UTF-8"):
        assert list(read(text.encode("cp1251"))) == ["пациент", "лечение"]
    assert read(text.encode("koi8_r"), encoding="koi8_r").iloc[0, 0] == "Иванов"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n<5,3\n4,4\n", "'a' holds numbers, but has '<5' in line 3"),
        ("a;b\n1,5;2\n2,5;3\n12,3x;4\n", "'12,3x' in line 4"),
        ("a;b\n1,5;2\n2,5;3\n3.5;4\n", "'3.5' in line 4"),
        ("a,b\n1,2\n2,inf\n3,4\n", "'inf' in line 3"),
        ("a;b\n1.234;2\n5;3\n", "decimals or thousands"),
        ("a,b\n1,2\n1,5,3\n2,2\n3,3\n", "3 cells in line 3"),
        ('a,b\n1,2\n"3,4\n5,6\n', "line 3.*quotation mark"),
        ("1.5,2\n3.5,4\n", "column names"),
        ("a,b\nä,ö\nü,ß\n".encode() + b"\xeb,x\n", "UTF-8 except in line 4"),
        ("a,a\n1,2\n", "named 'a'"),
        ("a,b\n", "no rows"),
        ("\n\n", "empty"),
        (b"\x00\x01\x02binary" * 9 + b"x" * 400, "not a text file"),
        (b"PK\x03\x04junk", "as a workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(mic.DataError, match=message):
        read(content)


def test_options_settle_what_the_file_cannot(read):
    found = read(
        "a;b;c;d\n1.234;-99,0;1;low\n5;3,5;3+;high\n<5;2;2;x\n",
        decimal=",",
        na=["<5", -99, "x"],
        text="c",
        order={"d": ["low", "high"]},
    )
    assert found["a"].tolist()[:2] == [1234, 5]
    assert found.isna().sum().tolist() == [1, 1, 0, 1]
    assert found["d"].max() == "high"
    assert read("a,b\n9,9\n1,1\n", na={"a": 9}).isna().sum().tolist() == [1, 0]
    assert read("a,b\n(5),$3\n2-,４%\n").values.tolist() == [[-5, 3], [-2, 4]]
    assert read("w\n1,5\n3,25\n")["w"].tolist() == [1.5, 3.25]
    assert read("a,b\n1,1\n2,1\n3+,1\n", order={"a": [1, 2, "3+"]})["a"].max() == "3+"
    assert len(read("a,b\nY,1\nY,2\nN,3\n")) == 3
    with pytest.warns(mic.ImputationWarning, match="totals"):
        assert len(read("a,b\nw,1\nx,2\ny,3\nz,4\n,10\n")) == 4
    assert list(read("1.5,2\n3.5,4\n", header=0)) == ["column 1", "column 2"]


def test_dates_and_truth_values(read):
    found = read("a,b,c\n2024-03-01,13/02/2024,TRUE\n2024-03-09,01/03/2024,false\n")
    assert found.iloc[1].tolist() == [pd.Timestamp("2024-03-09"), pd.Timestamp("2024-03-01"), False]
    with pytest.warns(mic.ImputationWarning, match="cannot be told apart"):
        assert read("a,b\n01/02/2024,1\n")["a"][0] == "01/02/2024"
    assert read("a,b\n01/02/2024,1\n", dayfirst=True)["a"][0].month == 2


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.floats(allow_infinity=False), min_size=1, max_size=6),
    st.sampled_from([",.", ";,", "\t,"]),
)
def test_numbers_come_back_bit_for_bit(read, values, marks):
    frame = pd.DataFrame({"x": [0.5, *values], "y": 1})
    found = read(frame.to_csv(sep=marks[0], decimal=marks[1], index=False))
    pd.testing.assert_frame_equal(found, frame, check_exact=True)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Title"],
        [],
        list(EXPECTED),
        ["006", 1.5, 1200, "None"],
        ["007", "#N/A", "35000", "Aspirin "],
        ["010", 2.25],
    ):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    pd.testing.assert_frame_equal(mic.read(tmp_path / "a.xlsx"), EXPECTED)
    book.active["B4"], book.active["B6"] = 1.125, "2,5"
    book.save(tmp_path / "a.xlsx")
    assert mic.read(tmp_path / "a.xlsx")["größe"].dropna().tolist() == [1.125, 2.5]
    book.active["C6"] = "<5"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(mic.DataError, match="'<5' in row 6"):
        mic.read(tmp_path / "a.xlsx")
    with pytest.raises(mic.DataError, match="no sheet 'data'"):
        mic.read(tmp_path / "a.xlsx", sheet="data")


def test_labels_and_declared_gaps_of_spss_stata_and_sas(tmp_path):
    frame = pd.DataFrame(
        {"pain": [2, 1, 9, 3.0], "age": [30, 99, 41, 52.0], "note": ["a", "", "b", "c"]}
    )
    labels = {"pain": {1: "none", 2: "mild", 3: "bad", 9: "refused"}, "age": {30: "youngest"}}
    pyreadstat.write_sav(
        frame,
        str(tmp_path / "a.sav"),
        variable_value_labels=labels,
        missing_ranges={"pain": [9], "age": [99]},
        variable_measure={"pain": "ordinal"},
    )
    gappy = frame.astype(object).assign(pain=[2, 1, "a", 3], age=[30, np.nan, 41, 52])
    pyreadstat.write_dta(
        gappy,
        str(tmp_path / "a.dta"),
        variable_value_labels=labels,
        missing_user_values={"pain": ["a"]},
    )
    for name in "a.sav", "a.dta":
        found = mic.read(tmp_path / name)
        assert list(found["pain"].cat.categories) == ["none", "mild", "bad"]
        assert found["pain"].cat.codes.tolist() == [1, 0, -1, 2]
        assert found["pain"].cat.ordered == (name == "a.sav")
        assert found.isna().sum().tolist() == [1, 1, 1]
        assert found["age"][0] == 30
    assert mic.read(tmp_path / "a.sav", labels=False)["pain"][0] == 2
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"))
    assert mic.read(tmp_path / "a.xpt", na=99)["age"].sum() == 123
    (tmp_path / "a.sas7bdat").write_text("junk")
    with pytest.raises(mic.DataError, match="Cannot read"):
        mic.read(tmp_path / "a.sas7bdat")
