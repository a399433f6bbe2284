"""A stack that Dask computes block by block, when it is asked for."""

import json
import operator
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Array
from mi_copula._base.optional import require
from mi_copula._base.parallel import SERIAL, Workers
from mi_copula._base.seeds import IMPUTING, generator
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.stack import ATTRIBUTE, IMPUTATION, ROW, read_record
from mi_copula._data.stacks.tags import add_tags
from mi_copula._data.storage import to_array
from mi_copula._data.tables.panel import Panel
from mi_copula._data.tables.partitions import Partitions
from mi_copula._data.tables.source import with_source
from mi_copula._data.tables.whole_units import WholeUnits
from mi_copula._imputation.fitted import Fitted
from mi_copula._imputation.imputations import Imputations, Request
from mi_copula._imputation.lazy_events import for_all_events, survey_blocks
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
        # Rows of long data are placed by the stack's order, and need no labels.
        frame = frame.reset_index(drop=True) if self.fitted.settings.panel else frame
        table, request = read_table(self.fitted, frame), replace(self.request, block=block)
        return Imputations(self.fitted, table, request, SERIAL).stack(*self.delta)


class _Place(NamedTuple):
    """Where a block lies in the whole stack."""

    number: int
    start: int
    sizes: dict[Hashable, int]
    added: int
    """For long data, the place in the order of rows of its first absent visit."""


def lazy_stack(
    fitted: Fitted, data: Any, request: Request, delta: tuple[Any, str], workers: Workers
) -> xr.Dataset:
    """The stack of a partitioned table. Passes over the table find its size and its gaps."""
    dask, arrays = (require(name, "A lazy stack", "dask") for name in ("dask", "dask.array"))
    table, panel = _partitions(fitted, data), fitted.settings.panel
    request = replace(request, is_settled=True)
    spans = table.spans(max(_BLOCK_VALUES // (request.m * (table.witnesses.shape[1] + 1)), 1000))
    blocks = [table.rows(*span) for span in spans]
    surveys = survey_blocks(fitted, table, blocks, request)
    fitted = for_all_events(fitted, table, surveys, request, workers)
    job = _Job(_settled(fitted, table.witnesses, request, workers), request, delta)
    # Imputing the witnesses gives every variable's dimensions and dtype, and meets bad values now.
    probe = job.stack(with_source(table.witnesses, data), 0)
    record = json.loads(probe.attrs[ATTRIBUTE])
    along, *visit = record["long"]["dims"] if panel else [ROW]
    forms = _forms(probe, [along, *visit], panel)
    counts = [len(each.subjects) for each in surveys] if panel else [b - a for a, b in spans]
    shared, chunks = dask.delayed(job, traverse=False), {name: [] for name in forms}  # type: ignore[var-annotated]
    cells = len(panel.visits) * np.cumsum([0, *counts]) if panel else np.zeros(len(spans), int)
    for k, ((start, _), block) in enumerate(zip(spans, blocks, strict=True)):
        sizes = {**probe.sizes, along: counts[k]}
        place = _Place(k, start, sizes, len(table) + int(cells[k]) - start)
        done = dask.delayed(_impute_block)(
            shared, dask.delayed(place, traverse=False), forms, block
        )
        for name, (dims, dtype) in forms.items():
            part = dask.delayed(operator.getitem)(done, name)
            chunks[name].append(arrays.from_delayed(part, [sizes[d] for d in dims], dtype))
    variables = {
        name: (dims, arrays.concatenate(chunks[name], dims.index(along)))
        for name, (dims, _) in forms.items()
    }
    coords = {name: probe[name].variable for name in (IMPUTATION, *visit)}
    coords[along] = pd.RangeIndex(sum(counts))
    if panel and len(panel.id) == 1:
        labels = pd.concat([each.subjects.to_series() for each in surveys])
        coords[along] = xr.Variable(along, to_array(labels))
    coords |= {name: variables.pop(name) for name in probe.coords if name in variables}
    stack = xr.Dataset(variables, coords, probe.attrs)
    add_tags(stack, record["columns"])
    return stack


def _partitions(fitted: Fitted, data: Any) -> Partitions:
    schema, panel = fitted.specification.schema, fitted.settings.panel
    ids = panel.id if panel else ()
    key = [schema.columns[k].label for k in schema.levels[0]] if schema.levels else ids
    if not key:
        return Partitions(data)
    table = WholeUnits(data, key, ids)
    if not panel:
        table.warn_of_order()
    return table


def _forms(probe: xr.Dataset, grid: list[Hashable], panel: Panel | None) -> dict[Hashable, Any]:
    """The dimensions and dtype of each variable that blocks compute.

    That a carried column of long data is constant in the probe says nothing of the other blocks.
    """
    constant = {*panel.id, *panel.by_subject} if panel else set()
    columns = read_record(probe)["columns"]
    kept = {column["name"] for column in columns if from_json(column["label"]) in constant}
    return {
        name: (
            (*[IMPUTATION] * (IMPUTATION in each.dims), *grid[: 1 if name in kept else 2]),
            each.dtype,
        )
        for name, each in probe.variables.items()
        if name not in probe.dims
    }


def _settled(fitted: Fitted, witnesses: pd.DataFrame, request: Request, workers: Workers) -> Fitted:
    """The one model that can impute every row, with its parameters drawn."""
    *_, (model, _) = by_model(fitted, read_table(fitted, witnesses).numbers, workers)
    if (old := model.posterior) is None:
        return model
    draws = old.independent(request.m, generator(request.seed, IMPUTING), workers)
    chosen = _Chosen(draws, old.convergence, old.structure, old.notes, old.passes)
    return replace(model, posterior=chosen, companions={})


def _impute_block(
    job: _Job, place: _Place, forms: dict[Hashable, Any], frame: pd.DataFrame
) -> dict[Hashable, Array]:
    stack = job.stack(frame, place.number)
    found = {
        name: np.ascontiguousarray(
            stack.variables[name].set_dims({d: place.sizes[d] for d in dims}), dtype
        )
        for name, (dims, dtype) in forms.items()
    }
    if job.fitted.settings.panel:
        order = found[ROW]
        found[ROW] = order + np.where(order < len(frame), place.start, place.added - len(frame))
    return found
