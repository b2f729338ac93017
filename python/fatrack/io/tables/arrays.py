"""Binary files of named arrays: NumPy's, MATLAB's and Parquet."""

import gzip
import io
import subprocess
import sys
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import NDArray

from fatrack._files import MAX_UNPACKED, check_unpacked_size, load_array, load_arrays, parsing
from fatrack.errors import InputError
from fatrack.io.tables.dialect import MAX_COLUMNS
from fatrack.io.tables.headers import interpret

Arrays: TypeAlias = dict[str, NDArray[Any]]
_MATLAB_SECONDS = 120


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
            raise InputError("it is a workbook or archive with no arrays; save the table as CSV")
        return arrays
    if data.startswith((b"MATLAB 5", b"MATLAB 7", b"\x89HDF")) and b"\0" in data[:1024]:
        return _matlab(data)
    return None


def _matlab(data: bytes) -> Arrays:
    """In a process of its own, since a damaged file can crash or hang SciPy's and HDF5's
    parsers."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("matlab.py")), str(MAX_UNPACKED)]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=_MATLAB_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(f"it was not read as a MATLAB file in {_MATLAB_SECONDS} s") from None
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().splitlines() or ["it is damaged"]
        raise InputError(f"it cannot be read as a MATLAB file: {reason[-1]}")
    return load_arrays(done.stdout, "it")


def parquet_frame(data: bytes) -> pd.DataFrame:
    try:
        import pyarrow.parquet as parquet
    except ImportError:
        raise InputError("reading Parquet needs pyarrow: pip install pyarrow") from None
    with parsing("it", "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        check_unpacked_size(max(stored, 8 * about.num_rows * about.num_columns), "it")
        frame: pd.DataFrame = file.read().to_pandas()
        return frame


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
