"""The stages in their order: read, detect, estimate the settings, track, diagnose.

Stages that need more than NumPy are imported where they run.
"""

import os
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fatrack._arrays import check_type
from fatrack.data.config import Config
from fatrack.data.detections import Detections, InitialTracks
from fatrack.data.motion import Manoeuvring
from fatrack.data.profiles import Profiles
from fatrack.data.range_time import RangeTime
from fatrack.data.sensors import named
from fatrack.data.track import Reading
from fatrack.data.tracks import Tracks
from fatrack.errors import InputError, TrackingWarning, noting_warnings
from fatrack.tracking.offline import run, run_tracker
from fatrack.tracking.tracker import Tracker

if TYPE_CHECKING:
    import pandas as pd

    from fatrack._files import PathLike
    from fatrack.data.radar import Radar
    from fatrack.formats.capture import Capture
    from fatrack.formats.settings import Wanted
    from fatrack.signal.maps import Reverberation
    from fatrack.signal.recording import Recording

Progress: TypeAlias = Callable[[int, int], None]
Tell: TypeAlias = Callable[[str], object]
Bar: TypeAlias = Callable[[str], AbstractContextManager[Progress]]


def no_bar(_: str) -> AbstractContextManager[Progress]:
    return nullcontext(lambda done, total: None)


def track(
    detections: "Detections | pd.DataFrame | Profiles | Capture | PathLike",
    config: Config | None = None,
    initial: InitialTracks | None = None,
    *,
    progress: Progress | None = None,
) -> Tracks:
    """Track a whole recording: detections, range profiles, a raw capture, or a file of any of them.

    From detections, the result is the same as stepping a `Tracker` through them. Without a
    `config`, one is chosen; it is then `tracks.config`. `initial` fixes the targets. `progress` is
    called now and then with the work done and the work in all, for each stage. If the result looks
    wrong, a `TrackingWarning` says why.

        tracks = fatrack.track("plots.csv")
    """
    if config is not None:
        check_type(config, "config", Config)
    if not isinstance(detections, Detections):
        from fatrack.formats.capture import Capture
        from fatrack.formats.detections import from_dataframe
        from fatrack.formats.settings import Wanted

        if isinstance(detections, Profiles | Capture | str | os.PathLike):
            wanted = Wanted({} if config is None else config.to_dict(), {})
            bar: Bar = no_bar if progress is None else lambda _: nullcontext(progress)
            reading = {"scan_period": wanted.table.get("scan_period")}
            return track_file(detections, wanted, initial, None, reading, lambda _: None, bar)[0]
        detections = from_dataframe(detections, config)
    estimated: tuple[str, ...] = ()
    if config is None:
        from fatrack.tuning.estimate import ESTIMATED, estimate_config

        config, estimated = estimate_config(detections), ESTIMATED
    return _track_and_diagnose(detections, config, initial, estimated, progress)


def track_file(
    source: "PathLike | Profiles | Capture",
    wanted: "Wanted",
    initial: InitialTracks | None,
    radar: Path | None,
    reading: dict[str, Any],
    tell: Tell,
    bar: Bar,
) -> tuple[Tracks, Detections]:
    """`reading` holds the readers' keywords, and `tell` hears what each stage concluded."""
    read_as: list[str] = []
    is_sensor_open = "sensor" not in wanted.table  # a capture then measures its own noise

    def note(text: str) -> None:
        read_as.append(text)
        tell(text)

    with noting_warnings() as noted:
        opened = _open(source, radar, reading, bar)
        capture = raw = room = picture = None
        if not isinstance(opened, Path | Profiles):
            capture, raw, room, picture = _detect_capture(opened, wanted, initial, note, bar)
        if isinstance(profiles := raw or opened, Profiles):
            wanted = wanted.told(None, profiles.wavelength)
            if not (names := wanted.for_single_scans + ["initial tracks"] * (initial is not None)):
                tracks, detections = _track_profiles(profiles, wanted, note, tell, bar)
                _read_along(capture, tracks, bar)
                tracks._origin.warnings, tracks._origin.read_as = noted, read_as
                return tracks, detections
            from fatrack.signal.integration import picture_of

            note(f"single scans are tracked for {', '.join(names)}; weak or crossing echoes suffer")
            picture = picture_of(profiles)
        detections, wanted = _detections_in(raw or opened, wanted, radar, reading, note, bar)
        with bar("Choosing settings") as progress:
            config, estimated = settle(wanted, detections, progress)
    if estimated:
        tell_settings(config, detections, tell)
    with noting_warnings() as later, bar("Tracking") as progress:
        tracks = _track_and_diagnose(detections, config, initial, estimated, progress)
    origin = tracks._origin
    origin.warnings, origin.read_as = [*noted, *later], read_as
    origin.range_time = picture if origin.layout.has_lengths else None
    origin.estimated += ("sensor",) * (is_sensor_open and "sensor" not in estimated)
    _read_along(None if isinstance(opened, Path) else capture or opened, tracks, bar)
    if room is not None:
        _mark_multipath(tracks, detections, room)
    if tracks.timing:
        tell(f"time: {tracks.timing}")
    tell_biases(tracks, tell)
    return tracks, detections


