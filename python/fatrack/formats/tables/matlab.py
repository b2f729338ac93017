"""A MATLAB workspace: which of its arrays belong to a table."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from fatrack._files import MAX_UNPACKED, load_arrays
from fatrack.errors import InputError
from fatrack.formats.tables.fields import field_of, role_of, short_names
from fatrack.formats.tables.headers import listing
from fatrack.formats.tables.options import ReadOptions

_SECONDS = 120


class Workspace(NamedTuple):
    """A struct's field is called `struct.field`."""

    arrays: dict[str, NDArray[Any]]
    unread: dict[str, str]
    """What kind of value each of the others is."""

    def columns(self, options: ReadOptions) -> dict[str, NDArray[Any]]:
        """The arrays, less the text and the other structs' fields that cannot be of the table."""
        named = {str(name) for name in options.columns.values()}
        clock = self._clock(named)
        if clock is None:  # a series needs no times
            rows = max((array.size for array in self.arrays.values()), default=0)
            own = {p for p, array in self.arrays.items() if array.size > 1 or not _struct(p)}
        else:
            rows = self.arrays[clock].size
            own = {path for path in self.arrays if _struct(path) == _struct(clock)}
        fields = set(map(field_of, own))

        def belongs(path: str, array: NDArray[Any]) -> bool:
            fits = rows in array.shape or array.size == rows
            if path in own:  # an odd length is for the caller to refuse
                return fits or array.dtype.kind != "U"
            return fits and (path in named or field_of(path) not in fields)

        kept = {path: array for path, array in self.arrays.items() if belongs(path, array)}
        return short_names(kept, named)

    def _clock(self, named: set[str]) -> str | None:
        """The times or frames, which show where the table is. Plain variables come first."""
        ranks = {
            path: (path in named, array.size > 1, not _struct(path), role_of(path) == "time")
            for path, array in self.arrays.items()
            if role_of(path) in ("time", "frame") or (path in named and array.size > 1)
        }
        best = [path for path, rank in ranks.items() if rank == max(ranks.values())]
        if len(set(map(_struct, best))) > 1 and not named.issuperset(best):
            raise InputError(
                f"{listing(best)} could each be the time; choose one with --column time={best[0]}"
            )
        return max(best, key=lambda path: self.arrays[path].size, default=None)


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
