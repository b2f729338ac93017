"""A Parquet file as a DataFrame of plain columns."""

import io
from typing import Any

import numpy as np
import pandas as pd

from fatrack._files import MAX_UNPACKED, check_unpacked_size, parsing
from fatrack.errors import InputError
from fatrack.formats.tables.fields import component_names, short_names

_BATCH_ROWS = 1 << 16


def parquet_frame(data: bytes) -> pd.DataFrame:
    try:
        import pyarrow.parquet as parquet
    except ImportError:
        raise InputError("reading Parquet needs pyarrow: pip install pyarrow") from None
    with parsing("it", "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        _check_size(data, file.metadata)
        table = file.read()
        columns = [
            column
            for name, cells in zip(table.column_names, table.columns, strict=True)
            for column in _columns(name, cells)
        ]
        frame = pd.DataFrame(dict(enumerate(cells for _, cells in columns)), copy=False)
        frame.columns = pd.Index([name for name, _ in columns])
        # pandas keeps an evenly spaced index in the metadata alone.
        for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):
            if isinstance(index, dict) and index["name"] is not None:
                counted = index["start"] + index["step"] * np.arange(len(frame))
                frame.index = pd.Index(counted, name=index["name"])
        return frame.drop(columns="__index_level_0__", errors="ignore")


def _check_size(data: bytes, about: Any) -> None:
    """The metadata gives encoded sizes, and a value that repeats is encoded once."""
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    chunks = [[group.column(k) for group in groups] for k in range(about.num_columns)]
    check_unpacked_size(sum(group.total_byte_size for group in groups), "it")
    size = sum(
        max(8, about.schema.column(k).length or 0) * max(chunk.num_values, group.num_rows)
        for k, column in enumerate(chunks)
        for chunk, group in zip(column, groups, strict=True)
    )
    check_unpacked_size(size, "it")
    for column in chunks:
        for group, chunk in enumerate(column):
            if chunk.physical_type == "BYTE_ARRAY":
                size = _add_text_size(size, data, about, group, chunk)


def _add_text_size(size: int, data: bytes, about: Any, group: int, chunk: Any) -> int:
    """Counts one chunk's strings without spelling them all out."""
    import pyarrow as pa
    import pyarrow.compute as compute
    import pyarrow.parquet as parquet

    path = chunk.path_in_schema
    if "DELTA_BYTE_ARRAY" in chunk.encodings:
        # It cannot be read as a dictionary, but no string is longer than its chunk.
        coded, rows = None, MAX_UNPACKED // 4 // max(chunk.total_uncompressed_size, 1)
    elif any("DICTIONARY" in encoding for encoding in chunk.encodings):
        coded, rows = [path], _BATCH_ROWS
    else:
        check_unpacked_size(size := size + int(chunk.total_uncompressed_size), "it")
        return size
    file = parquet.ParquetFile(io.BytesIO(data), metadata=about, read_dictionary=coded)
    for batch in file.iter_batches(min(max(rows, 1), _BATCH_ROWS), [group], [path]):
        pending = list(batch.columns)
        while pending:
            cells = pending.pop()
            if pa.types.is_map(cells.type):
                pending += [cells.keys, cells.items]
            elif pa.types.is_struct(cells.type):
                pending += cells.flatten()
            elif pa.types.is_nested(cells.type):
                pending.append(cells.flatten())
            elif pa.types.is_dictionary(cells.type):
                lengths = compute.binary_length(cells.dictionary).take(cells.indices)
                size += compute.sum(lengths).as_py() or 0
            else:
                size += cells.nbytes
        check_unpacked_size(size, "it")
    return size


def _columns(name: str, cells: Any) -> list[tuple[str, "pd.Series[Any]"]]:
    import pyarrow as pa

    kind = cells.type
    if pa.types.is_struct(kind):
        fields = {
            f"{name}.{inner}": series
            for field, values in zip(kind, cells.flatten(), strict=True)
            for inner, series in _columns(field.name, values)
        }
        return list(short_names(fields).items())
    is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind)
    if (is_list or pa.types.is_fixed_size_list(kind)) and (parts := _components(name, cells)):
        return parts
    if pa.types.is_dictionary(kind):
        cells = cells.cast(kind := kind.value_type)
    if pa.types.is_integer(kind) and cells.null_count:  # as floats, they would lose digits
        whole = pd.UInt64Dtype() if kind == pa.uint64() else pd.Int64Dtype()
        return [(name, cells.to_pandas(types_mapper=lambda _: whole))]
    return [(name, cells.to_pandas())]


def _components(name: str, cells: Any) -> list[tuple[str, "pd.Series[Any]"]]:
    """A position's axes, or I and Q. An empty list is a missing value."""
    import pyarrow.compute as compute

    sizes = compute.list_value_length(cells).fill_null(0).to_numpy()
    size = int(sizes.max(initial=0))
    names = component_names(name, size)
    if names is None or not np.isin(sizes, (0, size)).all():
        return []
    values = compute.list_flatten(cells).to_numpy()
    if values.dtype.kind not in "fiu":
        return []
    matrix = np.full((len(sizes), size), np.nan)
    matrix[sizes > 0] = values.reshape(-1, size)
    return [(part, pd.Series(column)) for part, column in zip(names, matrix.T, strict=True)]
