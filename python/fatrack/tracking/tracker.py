"""The streaming tracker, and `track`, which runs it over a whole recording."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import check_number, check_type
from fatrack._files import read_bytes, write_atomically
from fatrack.errors import InputError
from fatrack.tracking import storage
from fatrack.tracking.clock import estimate_period, usual_gap
from fatrack.tracking.config import Config
from fatrack.tracking.detections import (
    Detections,
    InitialTracks,
    Scans,
    check_scan_size,
    checked_rows,
)
from fatrack.tracking.layout import measurement_size
from fatrack.tracking.models import Cartesian
from fatrack.tracking.run import Plan, Run
from fatrack.tracking.state import TrackerState
from fatrack.tracking.track import Origin
from fatrack.tracking.tracks import Tracks
from fatrack.tracking.windows import WindowLog

if TYPE_CHECKING:
    import pandas as pd

# The scan period is judged from this many time stamps. They wait for it, which delays nothing,
# since no estimate is final before the first window closes.
_WARM_UP = 16


class Tracker:
    """Takes one scan at a time. Estimates become final at most `config.window` scans later.

    With `initial`, exactly those tracks are kept; without, tracks start and end by themselves.
    """

    def __init__(self, config: Config, initial: InitialTracks | None = None) -> None:
        check_type(config, "config", Config)
        state_size = None
        if initial is not None:
            check_type(initial, "initial", InitialTracks)
            state_size = initial.mean.shape[1]
        measured = measurement_size(config.motion, config.sensor, state_size)
        self._state = TrackerState(config, initial, measured)
        if measured is not None:
            self._state.layout(measured)
        self._broken = False
        self._lock = threading.Lock()

    @property
    def config(self) -> Config:
        return self._state.config

    def __repr__(self) -> str:
        state = self._state
        place = "before its first scan" if state.time is None else f"at time {state.time:.10g}"
        return f"Tracker({state.config.method}, {'flushed' if state.flushed else place})"

    def step(self, time: float, position: ArrayLike, feature: ArrayLike | None = None) -> Tracks:
        """Take one scan, and return the estimates that just became final.

        `position` has a row for each detection, and may be empty. Bad input raises `InputError`
        and leaves the tracker as it was.
        """
        time = check_number(time, "time")
        table, samples = checked_rows(position, feature)
        check_scan_size(len(table), time)
        with self._exclusive():
            self._feed(Scans(np.array([time]), np.array([0, len(table)]), table, samples))
            return self._take()

    def current(self) -> Tracks:
        """The newest state of each track whose existence is at least 0.1. Re-filtering may yet
        change it, but not its id."""
        state = self._state
        with self._exclusive():
            if state.run is not None:
                return state.run.newest()
            # A trial run, on the scan period as it looks so far.
            run, plan = self._prepare(state.waiting, state.stamps)
            if run is None or plan is None:
                return self._nothing()
            run.advance(plan)
            return run.newest()

    def flush(self) -> Tracks:
        """End the run, and return all the estimates that were not yet final."""
        state = self._state
        with self._exclusive():
            if not state.flushed:
                run, plan = (
                    (state.run, None) if state.run else self._prepare(state.waiting, state.stamps)
                )
                self._broken = True
                if run is not None:
                    if plan is not None:
                        run.advance(plan)
                    run.finish()
                state.run, state.waiting, state.flushed, self._broken = run, None, True, False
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

    def _nothing(self) -> Tracks:
        state = self._state
        return Tracks([], Origin(state.config, state.layout(state.measured or 1), WindowLog([])))

    def _take(self) -> Tracks:
        if self._state.run is None:
            return self._nothing()
        self._state.run.warn()
        return self._state.run.take()

    def _check(self, scans: Scans) -> Scans:
        state = self._state
        if state.flushed:
            raise InputError("this tracker has been flushed; it takes no more scans")
        first = scans.time[0]
        if state.time is not None and first <= state.time:
            raise InputError(
                f"time is {first}, not after the last scan's {state.time}; time must increase, "
                "so give all of a scan's detections in one step"
            )
        if state.initial is not None and first < state.initial.time:
            raise InputError(f"time is {first}, before the initial tracks' {state.initial.time}")
        count, width = scans.position.shape
        if not count:
            return scans._replace(position=np.empty((0, state.measured or 1)))
        if state.measured is None:
            state.layout(width)
        elif width != state.measured:
            raise InputError(
                f"position has {width} column(s); this tracker measures {state.measured}. "
                f"Give shape (n, {state.measured}), a row for each detection"
            )
        return scans

    def _feed(self, scans: Scans) -> None:
        """Everything that can fail comes before the first change of state."""
        state = self._state
        scans = self._check(scans)
        last = float(scans.time[-1])
        if state.initial is None and not state.stamps:
            # Before the first detection there is nothing to track, and no dimension to do it in.
            empty = int(np.searchsorted(scans.starts[1:], scans.starts[0], side="right"))
            if empty == len(scans.time):
                state.time = last
                return
            scans = scans.part(empty, len(scans.time))
        warm_up = min(_WARM_UP, state.config.window)
        stamps = state.stamps
        if len(stamps) < warm_up:
            stamps = stamps + scans.time[: warm_up - len(stamps)].tolist()
        measured = scans.position.shape[1] if len(scans.position) else state.measured
        if state.run is not None:
            run, plan = state.run, state.run.plan(scans)
        else:
            scans = scans if state.waiting is None else _join(state.waiting, scans)
            run, plan = self._prepare(scans, stamps, measured)  # type: ignore[assignment]
        state.time, state.stamps, state.measured = last, stamps, measured
        if state.run is None and (len(stamps) < warm_up or measured is None):
            state.waiting = scans
            return
        state.run, state.waiting, self._broken = run, None, True
        run.advance(plan)
        self._broken = False

    def _prepare(
        self, scans: Scans | None, stamps: list[float], measured: int | None = None
    ) -> tuple[Run | None, Plan | None]:
        """A new run, and the plan of its first scans."""
        state = self._state
        measured = measured or state.measured or 1
        initial = state.initial
        if initial is not None and (scans is None or scans.time[0] > initial.time):
            start = Scans(
                np.array([initial.time]),
                np.zeros(2, np.int64),
                np.empty((0, measured)),
                np.empty(0, complex),
            )
            scans = start if scans is None else _join(start, scans)
        if scans is None:
            return None, None
        run = Run(state.config, state.layout(measured), initial)
        run.progress.period = state.config.scan_period or estimate_period(stamps)
        run.progress.usual_gap = run.progress.period or usual_gap(stamps)
        return run, run.plan(scans)


def _join(earlier: Scans, later: Scans) -> Scans:
    """Both must use all their rows."""
    width = max(earlier.position.shape[1], later.position.shape[1])
    return Scans(
        np.concatenate([earlier.time, later.time]),
        np.concatenate([earlier.starts[:-1], later.starts + earlier.starts[-1]]),
        np.concatenate([earlier.position.reshape(-1, width), later.position.reshape(-1, width)]),
        np.concatenate([earlier.feature, later.feature]),
    )


def track(
    detections: "Detections | pd.DataFrame",
    config: Config,
    initial: InitialTracks | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> Tracks:
    """Track a whole recording. The result is the same as stepping a `Tracker` through it.

    `progress` is called now and then with the scans done and the scans in all.
    """
    tracker = Tracker(config, initial)
    if not isinstance(detections, Detections):
        from fatrack.io.detections import from_dataframe

        detections = from_dataframe(detections, config)
    if "bearing" in detections.columns and isinstance(config.sensor, Cartesian):
        raise InputError(
            f"the detections hold {', '.join(detections.columns)}; that needs a Polar sensor"
        )
    scans = detections._scans
    total = len(scans.time)
    chunk = max(_WARM_UP, total if progress is None else total // 200)
    for begin in range(0, total, chunk):
        tracker._feed(scans.part(begin, begin + chunk))
        if progress is not None:
            progress(min(begin + chunk, total), total)
    return tracker.flush()
