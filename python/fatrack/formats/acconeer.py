"""Sessions of Acconeer's A121 pulse radar, as its Exploration Tool saves them."""

import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fatrack._arrays import ComplexArray, RealArray, Samples
from fatrack._files import MAX_UNPACKED, load_arrays
from fatrack.data.profiles import Profiles
from fatrack.data.radar import SPEED_OF_LIGHT
from fatrack.errors import InputError, TrackingWarning

WAVELENGTH = SPEED_OF_LIGHT / 60.5e9
_SECONDS = 120
# Presence and breathing are recorded with fewer sweeps in a frame, and vibration with more.
_LEAST_SWEEPS = 128


class Session(NamedTuple):
    frames: Samples
    """Frames × sweeps × ranges."""
    time: RealArray
    range: RealArray
    sweep_rate: float
    """Zero if the sweeps ran as fast as they could."""
    is_continuous: bool

    def profiles(self) -> Profiles:
        return Profiles(self.frames.mean(axis=1), self.time, self.range, wavelength=WAVELENGTH)

    def sweeps(self, point: int) -> tuple[ComplexArray, int | None] | None:
        """One range at the sweep rate, and which frame it is if not all; None if there are few.

        Between frames the sensor pauses for a time that its clock gives too coarsely to join them.
        """
        series = np.asarray(self.frames[:, :, point], complex)
        if self.sweep_rate and self.is_continuous:
            return series.ravel(), None
        if not self.sweep_rate or series.shape[1] < _LEAST_SWEEPS:
            return None
        steadiest = int(np.abs(series).min(axis=1).argmax())
        return series[steadiest], steadiest


def read_session(path: Path, *, sweeps: bool = False) -> Session | None:
    """None for any other HDF5 file. Without `sweeps`, each frame's are averaged.

    It is read in a process of its own, since a damaged file can crash or hang HDF5's parser.
    """
    script = str(Path(__file__).with_name("hdf5.py"))
    arguments = [str(path), str(MAX_UNPACKED), "sweeps" if sweeps else "frames"]
    try:
        done = subprocess.run(
            [sys.executable, "-P", script, *arguments], capture_output=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"it was not read as an HDF5 file in {_SECONDS} s") from None
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().splitlines() or ["it is damaged"]
        raise InputError(f"it cannot be read as an HDF5 file: {reason[-1]}")
    if not done.stdout:
        return None
    held = load_arrays(done.stdout, "it")
    frames, distance = held["frames"], held["range"]
    if not frames.size or frames.shape[::2] != (len(held["time"]), len(distance)):
        raise InputError(
            f"it has {len(frames)} frames of {frames.shape[2]} ranges, but {len(held['time'])} "
            f"times and {len(distance)} ranges in its settings; it is empty or damaged"
        )
    if held["entries"] > 1:
        message = f"{path}: of its {held['entries']} sessions, groups or sensors, the first is read"
        warnings.warn(message, TrackingWarning, stacklevel=2)
    # Subsweeps may overlap, and then differ in gain and pulse; the earlier one is kept.
    is_new = distance > np.r_[-np.inf, np.maximum.accumulate(distance)[:-1]]
    return Session(
        frames[:, :, is_new],
        held["time"],
        distance[is_new],
        float(held["sweep_rate"]),
        bool(held["is_continuous"]),
    )
