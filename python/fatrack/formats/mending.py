"""A stream's clock and poses, mended as its scans pass. A file's are mended all at once."""

import warnings
from collections import deque
from collections.abc import Iterator

import numpy as np

from fatrack._arrays import RealArray
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.rows import POSE, Rows
from fatrack.timing.poses import Fixes, extrapolated
from fatrack.timing.setback import AROUND, DAY, Clues, is_undecided, setbacks


def _later(scan: Rows, seconds: float) -> Rows:
    return scan._replace(time=scan.time + seconds) if seconds else scan


def _added(scans: list[Rows], order: str | None) -> RealArray:
    """To each one's time."""

    def column(name: str) -> np.ndarray | None:
        if name not in scans[0].values:
            return None
        return np.asarray(np.nan_to_num(np.concatenate([scan.values[name] for scan in scans])))

    time = np.concatenate([scan.time for scan in scans])
    added, remark = setbacks(
        time, Clues(lambda: column("position"), lambda: column("sensor")), order
    )
    if remark:
        warnings.warn(remark, TrackingWarning, stacklevel=2)
    lasts = np.cumsum([len(scan.time) for scan in scans]) - 1
    return np.zeros(len(scans)) if added is None else added[lasts]


def running_on(scans: Iterator[Rows], order: str | None) -> Iterator[Rows]:
    """After a drop in time, scans wait until it is undone, or has lasted."""
    past: deque[Rows] = deque(maxlen=4 * AROUND)
    stamps: deque[float] = deque(maxlen=AROUND)
    held: list[Rows] = []
    offset = step = 0.0

    def release(*, may_be_set_back: bool) -> list[Rows]:
        nonlocal offset, step, held
        due, held = held, []
        if may_be_set_back and (added := _added([*past, *due], order)[len(past) :]).any():
            due = [_later(scan, seconds) for scan, seconds in zip(due, added, strict=True)]
            offset, step = offset + added.max(), added.max()
        past.extend(due)
        stamps.extend(scan.time[0] for scan in due)
        return due

    try:
        for scan in scans:
            scan = _later(scan, offset)
            is_yesterdays = step == DAY and scan.time[0] - stamps[-1] > DAY / 2
            held.append(_later(scan, -DAY * is_yesterdays))
            is_drop = bool(stamps) and held[0].time[0] < stamps[-1]
            if not (is_drop and is_undecided([*stamps], [each.time[0] for each in held])):
                yield from release(may_be_set_back=len(held) > AROUND)
    except (InputError, KeyboardInterrupt):
        yield from release(may_be_set_back=bool(held))
        raise
    yield from release(may_be_set_back=bool(held))


def _pose(scan: Rows) -> RealArray:
    """Its x, y, z and heading, from whichever rows have them."""
    pose = np.full(4, np.nan)
    for name, start in zip(POSE, (0, 3), strict=True):
        if name in scan.values:
            given = np.fmax.reduce(scan.values[name].reshape(len(scan.time), -1))
            pose[start : start + len(given)] = given
    return pose


def with_poses(scans: Iterator[Rows]) -> Iterator[Rows]:
    """A pose on a row with no detection goes to its sensor's next scan that has one. While its
    detections have had no pose, such rows are no scans."""
    fixes: dict[str, Fixes] = {}
    waiting: dict[str, RealArray] = {}
    is_posed: dict[str, bool] = {}  # of the sensors that have had detections
    for scan in scans:
        if scan.values.keys().isdisjoint(POSE):
            yield scan
            continue
        sensor, pose = str(scan.values.get("sensor", [""])[0]), _pose(scan)
        ahead, _, fixes[sensor] = extrapolated(fixes.get(sensor, []), scan.time[:1], pose[None])
        is_given = ~np.isnan(pose)
        last = waiting.pop(sensor, pose)
        if scan.is_empty_scan.all():
            waiting[sensor] = np.where(is_given, pose, last)
            if is_posed.get(sensor, True) or not is_given.any():
                yield scan
            continue
        is_posed[sensor] = is_posed.get(sensor) or bool((scan.has_pose & ~scan.is_empty_scan).any())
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
