"""FMCW samples as an array in an .npy, .npz or .mat file."""

import itertools
import math
import struct
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fatrack._arrays import Samples
from fatrack._files import load_arrays, parsing, read_bytes
from fatrack.data.radar import AXES, Radar
from fatrack.errors import InputError
from fatrack.formats.kinds import reading
from fatrack.formats.tables.arrays import named_arrays

_BYTES_AT_A_TIME = 1 << 23


class Stored(NamedTuple):
    """An array that is not read until it is wanted."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    open: Callable[[], NDArray[Any]]


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    old = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    return read(stream)


def _mapped(path: Path, start: int) -> Stored:
    with path.open("rb") as stream:
        stream.seek(start)
        shape, is_fortran, dtype = _header(stream)
        offset = stream.tell()

    def mapped() -> NDArray[Any]:
        wanted, held = math.prod(shape) * dtype.itemsize, path.stat().st_size - offset
        if held < wanted:
            raise InputError(
                f"it holds {held:,} bytes, but its shape {shape} takes {wanted:,}; it was cut short"
            )
        return np.memmap(path, dtype, "r", offset, shape, "F" if is_fortran else "C")

    return Stored(shape, dtype, mapped)


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Stored:
    if member.compress_type == zipfile.ZIP_STORED:
        with path.open("rb") as stream:
            stream.seek(member.header_offset + 26)  # the lengths of the name and the extra field
            return _mapped(
                path, member.header_offset + 30 + sum(struct.unpack("<HH", stream.read(4)))
            )
    with archive.open(member) as packed:
        shape, _, dtype = _header(packed)
    kept: list[NDArray[Any]] = []

    def unpacked() -> NDArray[Any]:
        if not kept:
            kept.append(load_arrays(read_bytes(path), "it")[member.filename[:-4]])
        return kept[0]

    return Stored(shape, dtype, unpacked)


def stored_arrays(path: Path, kind: str) -> dict[str, Stored]:
    if kind == "mat":
        arrays = named_arrays(read_bytes(path)) or {}
        return {name: Stored(x.shape, x.dtype, x.view) for name, x in arrays.items()}
    with parsing("it", "a NumPy file"):
        if kind == "npy":
            return {"": _mapped(path, 0)}
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            return {member.filename[:-4]: _member(path, archive, member) for member in members}


def choose(arrays: dict[str, Stored], variable: str | None) -> Stored:
    """The named array, or the largest."""
    sizes = {
        name: math.prod(array.shape) for name, array in arrays.items() if array.dtype.kind in "fiuc"
    }
    names = [
        name
        for name, size in sizes.items()
        if (size == max(sizes.values()) if variable is None else name == variable)
    ]
    if len(names) != 1:
        held = ", ".join(f"{name} {x.dtype}{list(x.shape)}" for name, x in arrays.items())
        raise InputError(
            "it must hold one largest array of numbers, or --variable must name one; "
            f"it holds {held[:300] or 'none'}"
        )
    return arrays[names[0]]


def axes_of(shape: tuple[int, ...], radar: Radar) -> tuple[str, ...]:
    """Those of the settings; else the usual order if it fits, or the only order that does."""
    sizes = dict(zip(AXES[1:], radar.shape, strict=True))

    def fits(axes: tuple[str, ...]) -> bool:
        found = dict(zip(axes, shape, strict=False))
        return len(axes) == len(shape) and all(found.get(a, 1) == n for a, n in sizes.items())

    orders = [tuple(radar.axes)] if radar.axes else itertools.permutations(AXES, len(shape))
    # Orders that differ only in axes of length 1 read the same.
    fitting: dict[tuple[str, ...], tuple[str, ...]] = {}
    for axes in filter(fits, orders):
        fitting.setdefault(tuple(a for a, n in zip(axes, shape, strict=True) if n != 1), axes)
    if not fitting or not math.prod(shape):
        order = f", in the order {', '.join(radar.axes)}" if radar.axes else ""
        raise InputError(
            f"its array has shape {shape}, but the settings have frames of {radar.chirps} chirps × "
            f"{radar.receivers} receivers × {radar.samples} samples{order}; they are probably "
            "another capture's"
        )
    first, *others = fitting
    if others and list(first) != sorted(first, key=AXES.index):
        raise InputError(
            f"its shape {shape} fits the settings in several ways; "
            f"say which in the radar.toml, as in axes = {list(fitting[first])}"
        )
    return fitting[first]


def read_frames(
    path: Path, array: Stored, axes: tuple[str, ...], radar: Radar
) -> Iterator[Samples]:
    """Chirps × receivers × samples. The file is mapped anew for each block, to free the last."""
    named = [*axes, *(axis for axis in AXES if axis not in axes)]
    step = max(1, _BYTES_AT_A_TIME // (math.prod(radar.shape) * array.dtype.itemsize))
    for start in range(0, math.prod(array.shape) // math.prod(radar.shape), step):
        with reading(path):
            whole = np.expand_dims(array.open(), tuple(range(len(axes), len(AXES))))
        for stored in whole.transpose([named.index(axis) for axis in AXES])[start : start + step]:
            with np.errstate(over="ignore"):
                frame = np.array(stored, np.float32 if radar.real else np.complex64, order="C")
            yield frame if radar.real or radar.sample_order == "iq" else 1j * frame.conj()
