"""Files that outgrow the disk or the memory."""

import contextlib
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import mi_copula as mic
from mi_copula._base.memory import memory_limit
from mi_copula._io.reading import parquet

resource = pytest.importorskip("resource")


@contextlib.contextmanager
def capped(kind, size):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "sav", "nc", "xlsx"])
@pytest.mark.parametrize("share", [0, 0.999])
def test_a_write_without_room_leaves_the_old_file(trial_stack, tmp_path, suffix, share):
    path, stack = tmp_path / f"a.{suffix}", trial_stack.isel(imputation=[0])

    def put():
        return mic.save(stack, path) if suffix == "nc" else mic.write(stack, path, overwrite=True)

    put()
    old = path.read_bytes()
    cap = capped(resource.RLIMIT_FSIZE, int(share * len(old)))
    with pytest.raises(mic.DataError, match="limit on a file's size"), cap:
        put()
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [old]


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_a_draft_that_differs_replaces_nothing(trial_stack, tmp_path, monkeypatch, suffix):
    write = getattr(pyreadstat, f"write_{suffix}")
    monkeypatch.setattr(pyreadstat, f"write_{suffix}", lambda t, *a, **k: write(t[1:], *a, **k))
    with pytest.raises(mic.DataError, match="did not read back"):
        mic.write(trial_stack, tmp_path / f"a.{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_cap_on_the_process_counts(monkeypatch, name):
    caps = {getattr(resource, name): 2**30}
    monkeypatch.setattr(resource, "getrlimit", lambda k: (caps.get(k, resource.RLIM_INFINITY), 0))
    assert memory_limit() <= 2**29


@pytest.mark.parametrize("cell", ["BZ1048576", "XFD1048576", "XFD5000"])
def test_a_far_cell_is_refused(tmp_path, cell):
    book = openpyxl.Workbook()
    for row in ["a", "b"], [1, 2]:
        book.active.append(row)
    book.active[cell] = "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(mic.DataError, match="stray cell"):
        mic.read(tmp_path / "a.xlsx")


def test_a_far_cell_of_an_opendocument_sheet_is_refused(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    rows = (
        f"<table:table-row>{cell}</table:table-row>"
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/>'
        '</table:table-row><table:table-row><table:table-cell table:number-columns-repeated="77"/>'
        f"{cell}</table:table-row>"
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        file.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    with pytest.raises(mic.DataError, match="stray cell"):
        mic.read(tmp_path / "a.ods")


LONG = pa.array(["x" * 10_000] * 1000)


@pytest.mark.parametrize(
    ("column", "options"),
    [
        (pa.repeat(1, 10**6), {}),
        (pa.nulls(10**6, pa.float64()), {}),
        (LONG, {}),
        (LONG, {"use_dictionary": False, "compression": "zstd"}),
        (LONG, {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}),
        (pa.ListArray.from_arrays([0, 500, 1000], LONG), {}),
        (pa.StructArray.from_arrays([LONG], ["text"]), {}),
    ],
)
def test_parquet_is_measured_before_it_is_unpacked(tmp_path, monkeypatch, column, options):
    pq.write_table(pa.table({"a.b": column}), tmp_path / "a.parquet", **options)
    assert len(mic.read(tmp_path / "a.parquet")) == len(column)
    monkeypatch.setattr(parquet, "memory_limit", lambda: 10**7)
    monkeypatch.delattr(pd, "read_parquet")
    with pytest.raises(mic.DataError, match="unpacks to more"):
        mic.read(tmp_path / "a.parquet")
