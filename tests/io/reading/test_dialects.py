"""A random table in a random dialect reads back, or brings a message."""

import csv
import datetime as dt
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mi_copula as mic

NAMES = ["id", "age", "größe", "week 4", "dose, mg", "a;b", "x|y", "n", "2020", "q.1", ""]
WORDS = ["yes", "no", "None", "a;b", "a;b;c", "x|y", "Lee, Ann", "u,v", '5" pipe', "é", "+", "a\nb"]
# Each kind of cell, and how it is written given the decimal mark.
KINDS = [
    (st.integers(-50, 5000), lambda n, _: str(n)),
    (st.integers(1, 5), lambda n, _: str(n)),
    (st.floats(-1e6, 1e6), lambda x, mark: repr(x).replace(".", mark)),
    (st.integers(0, 9999).map(lambda n: n / 10), lambda x, mark: str(x).replace(".", mark)),
    (st.sampled_from(WORDS), lambda word, _: word),
    (st.sampled_from(["006", "042", "008.45", "01.1"]), lambda code, _: code),
    (st.dates(dt.date(1000, 1, 1)).map(pd.Timestamp), lambda day, _: str(day.date())),
    (st.dates(dt.date(1000, 1, 1)).map(pd.Timestamp), lambda day, _: f"{day:%d/%m/%Y}"),
]


@st.composite
def files(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    size, gap = draw(st.integers(3, 8)), draw(st.sampled_from(["", "NA", "."]))
    separator, mark = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"]))
    table, written = {}, []
    for k, name in enumerate(names):
        cells, spell = draw(st.sampled_from(KINDS))
        column = draw(st.lists(cells, min_size=size, max_size=size))
        for row in draw(st.sets(st.integers(0, size - 1), max_size=size - 3)):
            column[row] = None
        table[name or f"column {k + 1}"] = column
        written.append([name, *(gap if cell is None else spell(cell, mark) for cell in column)])
    dialect = {
        "delimiter": separator,
        "quoting": draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        "lineterminator": draw(st.sampled_from(["\n", "\r\n"])),
    }
    title = draw(st.sampled_from(["", "", "Export\n", "Export, March\n\n"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return table, title, list(zip(*written, strict=True)), dialect, encoding


@pytest.mark.slow
@settings(max_examples=120)
@given(files())
def test_a_table_reads_back_or_brings_a_message(tmp_path_factory, file):
    table, title, rows, dialect, encoding = file
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    with path.open("w", encoding=encoding, newline="") as opened:
        opened.write(title)
        csv.writer(opened, **dialect).writerows(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            found = mic.read(path)
        except (mic.DataError, mic.ImputationWarning):
            return
    cells = {name: [None if pd.isna(cell) else cell for cell in found[name]] for name in found}
    assert cells == table
