"""Binary files of named arrays: NumPy's and MATLAB's."""

import gzip
import io
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import NDArray

from fatrack._files import check_unpacked_size, load_array, load_arrays, parsing
from fatrack.errors import InputError
from fatrack.formats.tables.dialect import MAX_COLUMNS
from fatrack.formats.tables.fields import short_names
from fatrack.formats.tables.headers import interpret
from fatrack.formats.tables.matlab import is_matlab, read_workspace

Arrays: TypeAlias = dict[str, NDArray[Any]]


def unpacked(data: bytes) -> bytes:
    """A gzip file's content; any other file as it is."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    with parsing("it", "gzip"):
        size = 0
        with gzip.open(io.BytesIO(data)) as stream:
            while block := stream.read(1 << 22):  # counted first, so that a refusal takes no memory
                check_unpacked_size(size := size + len(block), "it")
        return gzip.decompress(data)


def named_arrays(data: bytes) -> Arrays | None:
    """The file's arrays, or None if it is not such a file. The content decides, not the name."""
    if data.startswith(b"\x93NUMPY"):
        array = load_array(data, "it")
        return (
            {name: array[name] for name in array.dtype.names} if array.dtype.names else {"": array}
        )
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0")):
        if not data.startswith(b"PK") or not (arrays := load_arrays(data, "it")):
            raise InputError(
                "it is an archive with no arrays, or a workbook of another kind than .xlsx; "
                "save the table as CSV or .xlsx"
            )
        return arrays
    return short_names(read_workspace(data).arrays) if is_matlab(data) else None


def arrays_frame(arrays: Arrays) -> pd.DataFrame:
    """Vectors become columns. A `position` matrix gives x, y and z; a lone matrix, numbered
    ones."""
    arrays = {
        name: array
        for name, array in arrays.items()
        if array.dtype.kind in "fiucUMm" and array.ndim
    }
    vectors = {
        name: array.ravel()
        for name, array in arrays.items()
        if array.size == max(array.shape) or not array.size
    }
    lengths = {name: len(vector) for name, vector in vectors.items() if interpret(name).role}
    if max(lengths.values(), default=0) > 1:
        # A saved workspace may hold a loop's counter i. Any other scalar was meant for something.
        lengths = {name: n for name, n in lengths.items() if n > 1 or name != "i" or "q" in lengths}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(
            f"its arrays differ in length: {sizes}. If they are range profiles, run fatrack detect"
        )
    length = max(lengths.values() or map(len, vectors.values()), default=None)
    columns = {name or "iq": vector for name, vector in vectors.items() if len(vector) == length}
    for name, array in arrays.items():
        if name in vectors or array.ndim != 2:
            continue
        table = array if length in (None, len(array)) else array.T
        meaning = interpret(name)
        if meaning.role == "range" and len(table) == length and table.shape[1] <= 3:
            unit = f" [{meaning.unit}]" if meaning.unit else ""
            columns |= {axis + unit: values for axis, values in zip("xyz", table.T, strict=False)}
        elif meaning.role == "iq" and table.shape == (length, 2) and array.dtype.kind in "fiu":
            columns |= {"i": table[:, 0], "q": table[:, 1]}
        elif meaning.role == "iq":
            raise InputError(
                f"{name} has shape {array.shape}; for range profiles, run fatrack detect"
            )
        elif len(arrays) == 1 and table.shape[1] <= MAX_COLUMNS:
            columns |= {str(k + 1): values for k, values in enumerate(table.T)}
    with parsing("it", "a table"):
        return pd.DataFrame(
            {
                name: values.astype(values.dtype.newbyteorder("="))
                for name, values in columns.items()
            }
        )
