"""A MATLAB workspace: which of its arrays belong to a table."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from fatrack._files import MAX_UNPACKED, load_arrays
from fatrack.errors import InputError
from fatrack.io.tables.fields import role_of, short_names
from fatrack.io.tables.options import ReadOptions

_SECONDS = 120


class Workspace(NamedTuple):
    """A struct's field is called `struct.field`."""

    arrays: dict[str, NDArray[Any]]
    unread: dict[str, str]
    """What kind of value each of the others is."""

    def columns(self, options: ReadOptions) -> dict[str, NDArray[Any]]:
        """The arrays, less the text and the other structs' fields that cannot be of the table."""
        named = {str(name) for name in options.columns.values()}
        clocks = {
            path: array.size
            for path, array in self.arrays.items()
            if path in named or role_of(path) in ("time", "frame")
        }
        clock = max(clocks, key=lambda path: (path in named, clocks[path]), default=None)
        rows = (
            max((a.size for a in self.arrays.values()), default=0)
            if clock is None
            else clocks[clock]
        )
        owner = None if clock is None else _struct(clock)

        def belongs(path: str, array: NDArray[Any]) -> bool:
            if rows in array.shape or array.size == rows:
                return True
            # An odd length beside the times is for the caller to refuse.
            is_beside = _struct(path) == (owner or "") or (owner is None and array.size > 1)
            return is_beside and array.dtype.kind != "U"

        kept = {path: array for path, array in self.arrays.items() if belongs(path, array)}
        return short_names(kept, named)


def _struct(path: str) -> str:
    return path.rpartition(".")[0]


def is_matlab(data: bytes) -> bool:
    return data.startswith((b"MATLAB 5", b"MATLAB 7", b"\x89HDF")) and b"\0" in data[:1024]


def read_workspace(data: bytes) -> Workspace:
    """In a process of its own, since a damaged file can crash or hang SciPy's and HDF5's
    parsers."""
    script = Path(__file__).with_name("matlab_parser.py")
    # A host program may have put its packages on the path itself.
    path = os.pathsep.join(entry for entry in sys.path if entry and isinstance(entry, str))
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(script), str(MAX_UNPACKED)],
            input=data,
            capture_output=True,
            timeout=_SECONDS,
            env=os.environ | {"PYTHONPATH": path},
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"it was not read as a MATLAB file in {_SECONDS} s") from None
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().splitlines() or ["it is damaged"]
        raise InputError(f"it cannot be read as a MATLAB file: {reason[-1]}")
    found = load_arrays(done.stdout, "it")
    unread = {name: str(a) for name, a in found.items() if a.dtype.kind == "U" and not a.ndim}
    return Workspace({name: found[name] for name in found if name not in unread}, unread)
