"""Options and small arrays as JSON."""

import functools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from mi_copula._base.arrays import Array
from mi_copula._base.errors import DataError
from mi_copula._data.labels import from_json, to_json
from mi_copula._model.margin_choice import scipy_family
from mi_copula._model.settings import Unsaved


def option_to_json(value: Any) -> Any:
    """A value as `to_json` has it, or an object for a distribution or for what was not saved."""
    if isinstance(value, Unsaved):
        return {"unsaved": value.description}
    if not hasattr(value, "isf"):
        return to_json(_without_arrays(value))
    family = getattr(value, "dist", value)
    if type(scipy_family(family.name)) is not type(family):
        raise DataError("A model can be saved only with the distributions of scipy.stats.")
    if family is value:
        return {"scipy": family.name}
    arguments, keywords = (to_json(_without_arrays(x)) for x in (value.args, value.kwds))
    return {"scipy": family.name, "arguments": arguments, "keywords": keywords}


def option_from_json(value: Any) -> Any:
    """Undo `option_to_json`."""
    if not isinstance(value, dict):
        return from_json(value)
    return Unsaved(value["unsaved"]) if "unsaved" in value else _distribution(json.dumps(value))


@functools.lru_cache(1000)
def _distribution(text: str) -> Any:
    """Cached, since visits share a margin only if they are given the same object."""
    value = json.loads(text)
    if (family := scipy_family(value["scipy"])) is None:
        raise ValueError(f"scipy.stats has no distribution {value['scipy']!r}")
    if "arguments" not in value:
        return family
    return family(*from_json(value["arguments"]), **from_json(value["keywords"]))


def _without_arrays(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_arrays(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_without_arrays, value))
    return (
        np.asarray(value).tolist()
        if getattr(value, "ndim", 0) and hasattr(value, "tolist")
        else value
    )


def array_to_json(values: Array) -> dict[str, Any]:
    """A vector of any type. Times are whole ticks of their unit."""
    cells = values.view(np.int64) if values.dtype.kind in "Mm" else values
    return {"dtype": str(values.dtype), "values": [to_json(cell) for cell in cells]}


def array_from_json(stored: dict[str, Any]) -> Array:
    """Undo `array_to_json`."""
    dtype = np.dtype(stored["dtype"])
    cells = map(from_json, stored["values"])
    return (
        np.fromiter(cells, np.int64).view(dtype)
        if dtype.kind in "Mm"
        else np.fromiter(cells, dtype)
    )


def labels_to_json(labels: Any) -> list[Any]:
    """Some labels."""
    return [to_json(label) for label in labels]


def labels_from_json(stored: list[Any]) -> tuple[Any, ...]:
    """Undo `labels_to_json`."""
    return tuple(map(from_json, stored))
