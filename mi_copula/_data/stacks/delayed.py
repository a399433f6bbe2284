"""Hand a lazy stack to a Dask task."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import xarray as xr

from mi_copula._base.arrays import Array
from mi_copula._base.optional import require


def as_delayed(stack: xr.Dataset) -> Any:
    """The stack as one value, which shares its computation with others of the same source.

    Given the Dataset itself, `dask.delayed` copies its whole graph. A merge behind the stack would
    then run once for each task, or fail on a cluster, where a shuffle cannot be copied.
    """
    dask = require("dask", "A lazy stack", "dask")
    lazy = {name: variable for name, variable in stack.variables.items() if variable.chunks}
    forms = {name: (v.dims, v.attrs, name in stack.coords) for name, v in lazy.items()}
    arrays = [v.data.rechunk(-1).to_delayed(optimize_graph=False).flat[0] for v in lazy.values()]
    assemble = partial(_assemble, stack.drop_vars(lazy), forms, list(stack.data_vars))
    return dask.delayed(assemble, traverse=False)(*arrays)


def _assemble(
    rest: xr.Dataset, forms: dict[Hashable, Any], order: list[Hashable], *arrays: Array
) -> xr.Dataset:
    variables, coords = dict(rest.data_vars.variables), dict(rest.coords.variables)
    for (name, (dims, attrs, is_coord)), values in zip(forms.items(), arrays, strict=True):
        (coords if is_coord else variables)[name] = xr.Variable(dims, values, attrs)
    return xr.Dataset({name: variables[name] for name in order}, coords, rest.attrs)
