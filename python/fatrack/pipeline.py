"""The stages in their order: read, detect, estimate the settings, track, diagnose.

Stages that need more than NumPy are imported where they run.
"""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from fatrack._arrays import check_type
from fatrack.data.config import Config
from fatrack.data.detections import Detections, InitialTracks
from fatrack.data.sensors import named
from fatrack.data.tracks import Tracks
from fatrack.errors import InputError, TrackingWarning, noting_warnings
from fatrack.tracking.offline import run, run_tracker
from fatrack.tracking.tracker import Tracker

if TYPE_CHECKING:
    from pathlib import Path

    import pandas as pd

    from fatrack._files import PathLike
    from fatrack.data.radar import Radar
    from fatrack.formats.settings import Wanted
    from fatrack.signal.recording import Recording

Progress: TypeAlias = Callable[[int, int], None]
Bar: TypeAlias = Callable[[str], AbstractContextManager[Progress]]


def no_bar(_: str) -> AbstractContextManager[Progress]:
    return nullcontext(lambda done, total: None)


def track(
    detections: "Detections | pd.DataFrame",
    config: Config | None = None,
    initial: InitialTracks | None = None,
    *,
    progress: Progress | None = None,
) -> Tracks:
    """Track a whole recording. The result is the same as stepping a `Tracker` through it.

    Without a `config`, `estimate_config` chooses one; it is then `tracks.config`. `initial` fixes
    the targets. `progress` is called now and then with the scans done and the scans in all. If the
    result looks wrong, a `TrackingWarning` says why.

        tracks = fatrack.track(fatrack.read_detections("plots.csv"))
    """
    if config is not None:
        check_type(config, "config", Config)
    if not isinstance(detections, Detections):
        from fatrack.formats.detections import from_dataframe

        detections = from_dataframe(detections, config)
    estimated: tuple[str, ...] = ()
    if config is None:
        from fatrack.tuning.estimate import ESTIMATED, estimate_config

        config, estimated = estimate_config(detections), ESTIMATED
    return _track_and_diagnose(detections, config, initial, estimated, progress)


def track_file(
    path: "Path",
    wanted: "Wanted",
    initial: InitialTracks | None,
    radar: "Path | None",
    reading: dict[str, Any],
    tell: Callable[[str], object],
    bar: Bar,
) -> tuple[Tracks, Detections]:
    """`reading` holds the table reader's keywords, and `tell` hears what each stage concluded."""
    with noting_warnings() as noted:
        detections, wanted = _read(path, wanted, radar, reading, tell, bar)
        with bar("Choosing settings") as progress:
            config, estimated = settle(wanted, detections, progress)
    if estimated:
        tell_settings(config, detections, tell)
    with bar("Tracking") as progress:
        tracks = _track_and_diagnose(detections, config, initial, estimated, progress)
    tracks._origin.warnings = [*noted, *tracks._origin.warnings]
    if tracks.timing:
        tell(f"time: {tracks.timing}")
    tell_biases(tracks, tell)
    return tracks, detections


def tell_settings(config: Config, detections: Detections, tell: Callable[[str], object]) -> None:
    tell(f"settings: {config}")
    site = detections.sensor_position
    for name, sensor in named(config.sensor).items():
        rows = detections.sensor == name if name else slice(None)
        if (
            sensor.has_rate
            and site is not None
            and np.nan_to_num(np.diff(site[rows], axis=0)).any()
        ):
            kind = "without" if sensor.range_rate_compensated else "with"
            tell(f"range rates{f' of {name}' if name else ''}: {kind} the sensor's own motion")


def tell_biases(tracks: Tracks, tell: Callable[[str], object]) -> None:
    for name, bias in tracks.biases.items() if len(tracks.biases) > 1 else ():
        tell(f"offsets of {name}: {bias.note}")


def _read(
    path: "Path",
    wanted: "Wanted",
    radar: "Path | None",
    reading: dict[str, Any],
    tell: Callable[[str], object],
    bar: Bar,
) -> "tuple[Detections, Wanted]":
    from fatrack.formats.detections import measured_by, read_detections
    from fatrack.formats.kinds import may_be_signal

    if radar is not None or may_be_signal(path):
        with bar("Reading") as progress:
            raw = read_recording(path, radar, progress=progress, scan_period=reading["scan_period"])
        if raw is not None:
            tell(raw.description)
            return raw.detections, wanted.told(raw.sensor, raw.wavelength)
    return read_detections(
        path,
        measured=measured_by(wanted.config),
        report=lambda text: tell(f"columns: {text}"),
        **reading,
    ), wanted


def read_recording(
    path: "PathLike",
    radar: "Radar | PathLike | None" = None,
    *,
    progress: Callable[[int, int], object] | None = None,
    variable: str | None = None,
    scan_period: float | None = None,
    **options: Any,
) -> "Recording | None":
    """Detect the targets in a raw capture, an Acconeer session or range profiles.

    Returns None for any other file, such as a table of detections. `progress` is told the frames
    done and their number. `options` are `false_alarm`, `guard`, `reference`, `cancellation_db` and
    `background`, as for `detect`.

        recording = read_recording("capture.bin", "profile.cfg")
        track(recording.detections, estimate_config(recording.detections, sensor=recording.sensor))
    """
    from fatrack._files import as_path
    from fatrack.formats.capture import Capture
    from fatrack.formats.kinds import kind_of
    from fatrack.signal.recording import detect_capture, detect_profiles, open_signal

    signal = open_signal(path, radar, variable, scan_period=scan_period)
    if isinstance(signal, Capture):
        return detect_capture(signal, progress, **options)
    if signal is not None:
        return detect_profiles(as_path(path), signal, **options)
    if kind_of(as_path(path)) == "wav":
        raise InputError(f"{path}: it is a WAV file, which has no ranges; run fatrack spectrum")
    return None


def settle(
    wanted: "Wanted", detections: Detections, progress: Progress | None = None
) -> tuple[Config, tuple[str, ...]]:
    """The settings, and the names of those that were estimated."""
    if (config := wanted.config) is not None:
        return config, ()
    from fatrack.tuning.estimate import ESTIMATED, estimate

    own = wanted.sensor_fields
    has_bearing = "bearing" in detections.columns and "x" not in detections.columns
    if not has_bearing and own.keys() & {"bearing_std", "elevation_std", "compass"}:
        raise InputError(
            "the detections have no bearing; name its column with --column bearing=NAME"
        )
    config = estimate(detections, wanted.table, own, progress)
    return config, tuple(name for name in ESTIMATED if name not in wanted.table)


def _track_and_diagnose(
    detections: Detections,
    config: Config,
    initial: InitialTracks | None,
    estimated: tuple[str, ...],
    progress: Progress | None,
) -> Tracks:
    tracks = run_tracker(Tracker(config, initial), detections, progress)
    origin = tracks._origin
    origin.estimated = estimated
    if initial is None:
        from fatrack.tuning.diagnosis import diagnose

        for finding in diagnose(detections, tracks):
            origin.warnings = [*origin.warnings, finding]
            warnings.warn(finding, TrackingWarning, stacklevel=3)
    return tracks


def diagnose_opening(first: Detections, config: Config) -> None:
    """A stream has no end to wait for, so its first scans are tracked apart and judged."""
    from fatrack.tuning.diagnosis import diagnose

    findings = []
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore", TrackingWarning)
        findings = diagnose(first, run(first, config))
    for finding in findings:
        warnings.warn(
            f"in the first {len(first.scan_time)} scans, {finding}", TrackingWarning, stacklevel=2
        )
