"""A tracker's saved form: a NumPy .npz archive of plain arrays and a JSON header."""

import io
import json
from dataclasses import asdict
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from fatrack._arrays import check_choice, check_count, check_flag, check_number, check_positive
from fatrack._files import load_arrays
from fatrack.data.config import Config, hop
from fatrack.data.detections import InitialTracks
from fatrack.data.scans import POSE_LENGTH, Scans, join, load_scans
from fatrack.data.windows import WindowFits
from fatrack.errors import InputError
from fatrack.timing.clock import Clock
from fatrack.timing.platform import Platform
from fatrack.timing.poses import Fixes
from fatrack.timing.reorder import Reorder
from fatrack.timing.stamps import KINDS, Timing
from fatrack.timing.timetable import Timetable
from fatrack.tracking import migration
from fatrack.tracking.phase_filter import PhaseFilter
from fatrack.tracking.state import TrackerState
from fatrack.tracking.window_loop import Progress, Run

FORMAT = "fatrack tracker"
VERSION = 3


class _Restorable(Protocol):
    @classmethod
    def _with_state(
        cls, config: Config, initial: InitialTracks | None
    ) -> tuple[Self, TrackerState]: ...


_AnyTracker = TypeVar("_AnyTracker", bound=_Restorable)


def serialise(state: TrackerState) -> bytes:
    initial, table, late, run = state.initial, state.timetable, state.reorder, state.run
    header = {
        "format": FORMAT,
        "version": VERSION,
        "config": state.config.to_dict(),
        "initial_time": None if initial is None else initial.time,
        "axes": state.axes,
        "time": state.time,
        "sensors": state.sensors,
        "clocks": [vars(clock) | {"held": None} for clock in table.clocks],
        "platforms": [vars(platform) for platform in table.platforms],
        "timetable": {"rows": table.rows, "pace": table.pace, "released": table.released},
        "reorder": None if late is None else vars(late) | {"held": []},
        "flushed": state.flushed,
        "texts": list(state.texts.items()),
        "progress": None if run is None else asdict(run.progress),
    }
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    if initial is not None:
        arrays |= {"initial_mean": initial.mean, "initial_covariance": initial.covariance}
    waiting = {f"held{k}": clock.held for k, clock in enumerate(table.clocks)}
    waiting["queue"] = join(table.queue) if table.queue else None
    waiting["late"] = join(late.held) if late and late.held else None
    for name, scans in waiting.items():
        arrays |= {} if scans is None else scans.arrays(name)
    if run is not None:
        arrays |= {f"engine_{name}": values for name, values in run.engine.save().items()}
        arrays |= run.phase_filter.save() if run.phase_filter else {}
        for fits in run.closing:  # only a lone sensor's window is left closing
            arrays |= fits.save()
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
    if version not in (1, 2, VERSION):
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
    is_old = header["version"] == 1
    if is_old:
        header, arrays = migration.header_from_version_1(header, arrays, state)
    if state.axes is None and header["axes"] is not None:
        state.axes = check_count(header["axes"], "axes", 1, 3)
    state.time = _optional(header["time"], "time")
    state.sensors = [check_count(sensor, "sensors", 0, 1024) for sensor in header["sensors"]]
    state.texts |= {float(code): str(text) for code, text in header.get("texts", ())}
    state.flushed = bool(header["flushed"])
    _restore_waiting(state, header, arrays)
    if header["progress"] is not None:
        progress = Progress(**header["progress"])
        run = Run(state.config, state.layout(state.axes or 1), None, progress, state.texts)
        engine = {name: values for name, values in arrays.items() if name.startswith("engine_")}
        columns = {name.removeprefix("engine_"): values for name, values in engine.items()}
        if is_old:
            columns = migration.from_version_1(
                columns, header["clocks"][0]["timing"][1], run.layout
            )
        if header["version"] < 3:
            columns = migration.from_version_2(columns, state.config)
        run.engine.load(columns)
        _check_progress(progress, run)
        if run.phase_filter:
            run.phase_filter = PhaseFilter.load(arrays)
        run.closing = [fits] if (fits := WindowFits.load(arrays)) else []
        state.run = run
    return tracker


