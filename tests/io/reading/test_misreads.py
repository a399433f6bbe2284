"""Ordinary text files that are easy to misread."""

import pandas as pd
import pytest

import mi_copula as mic


def rows(template, count=5):
    return "".join(template.format(k=k, age=30 + k) + "\n" for k in range(count))


@pytest.mark.parametrize("cell", ["a;b", "a|b", "1;2;3;4", "a; b", "a\tb"])
@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("title", ["", "Export; March\n\n"])
def test_another_separator_stays_within_its_cell(read, cell, quote, title):
    found = read(title + "id,age,drugs\n" + rows(f"{{k}},{{age}},{quote}{cell}{quote}"))
    assert list(found) == ["id", "age", "drugs"]
    assert found["drugs"].tolist() == [cell] * 5


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Export, March\nweight, kg;height\n" + rows("7{k},5;1{age}"), ["weight, kg", "height"]),
        ("a;b\n" + rows("{k},5;{age}"), ["a", "b"]),
        ('id,"a;b"\n' + rows('{k},"x;y"'), ["id", "a;b"]),
        ('"id" "name"\n' + rows('{k} "Lee, Ann"'), ["id", "name"]),
        ("name,,grade,n\nAnn,x,A,NA\nBob,y,B,2\nCy,z,A,3\n", ["name", "column 2", "grade", "n"]),
        ("id,,,,n\n" + rows("{k},1,2,3,{age}"), ["id", "column 2", "column 3", "column 4", "n"]),
        ("column 2,,c\n" + rows("{k},1,2"), ["column 2", "column 2_", "c"]),
        ("country,2001,2002\nChad,5.1,5.2\nPeru,6.3,6.1\n", ["country", "2001", "2002"]),
        ("id,0,4,12\n" + rows("{k},3,5,{age}"), ["id", "0", "4", "12"]),
        ("0,1,2\n" + rows("0.{age},1.{age},2.{age}", 9), ["0", "1", "2"]),
        ("smoker,age\n" + rows("smoker,{age}"), ["smoker", "age"]),
        ("'=a,'-b\n1,2\n", ["=a", "-b"]),
    ],
)
def test_the_names_are_found(read, content, names):
    assert list(read(content)) == names


@pytest.mark.parametrize(
    "content",
    [
        "1,25,130\n2,31,120\n3,40,110\n",
        "1,2,3\n2,2,1\n3,1,4\n",
        "Ann,F,25\nBob,M,31\nCy,F,40\n",
        "Ann,F,control\nBob,M,treated\nCy,F,control\n",
        "2024-01-05,a\n2024-01-06,b\n2024-01-07,c\n",
    ],
)
def test_a_first_row_of_data_is_noticed(read, content):
    with pytest.warns(mic.ImputationWarning, match="look like data.*`header`"):
        read(content)
    assert len(read(content, header=0)) == 3
    assert len(read(content, header=1)) == 2


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("w\tx\n71,5\t52.000\n82,3\t1.200\n60,1\t800\n", [52000, 1200, 800]),
        ("w|x\n71,5|52.000\n82,3|1.250\n", [52000, 1250]),
        ("w\tx\n1.200.000\t52.000\n800\t1.250\n", [52000, 1250]),
        ("w\tx\n71.5\t52,000\n82.3\t1,200\n", [52000, 1200]),
        ("w,x\n1,52.125\n2,1.250\n", [52.125, 1.25]),
        ("w,x\n1,250.0\n2,250.00\n3,008.45\n4,042\n", ["250.0", "250.00", "008.45", "042"]),
        (
            "w,x\n1,9999-12-31\n2,1500-01-02\n",
            list(map(pd.Timestamp, ["9999-12-31", "1500-01-02"])),
        ),
        (
            "w,x\n1,31/12/9999\n2,01/02/2024\n",
            list(map(pd.Timestamp, ["9999-12-31", "2024-02-01"])),
        ),
        ("w,x\n1,99-01-15\n2,98-02-03\n", list(map(pd.Timestamp, ["1999-01-15", "1998-02-03"]))),
    ],
)
def test_a_column_has_its_right_values(read, content, values):
    assert read(content)["x"].tolist() == values


@pytest.mark.parametrize(
    ("cells", "message", "options", "first"),
    [
        (["24-01-15", "24-02-03"], "day and year", {"dayfirst": False}, pd.Timestamp("2024-01-15")),
        (["24/01/15", "24/02/03"], "year could", {"dayfirst": True}, pd.Timestamp("2015-01-24")),
        (["52.000", "1.200", "800"], "or thousands", {"decimal": ","}, 52000),
        (["008.45", "250.00"], "leading zeros", {"decimal": "."}, 8.45),
        ([*"123123123", "other"], "'other' among numbered", {"na": "other"}, 1),
        ([*"123123123", "4+"], "'4\\+' among numbered", {"text": "x"}, "1"),
        (
            ["2024-01-01", "2024-01-02", "2024-02-30"],
            "among dates",
            {"na": "2024-02-30"},
            pd.Timestamp("2024-01-01"),
        ),
    ],
)
def test_a_doubtful_column_is_named_and_an_option_settles_it(read, cells, message, options, first):
    content = "w,x\n" + "".join(f"1,{cell}\n" for cell in cells)
    with pytest.warns(mic.ImputationWarning, match=f"'x'.*{message}"):
        assert read(content)["x"].nunique() == len(set(cells))
    assert read(content, **options)["x"][0] == first


def test_gaps_at_the_ends_of_a_single_column_are_kept(read):
    assert read('x\n""\n1\n2\n""\n')["x"].isna().tolist() == [True, False, False, True]


def test_na_matches_by_value_in_a_typed_file(tmp_path):
    frame = pd.DataFrame(
        {
            "level": pd.Categorical(["1", "9"], ["1", "2", "9"]),
            "single": pd.Series([1, 99.9], dtype="float32"),
            "byte": pd.Series([1, 9], dtype="uint8"),
            "day": pd.to_datetime(["2020-01-01", "1900-01-01"]),
        }
    )
    frame.to_parquet(tmp_path / "a.parquet")
    found = mic.read(tmp_path / "a.parquet", na=[9, 99.9, "1900-01-01"])
    assert found.isna().to_numpy().tolist() == [[False] * 4, [True] * 4]
    assert list(found["level"].cat.categories) == ["1", "2"]
