"""Tracks a live stream, writing estimates as they become final."""

import io
from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from fatrack.errors import InputError
from fatrack.io.detections import measured_by
from fatrack.io.results import csv_bytes
from fatrack.io.stream import read_scans
from fatrack.io.tables.options import ReadOptions
from fatrack.tracking import frames
from fatrack.tracking.detections import Detections
from fatrack.tracking.models import Cartesian
from fatrack.tracking.tracker import Tracker
from fatrack.tracking.tracks import Tracks


def track_stream(
    tracker: Tracker,
    source: io.BufferedIOBase,
    sink: BinaryIO,
    options: ReadOptions,
    report: Callable[[str], object],
    *,
    keep: bool,
) -> tuple[Tracks, Detections] | None:
    """Writes tracks.csv's rows, in order of time. With `keep`, also returns the whole run.

    After a bad line or Ctrl-C, the estimates still in the window are written before the error.
    """
    pieces, scans = [], []
    has_header = False

    def write(final: Tracks, *, is_last: bool = False) -> None:
        nonlocal has_header
        if final or (is_last and not has_header):
            sink.write(
                csv_bytes(
                    frames.states(final, final._origin, False, whole=False).sort_values(
                        "time", kind="stable"
                    ),
                    header=not has_header,
                )
            )
            sink.flush()
            has_header = True
        if keep:
            pieces.append(final)

    columns = None
    try:
        for time, position, feature, columns in read_scans(
            source, options, measured_by(tracker.config), report
        ):
            if "bearing" in columns and isinstance(tracker.config.sensor, Cartesian):
                raise InputError("the stream has bearings; give --bearing-std-deg")
            write(tracker.step(time, position, feature))
            if keep:
                scans.append((np.full(len(position), time), position, feature))
    except (InputError, KeyboardInterrupt):
        if columns is not None and not tracker._broken:
            write(tracker.flush())
        raise
    write(tracker.flush(), is_last=True)
    if not keep:
        return None
    rows = [np.concatenate(part) for part in zip(*scans, strict=True)] or [np.empty(0)] * 2
    return Tracks.concatenate(pieces), Detections(*rows, columns=columns)
