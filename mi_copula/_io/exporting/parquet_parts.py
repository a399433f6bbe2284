"""A lazy stack as a folder of Parquet files, which Dask writes block by block."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.atomic import PathLike, replacing_folder
from mi_copula._base.errors import DataError
from mi_copula._base.optional import require
from mi_copula._base.parallel import large_graphs_allowed
from mi_copula._data.stacks.complete import Frames, complete
from mi_copula._data.stacks.delayed import as_delayed
from mi_copula._data.stacks.stack import ROW


def write_parts(
    stack: xr.Dataset, path: PathLike, write: Callable[[pd.DataFrame, Path], object]
) -> None:
    """The long form of a lazy stack, as one Parquet file for each block of rows."""
    dask, target = require("dask", "A lazy stack", "dask"), Path(path).expanduser()
    if target.exists() and not (
        target.is_dir() and all(f.match("block-*.parquet") for f in target.iterdir())
    ):
        raise DataError(f"{path} exists, and `write` did not make it. Choose another name.")

    def write_block(block: xr.Dataset, file: Path) -> None:
        write(complete(block, include=True), file)

    # `.id` must tell rows apart across the files, and not only within each.
    frames = Frames(stack)
    stack = frames.stack.assign_coords({ROW: frames.row_ids})
    edges = np.cumsum([0, *stack.unify_chunks().chunks[ROW]]).tolist()
    with large_graphs_allowed(), replacing_folder(path) as draft:
        draft.mkdir()
        blocks = [as_delayed(stack.isel({ROW: rows})) for rows in map(slice, edges, edges[1:])]
        files = [draft / f"block-{k:06d}.parquet" for k in range(len(blocks))]
        dask.compute(*map(dask.delayed(write_block), blocks, files))
