"""Range profiles from .npz, .npy and .mat files, and from Acconeer's and XeThru's files."""

from collections.abc import Iterable

import numpy as np

from fatrack._arrays import RealArray, as_finite, check_number, check_positive
from fatrack._files import PathLike, as_path, read_bytes
from fatrack.data.profiles import Profiles
from fatrack.errors import InputError
from fatrack.formats.acconeer import read_session
from fatrack.formats.kinds import kind_of, refuse_logs
from fatrack.formats.tables.arrays import Arrays, named_arrays, unpacked
from fatrack.formats.tables.headers import UNITS, interpret, listing
from fatrack.formats.tables.table import naming
from fatrack.formats.xethru import read_baseband


def read_profiles(
    path: PathLike,
    *,
    variable: str | None = None,
    scan_period: float | None = None,
    bin_size: float | None = None,
    first_range: float = 0.0,
    transpose: bool = False,
    session: int | None = None,
) -> Profiles:
    """Read a complex matrix of scans by bins, with its `time` and `range` vectors.

    `scan_period`, or `bin_size` and `first_range`, stand in for a vector. The vectors' lengths show
    which way round the matrix is; failing that, `transpose` says that its rows are the bins.
    An Acconeer A121 file gives each frame's mean sweep, of its longest `session` unless that is
    given. A XeThru baseband file needs `scan_period`.

        read_profiles("scans.npy", scan_period=0.05, bin_size=0.01)  # s, m
    """
    kind = kind_of(as_path(path))
    with naming(path):
        if kind == "hdf5" and (found := read_session(as_path(path), session)):
            return found.profiles()
        refuse_session(session)
        if kind == "xethru":
            return read_baseband(as_path(path), scan_period)
    refuse_logs(path, kind, "range profiles")
    data = read_bytes(path)
    with naming(path):
        arrays = named_arrays(unpacked(data))
        if arrays is None:
            raise InputError(
                "range profiles must be in an .npz, .npy or .mat file; a raw capture needs --radar"
            )
        iq = _matrix(arrays, variable)
        time = None if scan_period is not None else _vector(arrays, "time", "--scan-period")
        distance = None if bin_size is not None else _vector(arrays, "range", "--bin-size")
        misfit = (time is not None and len(time) != len(iq)) or (
            distance is not None and len(distance) != iq.shape[1]
        )
        iq = iq.T if transpose or misfit else iq
        if time is None:
            time = np.arange(len(iq), dtype=np.float64) * check_positive(scan_period, "scan_period")
        if distance is None:
            distance = check_number(first_range, "first_range") + np.arange(
                iq.shape[1]
            ) * check_positive(bin_size, "bin_size")
        return Profiles(iq, time, distance)


def refuse_session(session: int | None) -> None:
    if session is not None:
        raise InputError("it is no Acconeer file, and so has no sessions; omit --session")


def names_times(names: Iterable[str]) -> bool:
    """Whether arrays of these names could be a table's columns."""
    return any(interpret(name).role in ("time", "date", "second", "frame") for name in names)


def _matrix(arrays: Arrays, variable: str | None) -> np.ndarray:
    names = [name for name, array in arrays.items() if array.ndim == 2 and array.dtype.kind == "c"]
    if variable is not None:
        names = [name for name in names if name == variable]
    elif len(names) > 1:
        names = [name for name in names if name.lower() == "iq"] or names
    if len(names) != 1:
        held = listing(
            [f"{name} {array.dtype}{list(array.shape)}" for name, array in arrays.items()]
        )
        raise InputError(
            f"it must hold one complex matrix, or --variable must name one; it holds {held}"
        )
    return arrays[names[0]]


def _vector(arrays: Arrays, role: str, flag: str) -> RealArray:
    for name, array in arrays.items():
        meaning = interpret(role if name.lower() == f"{role}s" else name)
        if meaning.role == role and (meaning.unit is None or meaning.unit in UNITS[role]):
            return as_finite(array, name).ravel() / (
                UNITS[role][meaning.unit] if meaning.unit else 1
            )
    raise InputError(f"it has no {role} vector; give {flag}")
