"""Any recording of a radar's signal, as the tracker's input."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fatrack._arrays import Samples
from fatrack._files import PathLike, as_path
from fatrack.data.detections import Detections
from fatrack.data.profiles import Profiles
from fatrack.data.radar import Radar
from fatrack.data.sensors import Cartesian, Polar
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.acconeer import read_session
from fatrack.formats.capture import Capture, in_folder, read_capture
from fatrack.formats.cubes import stored_arrays
from fatrack.formats.kinds import POINT_KINDS, head, kind_of, reading
from fatrack.formats.profiles import names_times, read_profiles, refuse_session
from fatrack.signal.array_check import ArrayCheck
from fatrack.signal.cfar import LEAST_BINS, check_bins
from fatrack.signal.detect import detect
from fatrack.signal.detector import FrameDetector, Watcher
from fatrack.signal.frame_peaks import EDGE
from fatrack.signal.measure import Cells
from fatrack.signal.scatter import scatter
from fatrack.signal.transform import Axis, RangeDoppler, total_power

Progress = Callable[[int, int], object]
_PROGRESS_STEPS = 200
# A table's stack of covariances is never so wide.
_LEAST_CUBE_SIDE = 16


@dataclass(frozen=True, eq=False)
class Recording:
    detections: Detections
    wavelength: float | None
    sensor: Polar | Cartesian | None
    """None if the recording does not say how noisy its ranges are."""
    description: str
    files: tuple[Path, ...]
    """Every file that it was read from."""


def open_signal(
    path: PathLike, radar: Radar | PathLike | None = None, variable: str | None = None, **axes: Any
) -> Capture | Profiles | None:
    """None if it is neither, and so may be a table. `axes` are `read_profiles`'s keywords."""
    path = in_folder(as_path(path))
    kind = kind_of(path)
    if kind != "hdf5" or radar is not None:
        with reading(path):
            refuse_session(axes.get("session"))
    if kind in POINT_KINDS and (radar is None or kind == "ti"):
        return None
    if radar is not None:
        return read_capture(path, radar, variable=variable)
    if kind == "xethru":
        return read_profiles(path, **axes)
    if kind is None or kind == "wav":
        is_raw = path.suffix.lower() == ".bin" and path.is_file() and b"\0" in head(path, 1 << 16)
        return read_capture(path) if is_raw else None
    with reading(path):
        if kind == "hdf5" and (session := read_session(path, axes.get("session"))):
            return session.profiles()
        refuse_session(axes.get("session"))
        try:
            arrays = stored_arrays(path, "mat" if kind == "hdf5" else kind)
        except InputError:
            return None  # the tables' reader says what is wrong with it
    if any(
        len(x.shape) == 2 and x.dtype.kind == "c" and min(x.shape) >= LEAST_BINS
        for x in arrays.values()
    ):
        return read_profiles(path, variable=variable, **axes)
    if kind == "hdf5" and not names_times(arrays):
        raise InputError(
            f"{path}: it is an HDF5 file, but neither an Acconeer A121 session nor a table with "
            "times; export its detections as CSV, or its samples as .npy"
        )
    shapes = [sorted(x.shape) for x in arrays.values() if len(x.shape) >= 3]
    if kind != "hdf5" and any(len(shape) > 3 or shape[1] >= _LEAST_CUBE_SIDE for shape in shapes):
        return read_capture(path, variable=variable)
    return None


def open_ranges(
    path: Path, radar: Radar | PathLike | None, variable: str | None = None, **axes: Any
) -> Capture | Profiles | None:
    """The same, but a signal with no ranges to find targets in is refused."""
    signal = open_signal(path, radar, variable, **axes)
    if signal is None and kind_of(path) == "wav":
        raise InputError(f"{path}: it is a WAV file, which has no ranges; run fatrack spectrum")
    if isinstance(signal, Profiles):
        with reading(path):
            check_bins(len(signal.range))
    return signal


