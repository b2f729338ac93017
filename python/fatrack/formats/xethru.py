"""The baseband files of Novelda's XeThru radars.

A frame is its counter and its number of bins (uint32); the bin length, sample rate, carrier and
first range (float32); and then all I and all Q, or all powers and all phases (float32).
"""

import re
import struct
import warnings
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from fatrack._arrays import check_positive
from fatrack._files import read_bytes
from fatrack.data.profiles import Profiles
from fatrack.data.radar import SPEED_OF_LIGHT
from fatrack.errors import InputError, TrackingWarning
from fatrack.timing.counter import frames_passed, is_garbled, losses

_HEADER = struct.Struct("<2I4f")
_COUNTER = 4  # bytes; the rest of the header is the same in every frame, and so marks them


def is_baseband(start: bytes) -> bool:
    """It has no mark, but few files begin with the figures of an ultra-wideband radar."""
    if len(start) < _HEADER.size:
        return False
    _, bins, length, rate, carrier, first = _HEADER.unpack_from(start)
    is_in_band = 1e8 < rate < 1e11 and 1e9 < carrier < 2e10
    return bool(is_in_band and 0 < bins < 1 << 16 and 1e-3 < length < 1 and abs(first) < 100)


def _whole_frames(data: bytes, size: int) -> Iterator[bytes]:
    """Those that end where the next begins, even if only a part of its header is left."""
    mark = data[_COUNTER : _HEADER.size]
    starts = [found.start() for found in re.finditer(re.escape(mark), data[_COUNTER:])]
    for start, end in pairwise([*starts, len(data)]):
        (counter,) = struct.unpack_from("<I", data, start)
        following = struct.pack("<I", (counter + 1) % 2**32) + mark
        if end >= start + size and following.startswith(data[start + size : end]):
            yield data[start : start + size]


def read_baseband(path: Path, scan_period: float | None) -> Profiles:
    if scan_period is None:
        raise InputError(
            "it is a XeThru baseband file, which has no clock; give the seconds from one frame to "
            "the next with --scan-period"
        )
    data = read_bytes(path)
    _, bins, length, _, carrier, first = _HEADER.unpack_from(data)
    layout = np.dtype([("counter", "<u4"), ("", "V20"), ("parts", "<f4", (2, bins))])
    frames = np.frombuffer(b"".join(_whole_frames(data, layout.itemsize)), layout)
    counter = frames["counter"].astype(np.int64)
    is_sound = np.isfinite(frames["parts"]).all(axis=(1, 2))
    is_sound[1:-1] &= ~is_garbled(counter[:-2], counter[1:-1], counter[2:])
    if not is_sound.any():
        raise InputError(f"it has no whole XeThru frame of {bins} bins, {layout.itemsize} bytes")
    steps, is_restart = frames_passed(np.diff(counter[is_sound]))
    steps = steps.clip(1)
    skipped = len(data) - int(is_sound.sum()) * layout.itemsize
    if lost := losses(skipped, int((steps - 1).sum()), int(is_restart.sum())):
        warnings.warn(f"{path}: {lost}", TrackingWarning, stacklevel=3)
    one, other = frames["parts"][is_sound].astype(float).swapaxes(0, 1)
    # An echo's I takes both signs, and its phase goes all round.
    is_polar = (one >= 0).all() and np.pi / 2 < np.abs(other).max() <= np.float32(np.pi)
    if is_polar:
        message = f"{path}: it holds phases, and beside them what is taken for powers"
        warnings.warn(f"{message}. Record I/Q to be sure", TrackingWarning, stacklevel=3)
    return Profiles(
        np.sqrt(one) * np.exp(1j * other) if is_polar else one + 1j * other,
        np.r_[0, np.cumsum(steps)] * check_positive(scan_period, "scan_period"),
        first + length * np.arange(bins),
        wavelength=SPEED_OF_LIGHT / carrier,
    )
