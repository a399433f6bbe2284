"""A stack that Dask computes block by block, when it is asked for."""

import json
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Array
from mi_copula._base.errors import DataError
from mi_copula._base.optional import require
from mi_copula._base.parallel import SERIAL, Workers
from mi_copula._base.seeds import IMPUTING, generator
from mi_copula._data.stacks.stack import ATTRIBUTE, IMPUTATION, ROW
from mi_copula._data.stacks.tags import add_tags
from mi_copula._data.tables.partitions import Partitions, rows_of
from mi_copula._data.tables.source import with_source
from mi_copula._imputation.fitted import Fitted
from mi_copula._imputation.imputations import Imputations, Request
from mi_copula._imputation.new_rows import by_model, read_table
from mi_copula._inference.draws import Draws
from mi_copula._inference.posterior import Posterior

# A block holds about this many values over all its imputations: some 50 MB.
_BLOCK_VALUES = 6_000_000


@dataclass(frozen=True)
class _Chosen(Posterior):
    """The draws of the m imputations, which every block shares."""

    settled_passes: int

    @property
    def passes(self) -> int:
        return self.settled_passes

    def independent(self, m: int, rng: np.random.Generator, workers: Workers) -> Draws:
        return self.draws


@dataclass(frozen=True)
class _Job:
    """What a worker needs to impute any block."""

    fitted: Fitted
    request: Request
    delta: tuple[Any, str]

    def stack(self, frame: pd.DataFrame, block: int) -> xr.Dataset:
        table, request = read_table(self.fitted, frame), replace(self.request, block=block)
        return Imputations(self.fitted, table, request, SERIAL).stack(*self.delta)


def lazy_stack(
    fitted: Fitted, data: Any, request: Request, delta: tuple[Any, str], workers: Workers
) -> xr.Dataset:
    """The stack of a partitioned table. A pass over the table finds its size and its gaps."""
    if fitted.specification.clustering:
        raise DataError(
            "A model with `cluster`, or with many `strata`, needs all the rows of each together, "
            "so it cannot impute a Dask DataFrame or a Parquet dataset. Give it whole clusters as "
            "pandas frames."
        )
    dask, arrays = (require(name, "A lazy stack", "dask") for name in ("dask", "dask.array"))
    if fitted.settings.panel or request.events is not None:
        raise DataError("A partitioned table needs one row per subject, and takes no `events`.")
    table = Partitions(data)
    job = _Job(_settled(fitted, table.witnesses, request, workers), request, delta)
    # Imputing the witnesses gives every variable's dimensions and dtype, and meets bad values now.
    probe = job.stack(with_source(table.witnesses, data), 0)
    forms = {str(k): (v.dims, v.dtype) for k, v in probe.variables.items() if k not in probe.dims}
    size = max(_BLOCK_VALUES // (request.m * len(forms)), 1000)
    shared, chunks = dask.delayed(job, traverse=False), {name: [] for name in forms}  # type: ignore[var-annotated]
    for block, start in enumerate(range(0, len(table), size)):
        stop = min(start + size, len(table))
        pieces = [
            dask.delayed(rows_of)(part, slice(max(start - first, 0), stop - first))
            for part, first, end in zip(table.parts, table.starts, table.starts[1:], strict=False)
            if max(first, start) < min(end, stop)
        ]
        done = dask.delayed(_impute_block)(shared, block, start, forms, *pieces)
        for name, (dims, dtype) in forms.items():
            shape = (request.m, stop - start)[-len(dims) :]
            part = dask.delayed(operator.getitem)(done, name)
            chunks[name].append(arrays.from_delayed(part, shape, dtype))
    variables = {k: (forms[k][0], arrays.concatenate(each, -1)) for k, each in chunks.items()}
    record = json.loads(probe.attrs[ATTRIBUTE])
    coords = {IMPUTATION: probe[IMPUTATION].variable, ROW: pd.RangeIndex(len(table))}
    coords[record["gaps"]] = variables.pop(record["gaps"])
    stack = xr.Dataset(variables, coords, probe.attrs)
    add_tags(stack, record["columns"])
    return stack


def _settled(fitted: Fitted, witnesses: pd.DataFrame, request: Request, workers: Workers) -> Fitted:
    """The one model that can impute every row, with its parameters drawn."""
    *_, (model, _) = by_model(fitted, read_table(fitted, witnesses).numbers, workers)
    if (old := model.posterior) is None:
        return model
    draws = old.independent(request.m, generator(request.seed, IMPUTING), workers)
    chosen = _Chosen(draws, old.convergence, old.structure, old.notes, old.passes)
    return replace(model, posterior=chosen, companions={})


def _impute_block(
    job: _Job, block: int, start: int, forms: dict[str, Any], *pieces: pd.DataFrame
) -> dict[str, Array]:
    frame = pd.concat(pieces)
    stack = job.stack(frame.set_axis(pd.RangeIndex(start, start + len(frame))), block)
    sizes = {IMPUTATION: job.request.m, ROW: len(frame)}
    return {
        name: np.ascontiguousarray(
            stack.variables[name].set_dims({d: sizes[d] for d in dims}), dtype
        )
        for name, (dims, dtype) in forms.items()
    }
