"""A script: a MATLAB file on standard input, its arrays as .npz on standard output.

Its argument is the most bytes that the file may unpack to. A struct's field is called
`struct.field`. A value that cannot be read becomes a string, of no dimension, that says what it is.
"""

import io
import math
import struct
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

Named: TypeAlias = Iterator[tuple[str, Any]]

_HEADER = 128
_COMPRESSED = 15
_UNPAIRED = "struct or cell array that lacks one plain value for each row"


class _Budget:
    def __init__(self) -> None:
        self._limit = self._left = int(sys.argv[1])

    def spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            sys.exit(f"it unpacks to more than the limit of {self._limit >> 20} MiB; split it")


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _column(cells: list[Any], budget: _Budget) -> Any:
    """A row for each cell. An empty cell is a missing value."""
    if not all(isinstance(cell, np.ndarray) for cell in cells):
        return _UNPAIRED
    filled = [cell for cell in cells if cell.size]
    kinds = {cell.dtype.kind for cell in filled}
    if kinds == {"U"} and all(cell.size == 1 for cell in filled):
        budget.spend(len(cells) * max(cell.itemsize for cell in filled))
        return np.array([cell.item() if cell.size else "" for cell in cells])
    sizes = {cell.size for cell in filled} or {1}
    if len(sizes) > 1 or not kinds <= set("fiuc"):
        return _UNPAIRED
    gap = np.full(sizes.pop(), np.nan)
    budget.spend(len(cells) * gap.nbytes)
    rows = [cell.ravel("F") if cell.size else gap for cell in cells]
    return np.array(rows).reshape(len(cells), len(gap))


def _leaves(name: str, value: Any, budget: _Budget) -> Named:
    """Of a value as SciPy gives it."""
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque):
        names = value.dtype.names or ()
        kind = next((value[key].flat[0] for key in ("s2", "_Class") if key in names), "object")
        # Before SciPy 1.18, such a variable is called None, and holds its own name.
        yield _text(value["s0"].flat[0]) if name == "None" else name, _text(kind)
    elif isinstance(value, MatlabFunction | MatlabObject):
        yield name, "object"
    elif not isinstance(value, np.ndarray):
        yield name, "sparse matrix"
    elif value.dtype.names:
        for field in value.dtype.names:
            cells = list(value[field].ravel("F"))
            if len(cells) == 1:
                yield from _leaves(f"{name}.{field}", cells[0], budget)
            else:
                yield from _rows(f"{name}.{field}", cells, budget)
    elif value.dtype.kind == "O":
        yield from _rows(name, list(value.ravel("F")), budget)
    elif value.dtype.kind in "fiuc":
        yield name, value


def _rows(name: str, cells: list[Any], budget: _Budget) -> Named:
    """Of the entries of a cell array, or of one field of a struct array."""
    forms = {getattr(getattr(cell, "dtype", None), "names", None) for cell in cells}
    if len(forms) == 1 and (fields := forms.pop()) and all(_is_one_struct(c) for c in cells):
        for field in fields:
            yield from _rows(f"{name}.{field}", [cell[field].item() for cell in cells], budget)
        return
    column = _column(cells, budget)
    # Two ranges in each entry are a scan's detections, and must not pass for x and y.
    field = name.rpartition(".")[2].lower()
    is_wide = np.ndim(column) == 2 and column.shape[1] > 1 and column.dtype.kind != "c"
    yield name, _UNPAIRED if is_wide and "pos" not in field and field != "iq" else column


def _is_one_struct(cell: Any) -> bool:
    return type(cell) is np.ndarray and cell.size == 1


def _version_5(data: bytes, budget: _Budget) -> Named:
    """A variable at a time, since SciPy lets objects overwrite each other."""
    from scipy.io import loadmat

    order = "<" if data[126:_HEADER] == b"IM" else ">"
    elements, place = [], _HEADER
    while place < len(data):
        if place + 8 > len(data):
            sys.exit("it is cut short")
        kind, length = struct.unpack_from(f"{order}II", data, place)
        elements.append(slice(place, place := place + 8 + length))
        packed, stream = data[elements[-1]][8:], zlib.decompressobj()
        while kind == _COMPRESSED and (block := stream.decompress(packed, 1 << 22)):
            budget.spend(len(block))
            packed = stream.unconsumed_tail
    for element in elements:
        alone: Any = io.BytesIO(data[:_HEADER] + data[element])
        for name, value in loadmat(alone).items():
            if not name.startswith("__"):
                yield from _leaves(name, value, budget)


class _Version73:
    """Reads HDF5 into the values that SciPy gives for older versions. It never leaves the file."""

    def __init__(self, file: Any, budget: _Budget) -> None:
        self._file = file
        self._budget = budget

    def members(self, group: Any) -> Iterable[str]:
        import h5py

        return [
            name
            for name in group
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
        ]

    def leaves(self, name: str, item: Any) -> Named:
        if (kind := self._unreadable(item)) is not None:
            yield name, kind
        elif hasattr(item, "keys"):
            for field in self.members(item):
                yield from self.leaves(f"{name}.{field}", item[field])
        elif (values := self._values(item)).dtype.kind == "O":
            cells = [self._cell(self._file[reference]) for reference in values.ravel("F")]
            yield from _rows(name, cells, self._budget)
        elif values.dtype.kind in "fiuc":
            yield name, values

    def _unreadable(self, item: Any) -> str | None:
        kind = _text(item.attrs.get("MATLAB_class", "object"))
        if "MATLAB_sparse" in item.attrs:
            return "sparse matrix"
        # An object's numbers are only its place in a table elsewhere.
        if "MATLAB_object_decode" in item.attrs or kind in ("string", "datetime", "table"):
            return kind
        if hasattr(item, "keys"):
            return None
        return "link" if not hasattr(item, "shape") or item.external or item.is_virtual else None

    def _values(self, item: Any) -> Any:
        import h5py

        if item.attrs.get("MATLAB_empty"):
            return np.empty(0)
        self._budget.spend(item.nbytes)
        if item.dtype.kind == "O" and h5py.check_ref_dtype(item.dtype) is None:
            return np.array("")
        values: Any = np.asarray(item[()]).T  # MATLAB stores columns first
        if values.dtype.names == ("real", "imag"):
            return values["real"] + 1j * values["imag"]
        if _text(item.attrs.get("MATLAB_class")) == "char":
            lines = values.astype("<u2").reshape(-1, math.prod(values.shape[1:]))
            return np.array([line.tobytes().decode("utf-16-le", "replace") for line in lines])
        return values

    def _cell(self, item: Any) -> Any:
        if self._unreadable(item) is not None:
            return None
        if not hasattr(item, "keys"):
            return self._values(item)
        fields = list(self.members(item))
        cell = np.empty(1, [(field, object) for field in fields])
        for field in fields:
            cell[field][0] = self._cell(item[field])
        return cell


def _version_7_3(data: bytes, budget: _Budget) -> Named:
    try:
        import h5py
    except ImportError:
        sys.exit("version 7.3 needs h5py: pip install h5py")
    with h5py.File(io.BytesIO(data)) as file:
        reader = _Version73(file, budget)
        for name in reader.members(file):
            yield from reader.leaves(name, file[name])


def main() -> None:
    data = sys.stdin.buffer.read()
    read = _version_7_3 if b"\x89HDF" in (data[:4], data[512:516]) else _version_5
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        for name, values in dict(read(data, _Budget())).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
    sys.stdout.buffer.write(output.getbuffer())


if __name__ == "__main__":
    main()