def _detect_capture(
    capture: "Capture",
    wanted: "Wanted",
    initial: InitialTracks | None,
    tell: Tell,
    bar: Bar,
) -> "tuple[Capture, Recording | Profiles, Reverberation, RangeTime]":
    """The capture as it is to be read, what is to be tracked, how the room echoes, and a picture.

    Antennas that the echoes contradict are set aside, unless the user's settings count on them.
    """
    from fatrack.signal.array_check import without_angles
    from fatrack.signal.maps import Reverberation, blank_picture
    from fatrack.signal.recording import checked_detections, detect_capture, first_channel

    room, picture = Reverberation(capture), blank_picture(capture)

    def watch(frame: int, power: NDArray[np.float32]) -> None:
        room.add(frame, power)
        picture.add(frame, power[None])

    with bar("Detecting") as progress:
        raw, detector = checked_detections(capture, progress, watch)
        picture.add_static(detector.static_power())
        finding = detector.check.finding()
        if finding is None or initial is not None or wanted.counts_on_angles:
            detector.warn_of_angles()
            return capture, raw, room, picture
        message = f"{finding}. Until then, range alone is tracked"
        warnings.warn(message, TrackingWarning, stacklevel=4)
        capture = replace(capture, radar=without_angles(capture.radar))
        if not detector.check.is_slow or wanted.for_single_scans:
            return capture, detect_capture(capture, progress), room, picture
        tell(str(capture))
        return capture, first_channel(capture, progress), room, picture


def _mark_multipath(tracks: Tracks, detections: Detections, room: "Reverberation") -> None:
    from fatrack.tracking.multipath import in_reverberation

    if tracks and detections.feature is not None and detections.snr_db is not None:
        power, snr = np.abs(detections.feature) ** 2, 10 ** (detections.snr_db / 10)
        lit = room.at(detections.position[:, 0])
        tracks._origin.multipath = in_reverberation(tracks, power, snr, lit)


def _read_along(source: "Profiles | Capture | None", tracks: Tracks, bar: Bar) -> None:
    if source is None or not tracks or not tracks._origin.layout.has_lengths:
        return
    from fatrack.signal.along import read_profiles_along
    from fatrack.signal.along_capture import read_capture_along
    from fatrack.signal.recording import counted

    with bar("Reading along the tracks") as progress:
        if isinstance(source, Profiles):
            tracks._origin.readings = read_profiles_along(source, tracks)
        else:
            frames = counted(source, progress)
            tracks._origin.readings = read_capture_along(source.radar, frames, len(source), tracks)