def _optional(value: object, name: str) -> float | None:
    return None if value is None else check_number(value, name)


def _numbers(values: list[float] | None, name: str, count: int) -> list[float] | None:
    if values is not None and len(values) != count:
        raise InputError(f"its {name} has {len(values)} numbers")
    return None if values is None else [check_number(value, name) for value in values]


def _fixes(saved: list[list[list[float]]]) -> Fixes:
    if len(saved) not in (0, 4) or any(len(part) > 3 for part in saved):
        raise InputError("its sensor's last poses do not add up")
    return [[_numbers(list(fix), "fixes", 2) or [] for fix in part] for part in saved]


def _clock(saved: dict[str, Any], fresh: Clock, held: Scans | None) -> Clock:
    fresh.judge_at, fresh.held = check_count(saved["judge_at"], "judge_at", 1, 10**6), held
    fresh.last, fresh.edge = (_optional(saved[name], name) for name in ("last", "edge"))
    fresh.misfits = tuple(check_positive(gap, "misfits") for gap in saved["misfits"])
    if saved["timing"] is not None:
        kind, period, is_regular, share = saved["timing"]
        fresh.timing = Timing(
            check_choice(kind, "timing", KINDS),
            check_positive(period, "period"),
            bool(is_regular),
            check_positive(share, "share", 1),
        )
    return fresh


def _restore_waiting(state: TrackerState, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """What has come in, and has not reached the engine."""
    layout = state.layout(state.axes or 1)

    def singles(name: str) -> list[Scans]:
        if (scans := load_scans(arrays, name)) is None:
            return []
        sensors = np.zeros(len(scans.time), int) if scans.sensor is None else scans.sensor
        parts = (scans.part(k, k + 1).compact() for k in range(len(scans.time)))
        return [
            part._replace(position=part.position[:, : len(layout.channels[sensor].columns)])
            for part, sensor in zip(parts, sensors, strict=True)
        ]

    saved = zip(header["clocks"], header["platforms"], state.timetable.clocks, strict=True)
    clocks, platforms = [], []
    for k, (clock, platform, fresh) in enumerate(saved):
        held = load_scans(arrays, f"held{k}")
        if held and len(held.position) and held.position.shape[1] < len(layout.channels[k].columns):
            raise InputError("its waiting scans do not fit their sensor")
        clocks.append(_clock(clock, fresh, held))
        platforms.append(
            Platform(
                _numbers(platform["pose"], "pose", POSE_LENGTH),
                _numbers(platform["last_scan"], "last_scan", 4),
                _fixes(platform.get("fixes", [])),
            )
        )
    table = header["timetable"]
    state.timetable = Timetable(
        clocks,
        platforms,
        check_count(table["rows"], "rows", 0, 2**53),
        _optional(table["pace"], "pace"),
        _optional(table["released"], "released"),
        singles("queue"),
    )
    if (late := header["reorder"]) is not None:
        counts = (
            check_count(late[name], name, 0, 2**53)
            for name in ("dropped", "warned", "arrived", "numbered")
        )
        state.reorder = Reorder(singles("late"), _optional(late["released"], "released"), *counts)


def _check_progress(progress: Progress, run: Run) -> None:
    scans = run.engine.status()["scans"]
    check_count(progress.scans, "scans", scans, scans)
    check_count(progress.closed, "closed", 0, scans)
    check_count(progress.regular_from, "regular_from", 0, scans)
    check_flag(progress.improves_early, "improves_early")
    if progress.pace is not None:
        check_positive(progress.pace, "pace")
    if scans - progress.closed >= (hop(run.config) if progress.closed else run.first_close):
        raise InputError("a window should have closed")
