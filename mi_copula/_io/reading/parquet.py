"""Parquet files, which may unpack to a million times their size."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._base.memory import memory_limit

# A value is held by Arrow and then by pandas. Text and decimals also become Python objects.
_COPIES, _WORD, _OBJECT = 2, 8, 24
_BATCH_ROWS, _BATCH_BYTES = 2**16, 2**27


def read_parquet(file: Path) -> pd.DataFrame:
    """The table. Raises MemoryError, before unpacking it, if it would not fit."""
    import pyarrow as pa

    try:
        room = memory_limit()
        for size in _sizes(file):
            if (room := room - _COPIES * size) < 0:
                raise MemoryError
        return pd.read_parquet(file)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"Cannot read {file} as a Parquet file: {error}") from error


def _sizes(file: Path) -> Iterator[int]:
    """The bytes of the unpacked table, part by part, so that the caller can stop early."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    about = pq.read_metadata(file)
    schema = about.schema
    categories = {f.name for f in schema.to_arrow_schema() if pa.types.is_dictionary(f.type)}
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    texts = {}
    for k in range(about.num_columns):
        column, chunks = schema.column(k), [group.column(k) for group in groups]
        is_text = column.physical_type == "BYTE_ARRAY" and column.path not in categories
        width = _OBJECT if is_text else max(_WORD, column.length or 0)
        yield sum(max(c.num_values * width, c.total_uncompressed_size) for c in chunks)
        if is_text and chunks:
            texts[column.path] = chunks
    # The metadata do not say how often a long text is repeated, so it has to be counted.
    for path, chunks in texts.items():
        coded, rows = [path], _BATCH_ROWS
        if any(name.startswith("DELTA") for chunk in chunks for name in chunk.encodings):
            longest = max(chunk.total_uncompressed_size for chunk in chunks)
            coded, rows = [], min(rows, _BATCH_BYTES // (longest + 1) + 8)
        with pq.ParquetFile(file, metadata=about, read_dictionary=coded) as opened:
            # Arrow cannot join the dictionaries of a nested column across row groups.
            for k in range(len(groups)):
                for batch in opened.iter_batches(rows, [k], [path], use_threads=False):
                    yield sum(map(_text_bytes, batch.columns))


def _text_bytes(array: Any) -> int:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(array.type):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    return _text_bytes(array.values) if hasattr(array, "values") else array.nbytes
