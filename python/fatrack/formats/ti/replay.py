"""The replay that TI's Industrial Visualizer saves: JSON, with the .cfg and each frame's points."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import RealArray
from fatrack._files import read_bytes
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.points import as_rows, point_table
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.table import Table
from fatrack.formats.ti.commands import Commands
from fatrack.formats.ti.layouts import decibels
from fatrack.timing.counter import frames_passed, is_garbled, losses

_COLUMNS = ("x", "y", "z", "range_rate", "snr_db", "noise")
_ANGLE_STEP = float(np.float32(0.01))  # of people tracking's packed points


class _Frame(NamedTuple):
    counter: int
    points: RealArray


def _values(text: str, key: str) -> Iterator[Any]:
    """Each is parsed alone, so that damage costs only its own. That one is None."""
    decoder, marks = json.JSONDecoder(), list(re.finditer(rf'"{key}"\s*:\s*', text))
    for mark, end in zip(marks, [*(mark.start() for mark in marks[1:]), len(text)], strict=False):
        try:
            yield decoder.raw_decode(text[mark.end() : end])[0]
        except (ValueError, RecursionError):
            yield None


def _frame(data: Any) -> _Frame | None:
    with suppress(AttributeError, LookupError, TypeError, ValueError, OverflowError):
        cloud = data.get("pointCloud", [])
        count = int(data.get("numDetectedPoints", len(cloud)))
        points = np.array([[*row, 0, 0][: len(_COLUMNS)] for row in cloud[:count]], float)
        points = points.reshape(count, len(_COLUMNS))
        points = points[~np.isnan(points[:, :3]).any(axis=1)]
        if not data.get("error") and 0 <= data["frameNum"] < 1 << 32 and len(cloud) >= count >= 0:
            return None if (np.abs(points) > 1e9).any() else _Frame(int(data["frameNum"]), points)
    return None


def _period(text: str, commands: Commands, passed: float) -> tuple[float, str]:
    """The stamps are the host's, in milliseconds, and uneven: only their span is of use."""
    if commands.frame_period is not None:
        return commands.frame_period, "by its .cfg"
    stamps = [
        own for own in _values(text, "timestamp") if type(own) in (int, float) and 0 < own < 1e15
    ]
    if stamps and passed and (span := stamps[-1] - stamps[0]) > 0:
        return span / 1e3 / passed, "by the host's stamps"
    raise InputError("it has no .cfg and no stamps; give the seconds a frame with --scan-period")


def _mounting(commands: Commands) -> tuple[RealArray, RealArray]:
    """The Visualizer's rotation and shift from the radar's frame to the room's."""
    height, azimuth, elevation = ([0, 0, 0, *commands.last("sensorPosition", [])])[-3:]
    (sin_az, sin_el), (cos_az, cos_el) = (
        f(np.radians([azimuth, elevation])) for f in (np.sin, np.cos)
    )
    turn = np.array([[cos_az, sin_az, 0], [-sin_az, cos_az, 0], [0, 0, 1]])
    tilt = np.array([[1, 0, 0], [0, cos_el, sin_el], [0, -sin_el, cos_el]])
    return turn @ tilt, np.array([0.0, 0.0, height])


def _is_as_sent(place: RealArray) -> bool:
    """Whether the points still lie on the demo's own grid: of angles, or of single precision."""
    x, y, z = place.T
    steps = np.arctan2([x, z], [y, np.hypot(x, y)]) / _ANGLE_STEP
    is_packed = np.allclose(steps, np.rint(steps), 0, 1e-4)
    return bool(is_packed or (place == place.astype(np.float32)).all())


def _into_one_frame(frames: list[_Frame], commands: Commands) -> float:
    """The Visualizer moves points into the room's frame as it draws them, and saves some before
    that. All are brought into the frame of the first. Returns the radar's height in it."""
    rotation, shift = _mounting(commands)
    places = [frame.points[:, :3] for frame in frames if len(frame.points)]
    is_in_room = not _is_as_sent(places[0])
    for place in places:
        if is_in_room and _is_as_sent(place):
            place[:] = place @ rotation.T + shift
        elif not is_in_room and not _is_as_sent(place):
            place[:] = (place - shift) @ rotation
    return float(shift[2]) * is_in_room


def read_replay(path: Path, options: ReadOptions) -> Table:
    text = read_bytes(path).decode("utf-8-sig", "replace")
    lines = next(_values(text, "cfg"), None)
    commands = Commands("\n".join(map(str, lines)) if isinstance(lines, list) else "")
    stored = list(map(_frame, _values(text, "frameData")))
    frames = [frame for frame in stored if frame is not None]
    counter = np.array([frame.counter for frame in frames], np.int64)
    for garbled in np.flatnonzero(is_garbled(counter[:-2], counter[1:-1], counter[2:]))[::-1]:
        del frames[garbled + 1]
    if not any(len(frame.points) for frame in frames):
        raise InputError(f"it is a TI replay, but has no point in its {len(frames)} whole frame(s)")
    steps, is_restart = frames_passed(np.diff([frame.counter for frame in frames]).astype(np.int64))
    passed = np.r_[0, np.cumsum(steps)]
    period, how = (
        (options.scan_period, "as given")
        if options.scan_period
        else _period(text, commands, passed[-1])
    )
    damaged = len(stored) - len(frames)
    said = [
        f"{damaged} damaged frame(s) are left out" * bool(damaged),
        "it is cut short" * (text.count("{") > text.count("}")),
        losses(0, int((steps - 1).clip(0).sum()), int(is_restart.sum())),
    ]
    if any(said):
        warnings.warn(f"{path}: {'; '.join(filter(None, said))}", TrackingWarning, stacklevel=2)
    height = _into_one_frame(frames, commands)
    points = dict(zip(_COLUMNS, np.vstack([frame.points for frame in frames]).T, strict=True))
    if not points.pop("noise").any():  # the demos that give none give the SNR as a ratio
        points["snr_db"] = decibels(points["snr_db"])
    if height:
        site = np.full((len(points["x"]), 3), [0, 0, height])
        points |= zip(("sensor_x", "sensor_y", "sensor_z"), site.T, strict=True)
    rows = as_rows(passed * period, np.array([len(frame.points) for frame in frames]), points)
    return point_table(rows, options, f"TI's replay, frames {period:.4g} s apart {how}")