def counted(capture: Capture, progress: Progress | None) -> Iterator[Samples]:
    for index, frame in enumerate(capture):
        if progress is not None and not index % math.ceil(len(capture) / _PROGRESS_STEPS):
            progress(index, len(capture))
        yield frame


def detect_capture(
    capture: Capture, progress: Progress | None = None, watch: Watcher | None = None, **options: Any
) -> Recording:
    """`options` are `FrameDetector`'s."""
    recording, detector = checked_detections(capture, progress, watch, **options)
    detector.warn_of_angles()
    return recording


class CheckedDetector(FrameDetector):
    check: ArrayCheck

    def warn_of_angles(self) -> None:
        if (finding := self.check.finding()) is not None:
            message = f"{finding}. Until then, the angles are wrong"
            warnings.warn(message, TrackingWarning, stacklevel=3)

    def static_power(self) -> NDArray[np.float32]:
        """At each range, as last learnt."""
        assert self._background is not None
        return np.asarray(total_power(self._background.mean[None])[0])

    def _find(self, frame: Samples, watch: Watcher | None) -> Cells:
        self.check.add(cells := super()._find(frame, watch))
        return cells


def checked_detections(
    capture: Capture, progress: Progress | None = None, watch: Watcher | None = None, **options: Any
) -> tuple[Recording, CheckedDetector]:
    """The same, with the detector in place of its warning about the antennas."""
    detector = CheckedDetector(capture.radar, **options)
    detector.check = ArrayCheck(capture.radar)
    if len(capture) == 1 and options.get("background") != 0:
        message = "one frame cannot tell static echoes from slow ones; background 0 keeps both"
        warnings.warn(message, TrackingWarning, stacklevel=2)
    found = detector.run(counted(capture, progress), ahead=capture, watch=watch)
    assert found.noise is not None
    noise = np.hypot(found.noise, scatter(found, detector.resolution))
    detections = Detections(
        found.time,
        found.position,
        found.feature,
        scan_time=found.scan_time,
        columns=found.columns,
        noise=noise,
        snr_db=found.snr_db,
    )
    sensor = detector.sensor(np.median(noise, axis=0) if len(noise) else None)
    description = f"{capture}; {len(found)} detections"
    recording = Recording(detections, capture.radar.wavelength, sensor, description, capture.files)
    return recording, detector


def mean_chirps(capture: Capture, progress: Progress | None) -> Iterator[Samples]:
    """Each frame's in the first channel, over range, without the bins of the receiver's offset."""
    transform = RangeDoppler(capture.radar)
    return (transform.still(frame)[0, EDGE:-EDGE] for frame in counted(capture, progress))


def first_channel(capture: Capture, progress: Progress | None = None) -> Profiles:
    radar = capture.radar
    bins = np.arange(radar.bins)[EDGE:-EDGE]
    bins = bins[bins * radar.bin_size <= (radar.max_range or math.inf)]
    rows = np.array([row[: len(bins)].copy() for row in mean_chirps(capture, progress)])
    return Profiles(
        rows * Axis(radar.samples).centring(bins),
        np.arange(len(rows)) * radar.frame_period + radar.delay,
        bins * radar.bin_size - radar.range_bias,
        wavelength=radar.wavelength,
    )


def describe(profiles: Profiles) -> str:
    return (
        f"range profiles: {len(profiles.time)} scans of {len(profiles.range)} bins, from "
        f"{profiles.range[0]:.3g} to {profiles.range[-1]:.3g} m"
    )


def detect_in(
    signal: Capture | Profiles,
    files: tuple[Path, ...],
    progress: Progress | None = None,
    **options: Any,
) -> Recording:
    """Scan by scan. `files` are those of profiles; a capture knows its own."""
    if isinstance(signal, Capture):
        return detect_capture(signal, progress, **options)
    found = detect(signal, **options)
    description = f"{describe(signal)}; {len(found)} detections"
    return Recording(found, signal.wavelength, None, description, files)
