"""The streaming tracker."""

import math
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import check_flag, check_number, check_type, per_row
from fatrack._files import read_bytes, write_atomically
from fatrack.data.attributes import add_texts, encode
from fatrack.data.config import Config
from fatrack.data.detections import InitialTracks, checked_noise, checked_rows, or_missing
from fatrack.data.layout import known_axes
from fatrack.data.scans import Scans, check_scan_size, empty_scan, join
from fatrack.data.sensors import named
from fatrack.data.track import Origin
from fatrack.data.tracks import Tracks
from fatrack.data.windows import WindowLog
from fatrack.errors import InputError, TrackingWarning
from fatrack.timing.clock import OPENING
from fatrack.timing.grouping import details, poses, sensor_index
from fatrack.timing.reorder import Reorder
from fatrack.timing.timetable import Timetable
from fatrack.tracking import storage
from fatrack.tracking.head_start import HeadStart
from fatrack.tracking.state import TrackerState
from fatrack.tracking.window_loop import Progress, Run


class Tracker:
    """Takes one scan at a time. Estimates become final at most `config.window` scans later.

    With `initial`, exactly those tracks are kept; without, tracks start and end by themselves.
    With `reorder`, a scan or a part of one may come up to a window late, and estimates are final a
    window later still.

        tracker = Tracker(config)
        final = tracker.step(0.5, [[10.0, 2.0]], [1 + 1j])
        rest = tracker.flush()
    """

    def __init__(
        self, config: Config, initial: InitialTracks | None = None, *, reorder: bool = False
    ) -> None:
        check_type(config, "config", Config)
        state_size = None
        if initial is not None:
            check_type(initial, "initial", InitialTracks)
            state_size = initial.mean.shape[1]
        else:
            _check_that_tracks_can_start(config)
        axes = known_axes(config.motion, config.sensor, state_size)
        late = Reorder() if check_flag(reorder, "reorder") else None
        self._state = TrackerState(config, initial, axes, Timetable.start(config), late)
        if axes is not None:
            self._state.layout(axes)
        self._engine_options: dict[str, object] = {}
        self._head_start: HeadStart | None = None
        self._broken = False
        self._lock = threading.Lock()

    @property
    def config(self) -> Config:
        return self._state.config

    def __repr__(self) -> str:
        state = self._state
        place = "before its first scan" if state.time is None else f"at time {state.time:.10g}"
        return f"Tracker({state.config.method}, {'flushed' if state.flushed else place})"

    def step(
        self,
        time: float,
        position: ArrayLike,
        feature: ArrayLike | None = None,
        *,
        sensor: str | None = None,
        sensor_position: ArrayLike | None = None,
        sensor_heading: float | None = None,
        noise: ArrayLike | None = None,
        **attributes: ArrayLike | None,
    ) -> Tracks:
        """Take one scan, and return the estimates that just became final.

        `position` has a row for each detection, and may be empty. Bad input raises `InputError`
        and leaves the tracker as it was. `sensor` is its name in the settings. A pose that is given
        holds until the next. `noise`, and attributes such as `snr_db`, are as in `Detections`.
        """
        time = check_number(time, "time")
        table, samples = checked_rows(position, feature)
        check_scan_size(len(table), time)
        site = (
            None
            if sensor_position is None
            else per_row(np.atleast_1d(sensor_position), "sensor_position", 1, (1, 2, 3))
        )
        heading = None if sensor_heading is None else per_row(sensor_heading, "sensor_heading", 1)
        index = sensor_index(self.config, sensor)
        carried, texts = encode(attributes, len(table))
        scan = Scans(
            np.array([time]),
            np.array([0, len(table)]),
            table,
            or_missing(samples, len(table)),
            sensor=np.array([index]) if index else None,
            pose=poses(site, heading, 1),
            attribute=carried,
            detail=details(
                None if noise is None or not len(table) else checked_noise(noise, table.shape)
            ),
        )
        return self._step(scan, texts)

    def _step(self, scan: Scans, texts: dict[float, str]) -> Tracks:
        state = self._state
        with self._exclusive():
            self._check_open(scan)
            add_texts(state.texts, texts)
            state.axes, before = self._checked_axes(scan), state.axes
            try:
                for due in (
                    [scan] if state.reorder is None else self._reordered(state.reorder, scan)
                ):
                    self._feed(due)
            except InputError:
                state.axes = before if state.reorder is None else state.axes
                raise
            if state.run is None and any(clock.is_busy for clock in state.timetable.clocks):
                with suppress(InputError):  # later stamps may yet make sense of these
                    self._run_ahead(is_awaited=False)
            return self._take()

    def _run_ahead(self, *, is_awaited: bool) -> Run | None:
        """Unless it `is_awaited`, it gains one scan a step on the stream, and never starts over."""
        timetable = self._state.timetable.copy()
        if (scans := self._rest(timetable)) is None:
            return None
        head, end = self._head_start, len(scans.time)
        if head is None or not self._can_continue(head, timetable, scans):
            if not is_awaited and head is not None and len(head) >= OPENING:
                return None
            head = HeadStart(self._new_run(timetable))
        self._head_start = None  # if it is interrupted
        head.advance(scans, end if is_awaited else min(len(head) + 2, end))
        self._head_start = head
        return head.run

    def _can_continue(self, head: HeadStart, timetable: Timetable, scans: Scans) -> bool:
        state = self._state
        has_axes = head.run.layout.axes == state.layout(state.axes or 1).axes
        return has_axes and head.fits(scans, _progress(timetable))

    def _reordered(self, reorder: Reorder, scan: Scans) -> list[Scans]:
        """A window is that many scans of each sensor; where each row has a stamp, that many
        turns."""
        window, clocks = self.config.window, self._state.timetable.clocks
        turns = [own.period for clock in clocks if (own := clock.timing) and clock.edge is not None]
        return reorder.push(scan, window * len(clocks), window * max(turns, default=0))

    def current(self, *, tentative: bool = False) -> Tracks:
        """The newest state of each track whose existence is at least 0.1. Re-filtering may yet
        change it. `tentative` adds those that have no id yet: theirs are negative, and hold for
        this call alone."""
        check_flag(tentative, "tentative")
        state = self._state
        with self._exclusive():
            run = state.run or self._run_ahead(is_awaited=True)
            return self._nothing() if run is None else run.newest(tentative)

    def flush(self) -> Tracks:
        """End the run, and return all the estimates that were not yet final."""
        state = self._state
        with self._exclusive():
            if not state.flushed:
                for due in state.reorder.release(math.inf) if state.reorder else ():
                    self._feed(due)
                timetable = state.timetable.copy()
                self._advance(timetable, self._rest(timetable))
                self._broken = True
                if state.run is not None:
                    state.run.finish()
                state.flushed, self._broken = True, False
            return self._take()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a file, from which `load` continues identically."""
        write_atomically(path, self._to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a saved tracker. The file holds only numbers and JSON; loading runs no code."""
        return storage.restore(cls, read_bytes(path), os.fspath(path))

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.restore, (type(self), self._to_bytes(), "the pickle")

    def _to_bytes(self) -> bytes:
        with self._exclusive():
            if (run := self._state.run) is not None:
                self._broken = True
                run.finish_refit()
                self._broken = False
            return storage.serialise(self._state)

    @classmethod
    def _with_state(
        cls, config: Config, initial: InitialTracks | None
    ) -> tuple[Self, TrackerState]:
        tracker = cls(config, initial)
        return tracker, tracker._state

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        with self._lock:
            if self._broken:
                raise InputError("this tracker was interrupted in mid-scan; start or load another")
            yield

    def _final_until(self) -> float:
        """The time before which nothing will change."""
        run = self._state.run
        return -math.inf if run is None else run.engine.status()["open_from"]

    def _nothing(self) -> Tracks:
        state = self._state
        return Tracks([], Origin(state.config, state.layout(state.axes or 1), WindowLog([])))

    def _take(self) -> Tracks:
        state = self._state
        late = state.reorder
        # At the first, at each tenfold count, and at the end.
        if (
            late
            and late.dropped > late.warned
            and (late.dropped >= 10 * late.warned or state.flushed)
        ):
            late.warned = late.dropped
            warnings.warn(
                f"{late.dropped} row(s) came more than a window late, and were dropped. Raise "
                f"window, or sort the rows",
                TrackingWarning,
                stacklevel=4,
            )
        if state.run is None:
            return self._nothing()
        state.run.warn()
        return state.run.take()

    def _check_open(self, scans: Scans) -> None:
        state = self._state
        if state.flushed:
            raise InputError("this tracker has been flushed; it takes no more scans")
        if state.initial is not None and scans.time[0] < state.initial.time:
            raise InputError(
                f"time is {scans.time[0]}, before the initial tracks' {state.initial.time}"
            )

    def _is_late(self, scans: Scans) -> bool:
        state, first = self._state, scans.time[0]
        sensor = 0 if scans.sensor is None else scans.sensor[0]
        return state.time is not None and bool(
            first < state.time or (first == state.time and sensor in state.sensors)
        )

    def _checked_axes(self, scans: Scans) -> int | None:
        """The dimension, given that these scans of one sensor must fit it."""
        state, width = self._state, scans.position.shape[1]
        if scans.starts[0] == scans.starts[-1]:
            return state.axes
        sensor = 0 if scans.sensor is None else int(scans.sensor[0])
        model = list(named(state.config.sensor).values())[sensor]
        axes = state.axes or width - model.has_rate
        if width != (wanted := len(state.layout(axes).channels[sensor].columns)):
            raise InputError(
                f"position has {width} column(s); this tracker measures {wanted}. "
                f"Give shape (n, {wanted}), a row for each detection"
            )
        return axes

    def _feed(self, scans: Scans) -> None:
        """Everything that can fail comes before the first change of state."""
        state = self._state
        if self._is_late(scans):
            raise InputError(
                f"time is {scans.time[0]}, not after the last scan's {state.time}; time must "
                f"increase, "
                "so give all of a scan's detections in one step, or make the tracker with "
                "reorder=True"
            )
        last = float(scans.time[-1])
        sensors = [0] if scans.sensor is None else scans.sensor[scans.time == last].tolist()
        sensors += state.sensors if last == state.time else []
        timetable, ready = state.timetable.copy(), None
        # Before the first detection there is nothing to track, and no dimension to do it in.
        empty = 0
        if state.initial is None and not timetable.rows:
            empty = int(np.searchsorted(scans.starts[1:], scans.starts[0], side="right"))
        if empty < len(scans.time):
            layout = state.layout(state.axes or 1)
            if (
                state.time is None
                and state.initial is not None
                and scans.time[0] > state.initial.time
            ):
                for clock in timetable.clocks:
                    clock.last = state.initial.time
            ready = self._led(timetable.feed(scans.part(empty, len(scans.time)), layout))
        state.time, state.sensors = last, sensors
        self._advance(timetable, ready)

    def _rest(self, timetable: Timetable) -> Scans | None:
        layout = self._state.layout(self._state.axes or 1)
        scans = timetable.drain(layout)
        if scans is None and self._state.run is None and self._state.initial is not None:
            return _opening(self._state.initial.time, 1.0)
        return self._led(scans)

    def _led(self, scans: Scans | None) -> Scans | None:
        """Known tracks stand at the first scan, so there must be one at their time."""
        initial = self._state.initial
        if (
            scans is None
            or self._state.run is not None
            or initial is None
            or scans.time[0] <= initial.time
        ):
            return scans
        opening = _opening(initial.time, 1.0 if scans.period is None else scans.period[0])
        return join([opening._replace(pose=None if scans.pose is None else scans.pose[:1]), scans])

    def _new_run(self, timetable: Timetable) -> Run:
        state = self._state
        return Run(
            state.config,
            state.layout(state.axes or 1),
            state.initial,
            _progress(timetable),
            state.texts,
            **self._engine_options,
        )

    def _advance(self, timetable: Timetable, scans: Scans | None) -> None:
        state = self._state
        has_news = [clock.timing for clock in timetable.clocks] != [
            clock.timing for clock in state.timetable.clocks
        ]
        state.timetable = timetable
        if scans is not None:
            has_news |= state.run is None
            head, self._head_start = self._head_start, None
            if head is not None and self._can_continue(head, timetable, scans):
                state.run, scans = head.run, scans.part(len(head), len(scans.time))
            state.run, self._broken = state.run or self._new_run(timetable), True
            state.run.advance(scans)
            self._broken = False
        if has_news and state.run is not None:
            state.run.progress.timing = timetable.describe(state.run.layout)


def _progress(timetable: Timetable) -> Progress:
    shares = [clock.timing.share if clock.timing else 1.0 for clock in timetable.clocks]
    return Progress(shares, timetable.pace)


def _opening(time: float, period: float) -> Scans:
    return empty_scan(time)._replace(is_inferred=np.zeros(1, bool), period=np.array([period]))


def _check_that_tracks_can_start(config: Config) -> None:
    sensors = named(config.sensor).values()
    axes = known_axes(config.motion, config.sensor)
    can_cross = axes == 2 and sum(each.crosses for each in sensors) > 1
    if not (can_cross or any(each.locates_in(axes) for each in sensors)):
        raise InputError(
            "these sensors cannot start a track. That takes a Cartesian or a Polar sensor, two "
            "Range or Bistatic sensors in a plane, one Bearing sensor alone, or initial tracks. To "
            "track one sensor's range alone, use Cartesian in one dimension"
        )
