"""In a Zarr store without checksums, tell a lost chunk from one that held only zeros."""

import json
from collections.abc import Hashable
from typing import Any

import xarray as xr

from mi_copula._base.errors import listing, warn
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.mask import from_words
from mi_copula._data.stacks.stack import ATTRIBUTE, ROW, missing
from mi_copula._io.saved.variables import CELLS, from_stored
from mi_copula._io.saved.zarr_chunks import Chunks

# So few draws may all be rounded to zero.
_BY_CHANCE = 3


def judge_absent(stored: xr.Dataset, chunks: dict[str, Chunks]) -> None:
    """Refuse absent chunks that cannot have been zeros, and warn of those that leave a doubt."""
    stack = from_stored(stored)
    record, doubtful = json.loads(stack.attrs[ATTRIBUTE]), []
    rows = record["provenance"].get("treatment", [])
    treatment = {label: (kind, gaps, support) for label, kind, _, gaps, _, support in rows}
    columns = {
        column["name"]: (column["dtype"], *treatment[label])
        for column in record["columns"]
        if (label := str(from_json(column["label"]))) in treatment
    }
    # The coordinates come first, since the columns are judged by the mask.
    for name, folder in zip(
        [*stack.coords, *stack.data_vars], [*stored.coords, *stored.data_vars], strict=True
    ):
        own = chunks[str(folder)]
        if not own.absent:
            continue
        zeros = sum(own.variable[own.span(chunk)].size for chunk in own.absent)
        dtype, kind, _, support = columns.get(name, ({}, "carried", 0, ""))
        if name == record["gaps"] or own.variable.attrs.get(CELLS, "").startswith("json"):
            lost = True
        elif name in stack.dims:
            lost = zeros > 1
        elif not {0, ""} & set(map(from_json, dtype.get("categories", [0]))):
            lost = True
        elif kind in ("carried", "constant"):
            lost = False
            doubtful.append(name)
        elif zeros == own.variable.size and _is_fitted_table(stack, record, columns):
            lost = True
        else:
            zero_is_rare = "0" not in support.partition("mass at ")[2].split(", ")
            lost = kind == "continuous" and zero_is_rare and _holds_draws(stack, name, own)
            doubtful.append(name)
        if lost:
            raise own.damage(min(own.absent), "is lost")
    if doubtful:
        warn(
            f"The store has no file for some chunks of {listing(doubtful)}, and they are read as "
            "zeros. A store without checksums leaves out such chunks, but they could also be "
            "lost. If the zeros are right, `save` the stack again, which writes every chunk."
        )


def _is_fitted_table(stack: xr.Dataset, record: dict[str, Any], columns: dict[str, Any]) -> bool:
    """Whether the stack has the rows or the gaps that the fit counted, and so is no selection."""
    notes = record["provenance"].get("notes", [])
    if any(f" of the {stack.sizes.get(ROW, 0):,} rows. Intervals" in note for note in notes):
        return True
    imputed = from_words(stack[record["gaps"]].values, record)
    counts = imputed.reshape(-1, imputed.shape[-1]).sum(axis=0)
    found = {column["name"]: counts[k] for k, column in enumerate(record["columns"])}
    modelled = {name: gaps for name, (_, kind, gaps, _) in columns.items() if kind != "carried"}
    return any(modelled.values()) and all(found[name] == gaps for name, gaps in modelled.items())


def _holds_draws(stack: xr.Dataset, name: Hashable, chunks: Chunks) -> bool:
    """Whether the absent chunks have imputed cells."""
    mask = missing(stack[[name]])[name].variable.set_dims(stack[name].sizes).values
    return sum(mask[chunks.span(chunk)].sum() for chunk in chunks.absent) > _BY_CHANCE
