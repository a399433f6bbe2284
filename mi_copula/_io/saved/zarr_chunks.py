"""Read a Zarr store's chunks, and notice those that are lost or cut short.

Zarr reads an absent chunk as zeros. `save` writes every chunk, with a checksum. A store without
checksums may leave out chunks that hold only zeros, so there the stack's record has to tell.
"""

import json
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import xarray as xr

from mi_copula._base.arrays import Array
from mi_copula._base.errors import DataError

Chunk = tuple[int, ...]
# The bytes of a Blosc header that give the length of the whole chunk.
_BLOSC_LENGTH = slice(12, 16)


@dataclass(frozen=True)
class Chunks:
    """The files of one variable."""

    folder: Path
    variable: xr.Variable
    """Not yet read."""
    compressor: dict[str, Any]
    sizes: tuple[int, ...]
    absent: frozenset[Chunk]
    """When the store was opened."""

    @classmethod
    def find(cls, folder: Path, variable: xr.Variable, layout: dict[str, Any]) -> "Chunks":
        """Look for the files that the variable's Zarr metadata, `layout`, call for."""
        sizes = tuple(layout["chunks"])[: variable.ndim]
        counts = [-(-length // size) for length, size in zip(variable.shape, sizes, strict=True)]
        absent = frozenset(k for k in np.ndindex(*counts) if not _file(folder, k).is_file())
        chunks = cls(folder, variable, layout["compressor"] or {}, sizes, absent)
        if absent and chunks.compressor.get("checksum"):
            raise chunks.damage(min(absent), "is lost")
        return chunks

    def damage(self, chunk: Chunk, what: str) -> DataError:
        """The error for a chunk."""
        return DataError(
            f"{self.folder.parent} is damaged: the chunk {_file(self.folder, chunk).name} of "
            f"{unquote(self.folder.name)!r} {what}. Copy or save the stack again."
        )

    def span(self, chunk: Chunk) -> tuple[slice, ...]:
        """The part of the variable that a chunk holds."""
        return tuple(slice(k * n, (k + 1) * n) for k, n in zip(chunk, self.sizes, strict=True))

    def read(self, block_id: Chunk) -> Array:
        """The values of one chunk."""
        try:
            if block_id not in self.absent:
                self._check_length(_file(self.folder, block_id))
            return np.asarray(self.variable[self.span(block_id)].values, self.variable.dtype)
        except (OSError, ValueError, RuntimeError) as error:
            raise self.damage(block_id, f"cannot be read ({error})") from error

    def _check_length(self, file: Path) -> None:
        """Blosc trusts its header, and would read past the end of a short file."""
        with file.open("rb") as stream:
            header = stream.read(_BLOSC_LENGTH.stop)
        promised = int.from_bytes(header[_BLOSC_LENGTH], "little")
        short = len(header) < _BLOSC_LENGTH.stop or promised > file.stat().st_size
        if not header or (short and self.compressor.get("id") == "blosc"):
            raise OSError("it is cut short")

    def lazily(self) -> xr.Variable:
        """The variable, backed by Dask unless it is an index."""
        import dask.array

        variable = self.variable
        if not variable.size:
            return variable.compute()
        if not variable.ndim:
            return xr.Variable((), self.read(()), variable.attrs)
        if isinstance(variable, xr.IndexVariable):
            # xarray has read it already, and Dask would send all of it along with each chunk.
            for k in range(-(-variable.size // self.sizes[0])):
                self.read((k,))
            return variable.to_base_variable()
        values = dask.array.map_blocks(
            self.read,
            name=f"zarr-{secrets.token_hex(16)}",
            chunks=dask.array.core.normalize_chunks(self.sizes, variable.shape),
            dtype=variable.dtype,
            meta=np.empty((0,) * variable.ndim, variable.dtype),
        )
        return xr.Variable(variable.dims, values, variable.attrs)


def _file(folder: Path, chunk: Chunk) -> Path:
    return folder / ".".join(map(str, chunk or (0,)))


def find_chunks(store: Path, stored: xr.Dataset) -> dict[str, Chunks]:
    """The chunks of each variable of a store."""
    layouts = json.loads((store / ".zmetadata").read_text("utf-8"))["metadata"]
    return {
        str(name): Chunks.find(store / str(name), variable, layouts[f"{name}/.zarray"])
        for name, variable in stored.variables.items()
    }
