"""Runs the tracker over a whole recording."""

from collections.abc import Callable

import numpy as np

from fatrack._arrays import IntArray
from fatrack.data.attributes import add_texts
from fatrack.data.config import Config
from fatrack.data.detections import Detections, InitialTracks
from fatrack.data.sensors import named
from fatrack.data.tracks import Tracks
from fatrack.timing.grouping import columns_for, group_scans
from fatrack.tracking.tracker import Tracker


def axes_of(detections: Detections, config: Config) -> int | None:
    """As the first sensor shows whose columns are the data's to decide."""
    for name, sensor in named(config.sensor).items():
        rows = np.flatnonzero(detections.sensor == name)
        if not sensor.measured and len(rows):
            return len(columns_for(detections, sensor, rows)) - sensor.has_rate
    return None


def _renumber(tracks: Tracks, rows: IntArray) -> None:
    """A lone sensor counts its own rows, but others' may have been left out between them."""
    for track in tracks:
        track.detection = np.where(track.detection < 0, -1, rows[track.detection])
        if track._members is not None:
            track._members = rows[track._members]


def run_tracker(
    tracker: Tracker, detections: Detections, progress: Callable[[int, int], None] | None = None
) -> Tracks:
    (scans, texts), state = group_scans(detections, tracker.config), tracker._state
    add_texts(state.texts, texts)
    if total := len(scans.time):
        tracker._check_open(scans)
        is_single = len(state.timetable.clocks) == 1
        state.axes = (
            tracker._checked_axes(scans)
            if is_single
            else state.axes or axes_of(detections, tracker.config)
        )
    chunk = max(32, total if progress is None else total // 200)
    for begin in range(0, total, chunk):
        tracker._feed(scans.part(begin, begin + chunk))
        if progress is not None:
            progress(min(begin + chunk, total), total)
    tracks = tracker.flush()
    tracks._origin.place, tracks._origin.rows = detections.origin, len(detections)
    if len(state.timetable.clocks) == 1 and scans.row is not None and len(scans.row):
        _renumber(tracks, scans.row)
    return tracks


def run(detections: Detections, config: Config, initial: InitialTracks | None = None) -> Tracks:
    return run_tracker(Tracker(config, initial), detections)


def run_scored(detections: Detections, config: Config) -> tuple[Tracks, float]:
    """Also the log likelihood of the detections, as the tracker's model gives it."""
    tracker = Tracker(config)
    # The likelihood is the forward pass's, and must be of all the detections.
    moves = dict.fromkeys(("link", "cut", "exchange", "give", "extend", "stop"), False)
    tracker._engine_options = {"sums_likelihood": True, "maps_scenery": False, "moves": moves}
    tracks, done = run_tracker(tracker, detections), tracker._state.run
    return tracks, 0.0 if done is None else done.engine.status()["log_likelihood"]
