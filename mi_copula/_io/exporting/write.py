"""`write`: a stack in long form, for other programs."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
import xarray as xr

from mi_copula._base.atomic import PathLike, replacing, require_destination
from mi_copula._base.errors import DataError, listing
from mi_copula._data.stacks.complete import Frames, complete
from mi_copula._io.exporting.excel import write_excel
from mi_copula._io.exporting.parquet_parts import write_parts
from mi_copula._io.exporting.spreadsheet import inert
from mi_copula._io.labelled.writing import write_spss, write_stata

_EXCEL_ROWS = 1_048_575


def write(stack: xr.Dataset, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the incomplete data and every imputation as one table, whole or not at all.

    Parameters
    ----------
    stack
        A stack from `impute`.
    path
        Its suffix gives the format. ".csv", ".tsv", ".parquet" and ".xlsx" have the layout of
        R's mice, with `.imp` and `.id`. ".dta" has `_mj` and `_mi`, for Stata's `mi import ice`.
        ".sav" has `Imputation_`, for SPSS. Both keep the codes and labels of a file that `read`
        read. A lazy stack goes to ".parquet" as a folder of files.
    overwrite
        Whether a file that exists may be replaced. The default protects your input.

    Examples
    --------
    >>> import tempfile, mi_copula as mic
    >>> stack = mic.impute(mic.datasets.trial(), m=5, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mic.write(stack, f"{folder}/long.csv")
    ...     mic.read(f"{folder}/long.csv").shape
    (960, 8)
    """
    frames = Frames(stack)
    check_format(path, frames.size * (len(frames) + 1))
    if Path(path).expanduser().exists() and not overwrite:
        raise DataError(f"{path} exists. Choose another name, or give overwrite=True.")
    if frames.is_lazy and Path(path).suffix.lower() == ".parquet":
        write_parts(stack, path, _write_parquet)
        return
    require_destination(path)
    long = complete(stack, include=True)
    with replacing(path) as draft:
        WRITERS[Path(path).suffix.lower()](long, draft)


def check_format(path: PathLike, rows: int) -> None:
    """Refuse a suffix that is not known, or a format that cannot hold so many rows."""
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise DataError(
            f"Cannot tell the format of {path}. A table ends in {listing(WRITERS)}, and a saved "
            "stack in '.nc'."
        )
    if suffix == ".xlsx" and rows > _EXCEL_ROWS:
        raise DataError(
            f"The table has {rows:,} rows, and Excel holds {_EXCEL_ROWS:,}. Write CSV or Parquet."
        )


def _write_parquet(long: pd.DataFrame, path: Path) -> None:
    import pyarrow as pa

    try:
        long.rename(columns=str).to_parquet(path, index=False)
    except (pa.ArrowException, ValueError) as error:
        raise DataError(f"Parquet cannot hold this table: {error}. Write CSV.") from error


WRITERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    ".csv": lambda long, path: inert(long).to_csv(path, index=False),
    ".tsv": lambda long, path: inert(long).to_csv(path, sep="\t", index=False),
    ".parquet": _write_parquet,
    ".xlsx": write_excel,
    ".dta": write_stata,
    ".sav": write_spss,
}
