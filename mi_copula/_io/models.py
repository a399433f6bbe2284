"""A fitted model as plain arrays and JSON. `docs/stack.md` describes the format.

The names of the classes below, and of their fields, are part of that format. To change one,
raise the format version and convert the older tree in `unpack_model`.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._copula.categories import NominalMargin, OrdinalMargin
from mi_copula._copula.fixed import DistributionMargin, EmpiricalMargin, NormalMargin
from mi_copula._copula.flexible import FlexibleMargin
from mi_copula._copula.grid import Grid
from mi_copula._copula.margin import ShapePrior
from mi_copula._data.coding import LabelCoding, NumberCoding, TimeCoding
from mi_copula._data.complete import complete
from mi_copula._data.labels import from_json, to_json
from mi_copula._data.panel import Panel
from mi_copula._data.roles import Roles
from mi_copula._data.schema import Column, Schema
from mi_copula._data.stack import ATTRIBUTE, FORMAT_VERSION, build_stack
from mi_copula._errors import DataError
from mi_copula._imputation.fitted import Fitted, Settings, Unsaved
from mi_copula._inference.convergence import Convergence
from mi_copula._inference.draws import Draws
from mi_copula._inference.gibbs import GibbsPosterior
from mi_copula._inference.margins import scipy_family
from mi_copula._inference.posterior import NutsPosterior, Posterior
from mi_copula._inference.predictors import Crossing, Predictor
from mi_copula._inference.regression import Hyperparameters
from mi_copula._inference.specification import Response, Specification
from mi_copula._inference.sweep import State
from mi_copula._support import Support
from mi_copula._version import __version__

_CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        *(Fitted, Settings, Unsaved, Roles, Panel, Schema, Column, Support),
        *(NumberCoding, TimeCoding, LabelCoding, Specification, Predictor, Response, Crossing),
        *(FlexibleMargin, Grid, ShapePrior, OrdinalMargin, NominalMargin),
        *(NormalMargin, EmpiricalMargin, DistributionMargin),
        *(Posterior, GibbsPosterior, NutsPosterior, Draws, Convergence, State, Hyperparameters),
    )
}


def pack_model(fitted: Fitted) -> xr.Dataset:
    """The model as a Dataset: its `tree`, and the `bytes` of the arrays that the tree points to."""
    settings, posterior = fitted.settings, fitted.posterior
    if isinstance(posterior, NutsPosterior):
        sampler = {key: _storable(value) for key, value in settings.sampler.items()}
        settings = replace(settings, rho=_storable(settings.rho), sampler=sampler)
        posterior = replace(posterior, model=None)
    packer = _Packer()
    tree = packer.pack(replace(fitted, settings=settings, posterior=posterior, companions={}))
    text = json.dumps({"root": tree, "objects": packer.objects}).encode()
    record = {"format_version": FORMAT_VERSION, "kind": "model", "version": __version__}
    parts = {"tree": text, "bytes": bytes(packer.data)}
    return xr.Dataset(
        {name: (f"{name}_place", np.frombuffer(part, np.uint8)) for name, part in parts.items()},
        attrs={ATTRIBUTE: json.dumps(record)},
    )


def _storable(value: Any) -> Any:
    try:
        _Packer().pack(value)
    except DataError:
        return Unsaved(str(value))
    return value


class _Packer:
    """Turns values into JSON. An object that occurs twice is stored once."""

    def __init__(self) -> None:
        self.objects: list[Any] = []
        self.data = bytearray()
        self._seen: dict[int, tuple[int, Any]] = {}

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | pd.DataFrame) or type(value) in _CLASSES.values():
            if id(value) not in self._seen:
                self.objects.append(self._object(value))
                self._seen[id(value)] = len(self.objects) - 1, value
            return {"object": self._seen[id(value)][0]}
        if isinstance(value, np.datetime64 | np.timedelta64):
            return {"scalar": self.pack(np.array([value]))}
        if isinstance(value, Mapping):
            return {"dict": self.pack(list(value.items()))}
        if isinstance(value, tuple | list):
            return {"tuple" if isinstance(value, tuple) else "list": [*map(self.pack, value)]}
        if hasattr(value, "isf"):
            family = getattr(value, "dist", value)
            if type(scipy_family(family.name)) is not type(family):
                raise DataError("A model can be saved only with the distributions of scipy.stats.")
            frozen = (value.args, value.kwds) if family is not value else None
            return {"distribution": self.pack((family.name, frozen))}
        return to_json(value)

    def _object(self, value: Any) -> dict[str, Any]:
        if isinstance(value, pd.DataFrame):
            stack = build_stack(value, {}, 1, {})
            groups = stack.data_vars, stack.coords
            parts = [{name: (v.dims, v.values) for name, v in group.items()} for group in groups]
            return {"frame": self.pack([*parts, stack.attrs])}
        if not isinstance(value, np.ndarray):
            names = [f.name for f in fields(value)] if is_dataclass(value) else value._fields
            values = {name: self.pack(getattr(value, name)) for name in names}
            return {"class": type(value).__name__, "fields": values}
        if value.dtype == object:
            return {"cells": [to_json(cell) for cell in value]}
        start = len(self.data)
        self.data += value.tobytes()
        return {"dtype": value.dtype.str, "shape": value.shape, "span": [start, len(self.data)]}


def unpack_model(stored: xr.Dataset) -> Fitted:
    """Undo `pack_model`. Only the classes listed above, and SciPy's distributions, are built."""
    tree, data = json.loads(stored["tree"].values.tobytes()), stored["bytes"].values
    objects: list[Any] = []

    def unpack(node: Any) -> Any:
        match node:
            case {"object": place}:
                return objects[place]
            case {"scalar": array}:
                return unpack(array)[0]
            case {"dict": items}:
                return dict(unpack(items))
            case {"tuple": items}:
                return tuple(map(unpack, items))
            case {"list": items}:
                return list(map(unpack, items))
            case {"distribution": pair}:
                name, frozen = unpack(pair)
                family = scipy_family(name)
                return family(*frozen[0], **frozen[1]) if frozen else family
            case {"frame": parts}:
                return complete(xr.Dataset(*unpack(parts)), 0)
            case {"class": name, "fields": values}:
                return _CLASSES[name](**{key: unpack(value) for key, value in values.items()})
            case {"cells": cells}:
                return np.fromiter(map(from_json, cells), object, len(cells))
            case {"dtype": dtype, "shape": shape, "span": [start, stop]}:
                return data[start:stop].copy().view(dtype).reshape(shape)
        return from_json(node)

    for node in tree["objects"]:
        objects.append(unpack(node))
    return unpack(tree["root"])
