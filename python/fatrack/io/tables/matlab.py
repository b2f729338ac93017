"""A script: a MATLAB file on standard input, its numeric arrays as .npz on standard output.

Its argument is the most bytes that the file may unpack to. A struct's fields count as variables.
"""

import io
import struct
import sys
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

_COMPRESSED = 15


def _check_size(size: int) -> None:
    limit = int(sys.argv[1])
    if size > limit:
        sys.exit(f"it unpacks to more than the limit of {limit >> 20} MiB; split it")


def _measure_version_5(data: bytes) -> None:
    order = "<" if data[126:128] == b"IM" else ">"
    place, size = 128, 0
    while place + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, place)
        packed = data[place + 8 : place + 8 + length]
        place += 8 + length
        stream = zlib.decompressobj()
        while kind == _COMPRESSED and (block := stream.decompress(packed, 1 << 22)):
            _check_size(size := size + len(block))
            packed = stream.unconsumed_tail


def _fields(variables: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            yield from _fields({field: value[field].item() for field in value.dtype.names})
        elif isinstance(value, np.ndarray) and value.dtype.names:  # a struct for each row
            for field in value.dtype.names:
                if all(np.size(cell) == 1 for cell in value[field].flat):
                    yield from _fields(
                        {field: np.array([cell.item() for cell in value[field].flat])}
                    )
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiuc":
            yield name, value


def _version_5(data: bytes) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat

    _measure_version_5(data)
    stream: Any = io.BytesIO(data)
    return _fields(
        {name: value for name, value in loadmat(stream).items() if not name.startswith("__")}
    )


def _version_7_3(data: bytes) -> Iterator[tuple[str, Any]]:
    try:
        import h5py
    except ImportError:
        sys.exit("version 7.3 needs h5py: pip install h5py")
    with h5py.File(io.BytesIO(data)) as file:
        paths: list[str] = []
        file.visit(paths.append)  # follows no links, so never leaves the file
        size = 0
        for path in paths:
            item = file[path]
            if (
                path.startswith("#")
                or not isinstance(item, h5py.Dataset)
                or item.external
                or item.is_virtual
            ):
                continue
            if item.attrs.get("MATLAB_class") in (
                b"char",
                "char",
                b"string",
                b"datetime",
                b"table",
            ):
                continue
            _check_size(size := size + item.nbytes)
            values: Any = np.empty(0) if item.attrs.get("MATLAB_empty") else np.asarray(item[()])
            if values.dtype.names == ("real", "imag"):
                values = values["real"] + 1j * values["imag"]
            if values.dtype.kind in "fiuc":
                yield path.rsplit("/", 1)[-1], values.T  # MATLAB stores columns first


def main() -> None:
    data = sys.stdin.buffer.read()
    is_hdf = b"\x89HDF" in (data[:4], data[512:516])
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        for name, values in _version_7_3(data) if is_hdf else _version_5(data):
            if f"{name}.npy" in archive.namelist():
                sys.exit(f"it holds more than one array called {name}")
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)
    sys.stdout.buffer.write(output.getbuffer())


if __name__ == "__main__":
    main()
