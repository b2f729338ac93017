"""Scans from a live stream of text or of a TI demo's frames, with their clock and poses mended."""

import io
import itertools
import re
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.detections import Detections
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.detections import read_rows
from fatrack.formats.rows import POSE, Rows, as_detections
from fatrack.formats.tables.options import ReadOptions, refuse_topic
from fatrack.formats.tables.table import Table, naming
from fatrack.formats.text_stream import text_scans
from fatrack.formats.ti.layouts import LONGEST_FRAME, MAGIC
from fatrack.formats.ti.serial import live_tables
from fatrack.timing.poses import Fixes, extrapolated
from fatrack.timing.setback import AROUND, DAY, Clues, setbacks

_BINARY = re.compile(rb"[\0-\x08]")


def _warning_once() -> Callable[[str], None]:
    """Of each kind, whatever its numbers."""
    said: set[str] = set()

    def warn(text: str) -> None:
        if (kind := re.sub(r"[-\d.,]+", "", text)) not in said:
            said.add(kind)
            warnings.warn(text, TrackingWarning, stacklevel=2)

    return warn


def _frame_scans(
    tables: Iterator[Table], measured: Sequence[str] | None, report: Callable[[str], object]
) -> Iterator[Rows]:
    for number, table in enumerate(tables):
        rows = read_rows(table, measured)
        if not number:
            report(table.report())
        yield from rows.scans()


def _scans(
    pieces: Iterator[bytes],
    options: ReadOptions,
    measured: Sequence[str] | None,
    report: Callable[[str], object],
    cfg: Path | None,
) -> Iterator[Rows]:
    """Frames may follow any bytes, even a console's text. So a stream is text until it fails as
    that, which it does at the zeros of the first header."""
    seen = bytearray()

    def noted() -> Iterator[bytes]:
        for piece in pieces:
            seen.extend(piece if len(seen) <= LONGEST_FRAME else b"")
            yield piece

    scans = text_scans(noted(), options, measured, report, _warning_once())
    try:
        first = list(itertools.islice(scans, 1))
    except InputError:
        # Plain text, with a mistake, is refused at once; unless the user has announced a demo.
        if cfg is None and not _BINARY.search(seen):
            raise
        while MAGIC not in seen and len(seen) <= LONGEST_FRAME and (piece := next(pieces, b"")):
            seen.extend(piece)
        if MAGIC not in seen:
            raise
        tables = live_tables(itertools.chain([bytes(seen)], pieces), options, cfg)
        first, scans = [], _frame_scans(tables, measured, report)
    yield from itertools.chain(first, scans)


def _added_to_last(scans: list[Rows], order: str | None) -> float:
    """The seconds by which the clock was set back among them."""

    def column(name: str) -> np.ndarray | None:
        has_it = name in scans[0].values
        return np.concatenate([scan.values[name] for scan in scans]) if has_it else None

    places, owners = column("position"), column("sensor")
    clues = Clues(lambda: None if places is None else np.nan_to_num(places), lambda: owners)
    added, remark = setbacks(np.concatenate([scan.time for scan in scans]), clues, order)
    if remark:
        warnings.warn(remark, TrackingWarning, stacklevel=2)
    return 0.0 if added is None else float(added[-1])


def _running_on(scans: Iterator[Rows], order: str | None) -> Iterator[Rows]:
    """After a drop in time, scans wait until a leap undoes it, or it has lasted."""
    past: deque[Rows] = deque(maxlen=4 * AROUND)
    held: list[Rows] = []
    offset, is_past_midnight = 0.0, False

    def later(scan: Rows, seconds: float) -> Rows:
        return scan._replace(time=scan.time + seconds) if seconds else scan

    def release() -> Iterator[Rows]:
        nonlocal offset, is_past_midnight
        added = _added_to_last([*past, *held], order) if held else 0.0
        if added:
            offset, is_past_midnight = offset + added, added == DAY
        due = [later(scan, added) for scan in held]
        if added and is_past_midnight:  # late rows from before it may be among them
            due = [later(scan, -DAY * (scan.time[0] > past[-1].time[0] + DAY / 2)) for scan in due]
        past.extend(due)
        held.clear()
        yield from due

    try:
        for scan in scans:
            scan = later(scan, offset)
            if is_past_midnight and scan.time[0] - past[-1].time[0] > DAY / 2:
                scan = later(scan, -DAY)
            if not held and (not past or scan.time[0] >= past[-1].time[0]):
                past.append(scan)
                yield scan
                continue
            held.append(scan)
            recent = [past[-k].time[0] for k in range(min(len(past), AROUND), 0, -1)]
            gaps = np.diff([*recent, *(each.time[0] for each in held)])
            if len(held) > AROUND or gaps.max() >= -gaps[len(recent) - 1]:
                yield from release()
    except (InputError, KeyboardInterrupt):
        yield from release()
        raise
    yield from release()


def _pose(scan: Rows) -> RealArray:
    """Its x, y, z and heading, from whichever rows have them."""
    pose = np.full(4, np.nan)
    for name, start in zip(POSE, (0, 3), strict=True):
        if name in scan.values:
            given = np.fmax.reduce(scan.values[name].reshape(len(scan.time), -1))
            pose[start : start + len(given)] = given
    return pose


def _with_poses(scans: Iterator[Rows]) -> Iterator[Rows]:
    """A pose on a row with no detection goes to its sensor's next scan that has one. Until a
    detection has had a pose, such rows are no scans."""
    fixes: dict[str, Fixes] = {}
    waiting: dict[str, RealArray] = {}
    is_with_detections = False
    for scan in scans:
        if scan.values.keys().isdisjoint(POSE):
            yield scan
            continue
        sensor, pose = str(scan.values.get("sensor", [""])[0]), _pose(scan)
        ahead, _, fixes[sensor] = extrapolated(fixes.get(sensor, []), scan.time[:1], pose[None])
        is_given = ~np.isnan(pose)
        is_with_detections |= bool((scan.has_pose & ~scan.is_empty_scan).any())
        last = waiting.pop(sensor, pose)
        if scan.is_empty_scan.all():
            waiting[sensor] = np.where(is_given, pose, last)
            if is_with_detections or not is_given.any():
                yield scan
            continue
        pose = np.where(
            np.isnan(last) & ~is_given, np.nan, np.where(np.isnan(ahead[0]), last, ahead[0])
        )
        values = dict(scan.values)
        for name, own in zip(POSE, (pose[:3], pose[3:]), strict=True):
            if name in values:
                values[name] = np.where(
                    np.isnan(values[name]), own[: values[name][0].size], values[name]
                )
        yield scan._replace(values=values)


def read_scans(
    stream: io.BufferedIOBase,
    options: ReadOptions,
    measured: Sequence[str] | None,
    report: Callable[[str], object],
    cfg: Path | None = None,
) -> Iterator[Detections]:
    """Each as soon as the next begins. `cfg` is that of a TI demo."""
    with naming("standard input"):
        refuse_topic(options)
        scans = _scans(iter(partial(stream.read1, 1 << 16), b""), options, measured, report, cfg)
        for scan in _with_poses(_running_on(scans, options.frame_order)):
            yield as_detections(scan)