def _track_profiles(
    profiles: Profiles, wanted: "Wanted", note: Tell, tell: Tell, bar: Bar
) -> tuple[Tracks, Detections]:
    """The tracker's scans are blocks of the recording's. `note` hears what that held."""
    from fatrack.signal.along import along_profiles
    from fatrack.signal.bank import FilterBank
    from fatrack.signal.integration import integrate
    from fatrack.signal.recording import describe
    from fatrack.tracking.multipath import in_reverberation, in_shared_cell
    from fatrack.tracking.scan_rate import at_each_scan
    from fatrack.tuning import physics

    with bar("Detecting") as progress:
        bank = FilterBank(profiles)
        echoes = integrate(bank, progress, picture := bank.blank_picture())
    config = physics.settings(wanted, echoes, bank)
    detections, echoes = physics.as_detections(echoes, bank, config)
    note(f"{describe(profiles)}; {len(detections)} detections, in blocks of {bank.block} scans")
    estimated = tuple(name for name in ("motion", "sensor") if name not in wanted.table)
    if estimated:
        tell_settings(config, detections, tell)
    with bar("Tracking") as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", TrackingWarning)  # its advice is for single scans
        blocks = run_tracker(physics.tracker_for(config, echoes, bank), detections, progress)
    ghosts = in_reverberation(blocks, echoes.power, echoes.snr, echoes.reverberation)
    ghosts |= in_shared_cell(blocks, echoes.is_strongest)
    origin = replace(
        blocks._origin, config=config, estimated=estimated, is_smoothed=True, multipath=ghosts
    )
    origin.range_time = picture
    origin.estimated += ("phase_sign",) * ("phase_sign" not in wanted.table)
    hertz, read = echoes.doppler / bank.period, partial(along_profiles, bank)
    origin.tracks = [
        at_each_scan(own, profiles.time, bank.half, hertz, read, origin) for own in blocks
    ]
    origin.readings = {own.id: Reading(own.sample) for own in origin.tracks}
    if not blocks:
        warnings.warn(physics.why_no_track(detections, bank), TrackingWarning, stacklevel=4)
    return Tracks(origin.tracks, origin), detections


def tell_settings(config: Config, detections: Detections, tell: Tell) -> None:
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


def tell_biases(tracks: Tracks, tell: Tell) -> None:
    for name, bias in tracks.biases.items() if len(tracks.biases) > 1 else ():
        tell(f"offsets of {name}: {bias.note}")


def _open(
    source: "PathLike | Profiles | Capture", radar: Path | None, reading: dict[str, Any], bar: Bar
) -> "Path | Profiles | Capture":
    """A path is that of a table or a log of points."""
    from fatrack._files import as_path
    from fatrack.formats.kinds import may_be_signal
    from fatrack.formats.tables.options import refuse_topic
    from fatrack.formats.tables.table import naming

    if not isinstance(source, str | os.PathLike):
        return source
    path = as_path(source)
    session = reading.get("session")
    if radar is None and session is None and not may_be_signal(path):
        return path
    from fatrack.signal.recording import open_ranges

    with bar("Reading"):
        signal = open_ranges(path, radar, scan_period=reading["scan_period"], session=session)
    if signal is None:
        return path
    with naming(path):
        refuse_topic(reading.get("topic"))
    return signal


def _detections_in(
    source: "Path | Profiles | Capture | Recording",
    wanted: "Wanted",
    cfg: Path | None,
    reading: dict[str, Any],
    tell: Tell,
    bar: Bar,
) -> "tuple[Detections, Wanted]":
    from fatrack.formats.detections import from_file, measured_by
    from fatrack.formats.tables.options import ReadOptions

    if isinstance(source, Path):
        options = ReadOptions(**{key: reading[key] for key in reading.keys() - {"session"}})
        measured = measured_by(wanted.config)
        return from_file(source, options, measured, lambda t: tell(f"columns: {t}"), cfg), wanted
    from fatrack.signal.recording import Recording, detect_in
    from fatrack.tuning.estimate import LEAST_SCANS
    from fatrack.tuning.physics import NO_ECHO

    with bar("Detecting") as progress:
        raw = source if isinstance(source, Recording) else detect_in(source, (), progress)
    tell(raw.description)
    if raw.sensor and len(np.unique(raw.detections.time)) < LEAST_SCANS <= len(
        raw.detections.scan_time
    ):
        warnings.warn(NO_ECHO, TrackingWarning, stacklevel=4)
        wanted = replace(wanted, table={"motion": Manoeuvring()} | wanted.table)
    return raw.detections, wanted.told(raw.sensor, raw.wavelength)


def read_recording(
    path: "PathLike",
    radar: "Radar | PathLike | None" = None,
    *,
    progress: Callable[[int, int], object] | None = None,
    variable: str | None = None,
    scan_period: float | None = None,
    session: int | None = None,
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
    from fatrack.signal.recording import detect_in, open_ranges

    signal = open_ranges(as_path(path), radar, variable, scan_period=scan_period, session=session)
    return None if signal is None else detect_in(signal, (as_path(path),), progress, **options)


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
