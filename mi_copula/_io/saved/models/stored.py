"""A model as it is stored: a description in JSON, and named arrays."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from mi_copula._base.arrays import Array
from mi_copula._base.errors import DataError, listing
from mi_copula._data.stacks.stack import ATTRIBUTE

FORMAT_VERSION = 2
# A release that changes what a key means, or adds one that cannot be ignored, names a feature.
FEATURES = frozenset(
    (
        *(
            "long",
            "quantities",
            "separate",
            "crossed_groups",
            "terms",
            "copies",
            "analysis",
            "rules",
        ),
        *(
            f"margin:{k}"
            for k in (
                "flexible",
                "ordinal",
                "nominal",
                "normal",
                "empirical",
                "scipy",
                "linear",
                "factor",
            )
        ),
        *("method:gibbs", "method:pymc", "method:plugin", "no_rows"),
        *("copula:mixture", "copula:t", "copula:frank"),
        *("clusters", "design", "low_rank"),
    )
)
_CHECKSUM = "mi_copula_checksum"


@dataclass
class Stored:
    """The contents of a file."""

    description: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, xr.Variable] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name].values

    def put(self, name: str, dims: str, values: Any) -> None:
        """Add an array. Its dimensions are given in one text, with spaces between them."""
        self.arrays[name] = xr.Variable(dims.split(), np.asarray(values))

    def put_padded(self, name: str, dims: str, parts: Sequence[Array]) -> None:
        """Add arrays of different sizes as one, padded with NaN."""
        if parts:
            padded = np.full((len(parts), *np.max([part.shape for part in parts], axis=0)), np.nan)
            for into, part in zip(padded, parts, strict=True):
                into[tuple(map(slice, part.shape))] = part
            self.put(name, dims, padded)

    def unpadded(self, name: str, place: int) -> Array:
        """Undo `put_padded` for one part."""
        part = self[name][place]
        return part[tuple(slice(index.max() + 1) for index in np.nonzero(~np.isnan(part)))].copy()

    def put_part(self, prefix: str, part: "Stored") -> dict[str, Any]:
        """Add the arrays of a `part`, under names of their own. Returns its description."""
        for name, variable in part.arrays.items():
            self.put(
                prefix + name, " ".join(f"{prefix}{k}" for k in variable.dims), variable.values
            )
        return part.description

    def part(self, prefix: str, description: dict[str, Any]) -> "Stored":
        """Undo `put_part`."""
        own = {k.removeprefix(prefix): v for k, v in self.arrays.items() if k.startswith(prefix)}
        return Stored(description, own)

    def to_dataset(self, version: str) -> xr.Dataset:
        """With the format's version, the features that a reader needs, and a checksum."""
        head = {"format_version": FORMAT_VERSION, "kind": "model", "version": version}
        text = json.dumps(
            {**head, "requires": self._features(), **self.description}, allow_nan=False
        )
        return xr.Dataset(self.arrays, attrs={ATTRIBUTE: text, _CHECKSUM: _checksum(text)})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Stored":
        """Refuse a file that this release would misread."""
        description = json.loads(text := dataset.attrs[ATTRIBUTE])
        if description["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"This model has format version {description['format_version']}, and this "
                f"release reads up to {FORMAT_VERSION}. Upgrade mi_copula."
            )
        if lacking := sorted(set(description["requires"]) - FEATURES):
            raise DataError(
                f"This model needs the feature {listing(lacking)}, which this release lacks. "
                f"Upgrade to mi_copula {description['version']} or later."
            )
        if dataset.attrs[_CHECKSUM] != _checksum(text):
            raise ValueError("its description does not match its checksum")
        return cls(description, {str(name): each for name, each in dataset.variables.items()})

    def _features(self) -> list[str]:
        about = self.description
        levels = about["clustering"]["levels"] if about["clustering"] else []
        models = about, *(level["columns"] for level in levels if level["columns"])
        kinds = {margin["kind"] for model in models for margin in model["margins"]}
        used = {
            "long": about["long"],
            "quantities": about["options"]["quantities"],
            "separate": about["options"]["separate"],
            "crossed_groups": about["crossing"],
            "terms": about["terms"],
            "analysis": about["options"]["analysis"],
            "rules": about["rules"]["members"],
            "copies": any(response["is_copy"] for response in about["responses"]),
            "clusters": about["levels"],
            "design": any(about["options"][k] for k in ("cluster", "weights", "strata")),
            "low_rank": about["dependence"]["is_low_rank"],
            "no_rows": about["table"] is None,
        }
        named = [f"method:{about['options']['method']}", *(f"margin:{k}" for k in sorted(kinds))]
        copula = about["dependence"]["copula"]
        used[f"copula:{copula}"] = copula != "gaussian"
        return named + [feature for feature, is_used in used.items() if is_used]


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"
