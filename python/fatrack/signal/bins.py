"""The I/Q of one range bin of a recording, over time."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fatrack._arrays import RealArray, check_number
from fatrack.data.profiles import Profiles
from fatrack.errors import InputError
from fatrack.formats.acconeer import WAVELENGTH, Session, read_session
from fatrack.formats.capture import Capture
from fatrack.formats.kinds import kind_of, reading
from fatrack.formats.series import Series, evenly_spaced
from fatrack.signal.frame_peaks import EDGE
from fatrack.signal.recording import Progress, mean_chirps, open_signal


class Bin(NamedTuple):
    series: Series
    range: float
    wavelength: float | None
    files: tuple[Path, ...]
    remark: str = ""


def _choose(rows: Iterable[np.ndarray], ranges: RealArray, wanted: float | None) -> int:
    """The bin at the `wanted` range, or else the one whose I/Q varies most over the rows."""
    if wanted is not None:
        half = np.diff(ranges).max(initial=0.01) / 2
        check_number(wanted, "--range", ranges[0] - half, ranges[-1] + half)
        return int(np.abs(ranges - wanted).argmin())
    total, squares, count = np.zeros(len(ranges), complex), np.zeros(len(ranges)), 0
    for row in rows:
        total, squares, count = total + row, squares + np.abs(row.astype(complex)) ** 2, count + 1
    return int(np.argmax(squares - np.abs(total) ** 2 / count))


def _of_profiles(path: Path, profiles: Profiles, wanted: float | None) -> Bin:
    cell = _choose(profiles.iq, profiles.range, wanted)
    with reading(path):
        series = evenly_spaced(profiles.time, profiles.iq[:, cell])
    return Bin(series, float(profiles.range[cell]), profiles.wavelength, (path,))


def _of_session(path: Path, session: Session, wanted: float | None) -> Bin:
    cell = _choose(session.frames.reshape(-1, len(session.range)), session.range, wanted)
    if (found := session.sweeps(cell)) is None:
        return _of_profiles(path, session.profiles(), wanted)
    series, remark = found
    return Bin(series, float(session.range[cell]), WAVELENGTH, (path,), remark)


def _of_capture(capture: Capture, wanted: float | None, progress: Progress | None) -> Bin:
    radar = capture.radar
    ranges = (np.arange(radar.bins) * radar.bin_size - radar.range_bias)[EDGE:-EDGE]
    cell = _choose(mean_chirps(capture, progress), ranges, wanted)
    samples = np.array([row[cell] for row in mean_chirps(capture, progress)], complex)
    series = Series(samples, 1 / radar.frame_period, radar.delay)
    return Bin(series, float(ranges[cell]), radar.wavelength, capture.files)


def read_bin(
    path: Path,
    radar: Path | None,
    wanted: float | None,
    scan_period: float | None = None,
    progress: Progress | None = None,
    session: int | None = None,
) -> Bin | None:
    """None if the file has no range bins."""
    if radar is None and kind_of(path) == "hdf5":
        with reading(path):
            found = read_session(path, session, sweeps=True)
        if found is not None:
            return _of_session(path, found, wanted)
    signal = open_signal(path, radar, scan_period=scan_period, session=session)
    if isinstance(signal, Capture):
        return _of_capture(signal, wanted, progress)
    if signal is None and wanted is not None:
        raise InputError(f"{path} has no range bins to choose from; omit --range")
    return None if signal is None else _of_profiles(path, signal, wanted)
