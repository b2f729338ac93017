"""Sessions of Acconeer's A121 pulse radar, as its Exploration Tool saves them."""

import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, IntArray, RealArray, Samples, as_finite, check_count
from fatrack._files import MAX_UNPACKED, load_arrays
from fatrack.data.profiles import Profiles
from fatrack.data.radar import SPEED_OF_LIGHT
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.series import Series, spread

WAVELENGTH = SPEED_OF_LIGHT / 60.5e9
_SECONDS = 120
# Presence and breathing are recorded with fewer sweeps in a frame, and vibration with more.
_LEAST_SWEEPS = 128
_MOST_LISTED = 12


class Session(NamedTuple):
    frames: Samples
    """Frames × sweeps × ranges."""
    time: RealArray
    range: RealArray
    sweep_rate: float
    """Zero if the sweeps ran as fast as they could."""
    is_continuous: bool
    is_delayed: BoolArray
    tick: float
    """The clock's resolution."""

    def profiles(self) -> Profiles:
        return Profiles(self.frames.mean(axis=1), self.time, self.range, wavelength=WAVELENGTH)

    def sweeps(self, point: int) -> tuple[Series, str] | None:
        """One range at the sweep rate, and a remark on what it lacks; None if there are few.

        Unless its sweeps are continuous, the sensor pauses between all frames, for a time that its
        clock gives too coarsely to join them.
        """
        series = np.asarray(self.frames[:, :, point], complex)
        if self.sweep_rate and self.is_continuous:
            missed, sweeps = self._missed_sweeps(), series.shape[1]
            places = (np.cumsum(missed + sweeps) - sweeps)[:, None] + np.arange(sweeps)
            samples = spread(series.ravel(), places.ravel(), places[-1, -1] + 1)
            pauses = np.count_nonzero(missed)
            remark = f", with {pauses} pause(s) between its frames" if pauses else ""
            return Series(samples, self.sweep_rate, 0.0), remark
        if not self.sweep_rate or series.shape[1] < _LEAST_SWEEPS:
            return None
        steadiest = int(np.abs(series).min(axis=1).argmax())
        remark = f", in frame {steadiest} alone, since the sweeps pause between frames"
        return Series(series[steadiest], self.sweep_rate, float(self.time[steadiest])), remark

    def _missed_sweeps(self) -> RealArray:
        """Before each frame. Only jitter makes a frame early, so that much lateness is no pause."""
        late = np.diff(self.time) * self.sweep_rate - self.frames.shape[1]
        tick = self.tick * self.sweep_rate
        is_pause = self.is_delayed[1:] | (late > tick + 0.5 - 2 * late.min(initial=0))
        missed = np.diff(
            np.rint(np.cumsum(np.r_[0, np.where(is_pause, late, 0).clip(0)])), prepend=0
        )
        if missed.any() and tick > 1:
            warnings.warn(
                f"the sweeps pause {np.count_nonzero(missed)} time(s), and the sensor's clock "
                f"gives each pause only to {tick:.0f} sweeps, so rates above about "
                f"{0.25 / self.tick:.0f} Hz are blurred. Record at a lower sweep_rate",
                TrackingWarning,
                stacklevel=2,
            )
        return np.asarray(missed)


def _in_child_process(path: Path, *arguments: object) -> bytes:
    """A damaged file can crash or hang HDF5's parser."""
    script = str(Path(__file__).with_name("hdf5.py"))
    command = [sys.executable, "-P", script, str(path), *map(str, arguments)]
    try:
        done = subprocess.run(command, capture_output=True, timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(f"it was not read as an HDF5 file in {_SECONDS} s") from None
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().splitlines() or ["it is damaged"]
        raise InputError(f"it cannot be read as an HDF5 file: {reason[-1]}")
    return done.stdout


def _distinct_ranges(distance: RealArray, subsweep: IntArray) -> IntArray:
    """Nearest first. Subsweeps that overlap differ in gain and pulse, so the earlier is kept."""
    is_kept = np.ones(len(distance), bool)
    for number in np.unique(subsweep):
        own = distance[subsweep == number]
        is_kept &= (subsweep <= number) | (distance < own.min()) | (distance > own.max())
    return np.flatnonzero(is_kept)[np.argsort(distance[is_kept])]


def _times(ticks: RealArray, path: Path) -> RealArray:
    """Frames are stored in order, but the clock starts again with the sensor."""
    gaps = np.diff(ticks, prepend=ticks[0])
    if (back := np.count_nonzero(gaps < 0)) and (gaps > 0).any():
        gaps[gaps < 0] = np.median(gaps[gaps > 0])
        message = f"{path}: its clock runs back {back} time(s); each is taken for one frame's time"
        warnings.warn(message, TrackingWarning, stacklevel=3)
    return np.cumsum(gaps)


def _tell_choice(path: Path, chosen: list[int], sessions: list[str]) -> None:
    listed = "; ".join(f"{k}: {text}" for k, text in enumerate(sessions[:_MOST_LISTED]))
    warnings.warn(
        f"{path}: its sessions differ in their settings or sensor, so the longest is read: "
        f"{', '.join(map(str, chosen[:_MOST_LISTED]))}. Choose another with --session "
        f"({listed}{'; ...' * (len(sessions) > _MOST_LISTED)})",
        TrackingWarning,
        stacklevel=3,
    )


def read_session(path: Path, number: int | None = None, *, sweeps: bool = False) -> Session | None:
    """None for any other HDF5 file. Without `sweeps`, each frame's are averaged.

    Without a `number`, the sessions with equal settings are joined, and the longest such is read.
    """
    wanted = -1 if number is None else check_count(number, "session", 0, 2**31)
    if not (
        output := _in_child_process(path, MAX_UNPACKED, "sweeps" if sweeps else "frames", wanted)
    ):
        return None
    held = load_arrays(output, "it")
    frames, distance = held["frames"], as_finite(held["range"], "its range")
    if not frames.size or not len(frames) == len(held["ticks"]) == len(held["is_delayed"]):
        raise InputError(
            f"it has {len(frames)} frames of {frames.shape[2]} ranges, loopbacks aside, and "
            f"{len(held['ticks'])} times; it is empty or damaged"
        )
    if number is None and len(held["chosen"]) < len(held["sessions"]):
        _tell_choice(path, held["chosen"].tolist(), held["sessions"].tolist())
    kept = _distinct_ranges(distance, held["subsweep"])
    if lost := len(np.unique(distance)) - len(kept):
        message = f"{path}: {lost} range(s) lie within an earlier subsweep, and are left out"
        warnings.warn(message, TrackingWarning, stacklevel=2)
    return Session(
        frames[:, :, kept],
        _times(held["ticks"], path) * held["tick"],
        distance[kept],
        float(held["sweep_rate"]),
        bool(held["is_continuous"]),
        held["is_delayed"],
        float(held["tick"]),
    )
