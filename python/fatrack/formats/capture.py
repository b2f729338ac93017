"""A raw FMCW capture, read a frame at a time."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from fatrack._arrays import Samples
from fatrack._files import PathLike, as_path
from fatrack.data.radar import Radar
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats import cubes, infineon
from fatrack.formats.kinds import kind_of, reading
from fatrack.formats.radar_settings import as_radar
from fatrack.formats.ti import dca1000

NEEDS_SETTINGS = "give its settings with --radar: a TI .cfg, a config.json or a radar.toml"


@dataclasses.dataclass(frozen=True, repr=False)
class Capture:
    """Iterating gives each frame, as chirps × receivers × samples in single precision."""

    radar: Radar
    files: tuple[Path, ...]
    """Every file that it is read from."""
    _kind: str
    _count: int
    _frames: Callable[[], Iterator[Samples]]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Samples]:
        return self._frames()

    def __str__(self) -> str:
        radar = self.radar
        return (
            f"{self._kind}: {len(self)} frames of {radar.chirps} chirps × {radar.receivers} "
            f"receivers × {radar.samples} samples, {radar.transmitters} transmitter(s), "
            f"wavelength {1e3 * radar.wavelength:.3g} mm, range bins of {radar.bin_size:.3g} m"
        )

    def __repr__(self) -> str:
        return f"Capture({self})"


def in_folder(path: Path) -> Path:
    """The radar.npy of an Infineon recording's folder; any other path as it is."""
    found = [*path.glob("radar.npy"), *path.glob("RadarIfx*/radar.npy")] if path.is_dir() else []
    if len(found) > 1:
        raise InputError(f"{path} holds {len(found)} recordings; give one radar.npy")
    return found[0] if found else path


def read_capture(
    path: PathLike | Sequence[PathLike],
    radar: Radar | PathLike | None = None,
    *,
    variable: str | None = None,
) -> Capture:
    """Open a DCA1000 .bin, or a list of its parts, or an array in an .npy, .npz or .mat file.

    `radar` is the settings or their file; an .npy may have a config.json beside it instead.
    `variable` names the array, if it is not the file's largest.

        frames = list(read_capture("capture.bin", "profile.cfg"))
    """
    is_list = isinstance(path, list | tuple) and len(path) > 0
    paths = [as_path(part) for part in path] if is_list else [in_folder(as_path(path))]  # type: ignore[union-attr]
    kind = kind_of(paths[0])
    if radar is None and kind == "npy" and paths[0].with_name("config.json").is_file():
        radar = paths[0].with_name("config.json")
    if radar is None:
        raise InputError(f"{paths[0]}: to read it as a raw capture, {NEEDS_SETTINGS}")
    settings = as_radar(radar)
    with reading(paths[0]):
        if kind is None:
            capture = _open_words(paths if is_list else None, paths[0], settings)
        elif kind == "ti":
            raise InputError("it is a TI demo's serial output: points, with no raw samples")
        elif kind in ("npy", "npz", "mat") and len(paths) == 1:
            capture = _open_array(paths[0], kind, settings, variable)
        else:
            raise InputError("an FMCW capture is a .bin, or one .npy, .npz or .mat; omit --radar")
    _check_order(capture)
    own = () if isinstance(radar, Radar) else (as_path(radar),)
    return dataclasses.replace(capture, files=(*capture.files, *own))


def _open_words(parts: list[Path] | None, path: Path, radar: Radar) -> Capture:
    if radar.format not in (None, "dca1000"):
        raise InputError(f"the settings' format is {radar.format}, but it is no NumPy or .mat file")
    if not path.is_file():
        raise InputError("a capture must be a regular file; feed a stream to a FrameDetector")
    with path.open("rb") as stream:
        start = stream.read(4096)
    if start and all(byte >= 32 or byte in b"\t\r\n" for byte in start) and b"\n" in start:
        raise InputError("it is text, not raw samples; for a table of detections, omit --radar")
    dca1000.check_layout(radar)
    parts = parts or dca1000.parts_of(path, radar)
    kind = "DCA1000 capture" + (f" in {len(parts)} files" if len(parts) > 1 else "")
    count = dca1000.count_frames(parts, radar)
    radar = dca1000.with_word_order(parts, radar)
    kind += ", reordered by the recorder" if radar.reordered else ""
    return Capture(radar, tuple(parts), kind, count, partial(dca1000.read_frames, parts, radar))


def _open_array(path: Path, kind: str, radar: Radar, variable: str | None) -> Capture:
    array = cubes.choose(cubes.stored_arrays(path, kind), variable)
    is_infineon = radar.format == "infineon"
    radar = dataclasses.replace(
        radar,
        real=array.dtype.kind != "c",
        axes=radar.axes or (infineon.AXES if is_infineon else None),
        # An array decoded from a DCA1000's words has its I and Q in their places already.
        sample_order="iq" if radar.format == "dca1000" else radar.sample_order,
    )
    axes = cubes.axes_of(array.shape, radar)
    array.open()
    count = math.prod(array.shape) // math.prod(radar.shape)
    frames = partial(cubes.read_frames, path, array, axes, radar)
    return Capture(
        radar, (path,), "Infineon capture" if is_infineon else "FMCW cube", count, frames
    )


def _check_order(capture: Capture) -> None:
    """Swapping I and Q mirrors the ranges, and real echoes are strongest near the radar."""
    radar = capture.radar
    if radar.real:
        return
    with np.errstate(invalid="ignore", over="ignore"):
        chirps = next(iter(capture)).reshape(radar.loops, radar.channels, radar.samples)
        rising = chirps.mean(axis=0)[:, :: 1 if radar.slope > 0 else -1]
        power = (np.abs(np.fft.fft(rising * np.hanning(radar.samples))) ** 2).sum(axis=0)
        quarter = radar.samples // 4
        is_mirrored = power[-quarter:-1].sum() > 10 * power[2:-quarter].sum()
    if is_mirrored:
        other = "qi" if radar.sample_order == "iq" else "iq"
        warnings.warn(
            f"{capture.files[0]}: nearly all of its echo is in the farthest quarter of the ranges, "
            f'as when I and Q are swapped. If so, set sample_order = "{other}" in a radar.toml '
            "(sampleSwap in a .cfg)",
            TrackingWarning,
            stacklevel=3,
        )
