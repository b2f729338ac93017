"""A tracker's saved form: a NumPy .npz archive of plain arrays and a JSON header."""

import io
import json
from dataclasses import asdict
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from fatrack._arrays import check_count, check_number, check_positive
from fatrack._files import load_arrays
from fatrack.errors import InputError
from fatrack.tracking import migration
from fatrack.tracking.config import Config, hop
from fatrack.tracking.detections import Detections, InitialTracks
from fatrack.tracking.phase_filter import PhaseFilter
from fatrack.tracking.run import Progress, Run
from fatrack.tracking.state import TrackerState

FORMAT = "fatrack tracker"
VERSION = 2


class _Restorable(Protocol):
    @classmethod
    def _with_state(
        cls, config: Config, initial: InitialTracks | None
    ) -> tuple[Self, TrackerState]: ...


_AnyTracker = TypeVar("_AnyTracker", bound=_Restorable)


def serialise(state: TrackerState) -> bytes:
    initial, waiting, run = state.initial, state.waiting, state.run
    header = {
        "format": FORMAT,
        "version": VERSION,
        "config": state.config.to_dict(),
        "initial_time": None if initial is None else initial.time,
        "measured": state.measured,
        "time": state.time,
        "stamps": state.stamps,
        "flushed": state.flushed,
        "progress": None if run is None else asdict(run.progress),
    }
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    if initial is not None:
        arrays |= {"initial_mean": initial.mean, "initial_covariance": initial.covariance}
    if waiting is not None:
        arrays |= {f"waiting_{name}": values for name, values in waiting._asdict().items()}
    if run is not None:
        arrays |= {f"engine_{name}": values for name, values in run.engine.save().items()}
        arrays |= run.phase_filter.save() if run.phase_filter else {}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def restore(kind: type[_AnyTracker], data: bytes, source: str) -> _AnyTracker:
    """Pickles name this function, so it must keep its place and its arguments."""
    arrays = load_arrays(data, source)
    try:
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise KeyError("format")
        version = header["version"]
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{source} is not a saved tracker") from None
    if version not in (1, VERSION):
        raise InputError(
            f"{source} has format version {version}; this fatrack reads up to {VERSION}. "
            "Upgrade fatrack to open it"
        )
    try:
        return _rebuild(kind, header, arrays)
    except (KeyError, TypeError, ValueError, IndexError, MemoryError, OverflowError) as error:
        raise InputError(f"{source} is damaged: {error}") from None


def _rebuild(
    kind: type[_AnyTracker], header: dict[str, Any], arrays: dict[str, Any]
) -> _AnyTracker:
    initial = None
    if header["initial_time"] is not None:
        initial = InitialTracks(
            header["initial_time"], arrays["initial_mean"], arrays["initial_covariance"]
        )
    tracker, state = kind._with_state(Config.from_dict(header["config"]), initial)
    if state.measured is None and header["measured"] is not None:
        state.measured = check_count(header["measured"], "measured", 1, 3)
    state.time = None if header["time"] is None else check_number(header["time"], "time")
    state.stamps = sorted({check_number(stamp, "stamps") for stamp in header["stamps"]})
    state.flushed = bool(header["flushed"])
    if "waiting_time" in arrays:
        stamps, counts = arrays["waiting_time"], np.diff(arrays["waiting_starts"])
        if not len(stamps) or counts.sum() != len(arrays["waiting_position"]):
            raise InputError("its waiting scans do not add up")
        rows = (np.repeat(stamps, counts), arrays["waiting_position"], arrays["waiting_feature"])
        state.waiting = Detections(*rows, scan_time=stamps)._scans
    if header["progress"] is not None:
        run = Run(state.config, state.layout(state.measured or 1), None)
        engine = {name: values for name, values in arrays.items() if name.startswith("engine_")}
        columns = {name.removeprefix("engine_"): values for name, values in engine.items()}
        progress = Progress(**header["progress"])
        if header["version"] == 1:
            columns, progress = migration.from_version_1(columns, progress, state, run.layout)
        run.engine.load(columns)
        run.progress = _checked(progress, run)
        if run.phase_filter:
            run.phase_filter = PhaseFilter.load(arrays)
        state.run = run
    return tracker


def _checked(progress: Progress, run: Run) -> Progress:
    scans = run.engine.status()["scans"]
    check_count(progress.scans, "scans", scans, scans)
    check_count(progress.closed, "closed", 0, scans)
    check_count(progress.regular_from, "regular_from", 0, scans)
    check_number(progress.time, "time")
    check_positive(progress.usual_gap, "usual_gap")
    if progress.period is not None:
        check_positive(progress.period, "period")
    if scans - progress.closed >= (hop(run.config) if progress.closed else run.first_close):
        raise InputError("a window should have closed")
    return progress
