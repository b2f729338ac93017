"""fatrack track"""

import io
import math
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import fatrack
from fatrack._arrays import check_positive
from fatrack._files import read_bytes, refuse_overwrite, write_all
from fatrack.cli import flags
from fatrack.cli.captures import RadarFile
from fatrack.cli.printing import progress_bar, say, show_table
from fatrack.data.config import METHODS
from fatrack.errors import InputError

if TYPE_CHECKING:
    from fatrack.cli.outputs import Job

_OUTPUTS = (
    "tracks.csv",
    "summary.csv",
    "lines.csv",
    "vibrations.csv",
    "tracks.geojson",
    "overview.png",
    "report.html",
)
_MOST_LISTED = 20


def _model(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Sensor and motion")


def _setting(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Tracker")


def _papers(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The paper's methods")


def _sensor_flags(given: dict[str, Any]) -> dict[str, Any]:
    """Those that were given, by the sensors' names for them and in their units."""

    def converted(name: str, convert: Callable[[Any, str], object]) -> object:
        flag = "--" + name.replace("_", "-")
        return None if given[name] is None else convert(given[name], flag)

    plain = "range_rate_std range_rate_sign max_range_rate range_rate_compensated compass"
    own = {name: given[name] for name in plain.split()} | {
        "std": converted("position_std", check_positive),
        "bearing_std": converted("bearing_std_deg", lambda value, _: math.radians(value)),
        "elevation_std": converted("elevation_std_deg", lambda value, _: math.radians(value)),
        "position": converted("sensor_position", flags.numbers),
        "transmitter": converted("transmitter", flags.numbers),
    }
    return {name: value for name, value in own.items() if value is not None}


@flags.reads_tables
def track(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Detections, logs, bags, range profiles or raw captures; - for a live stream.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="DIR",
            help="The folder for the results: out, or for a stream none.",
        ),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="A TOML file of settings. Flags override it.")
    ] = None,
    initial: Annotated[
        Path | None, typer.Option(help="Known targets: one row each, with tracks.csv's columns.")
    ] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Add smoothed states to tracks.csv.")
    ] = False,
    moving_only: Annotated[
        bool, typer.Option("--moving-only", help="Leave out tracks that never move.")
    ] = False,
    no_pictures: Annotated[
        bool, typer.Option("--no-pictures", help="Write only the tables.")
    ] = False,
    truth: Annotated[
        Path | None, typer.Option(help="The true paths, to draw in the report.")
    ] = None,
    radar: RadarFile = None,
    session: flags.Session = None,
    topic: Annotated[str | None, typer.Option(help="Of a ROS bag, if several hold points.")] = None,
    workers: Annotated[
        int | None, typer.Option(help="For several files: local processes. All cores unless given.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on instead.")
    ] = None,
    position_std: Annotated[
        float | None, _model("The noise of a position or range, in m. Estimated unless given.")
    ] = None,
    extent: Annotated[
        float | None, _model("The spread of a target's many returns, in m. 0: it gives one.")
    ] = None,
    wander: Annotated[
        float | None, _model("The slow error of an echo's position, in m. 0: it has none.")
    ] = None,
    wander_time: Annotated[float | None, _model("How long that error lasts, in s.")] = None,
    accel_std: Annotated[
        str | None,
        _model("How hard targets accelerate, in m/s². Several, as in 0.2,5, interact.", "A[,B]"),
    ] = None,
    jerk_std: Annotated[float | None, _model("In m/s³; selects constant acceleration.")] = None,
    bearing_std_deg: Annotated[
        float | None, _model("Selects a polar sensor, or with no range a bearing alone.")
    ] = None,
    elevation_std_deg: Annotated[float | None, _model("Makes a polar sensor 3-D.")] = None,
    range_rate_std: Annotated[
        float | None, _model("In m/s; the sensor then uses range rate.")
    ] = None,
    range_rate_sign: Annotated[
        int | None, _model("-1 if approaching targets have positive rates.")
    ] = None,
    max_range_rate: Annotated[
        float | None, _model("In m/s; rates beyond ± this fold back.")
    ] = None,
    range_rate_compensated: Annotated[
        bool | None, _model("The sensor's own motion is already out of its range rates.")
    ] = None,
    compass: Annotated[
        bool | None, _model("Bearings and headings run clockwise from north, which is y.")
    ] = None,
    sensor_position: Annotated[
        str | None, _model("In m; a third value is its height over tracks in a plane.", "X,Y[,Z]")
    ] = None,
    transmitter: Annotated[
        str | None, _model("In m; selects a bistatic sensor.", "X,Y[,Z]")
    ] = None,
    wavelength: Annotated[float | None, _model("In m; turns phase into displacement.")] = None,
    use_phase: Annotated[bool | None, _model("Let the phase refine range and range rate.")] = None,
    phase_sign: Annotated[
        int | None, _model("1 if the phase grows with range, else -1. Learnt unless given.")
    ] = None,
    method: Annotated[
        str | None, _setting(f"{', '.join(METHODS)}. The first is the default.")
    ] = None,
    solver: Annotated[str | None, _papers("For fa-nn-jpdaf: newton or admm.")] = None,
    detection_probability: Annotated[
        float | None, _setting("Where learning it starts; 0.9 unless given.")
    ] = None,
    clutter_density: Annotated[
        float | None, _setting("A scan and metre (or m², m³). Mapped unless given.")
    ] = None,
    feature_std: Annotated[float | None, _papers("The I/Q noise. Estimated unless given.")] = None,
    window: Annotated[int | None, _setting("Scans fitted together; 32 unless given.")] = None,
    max_speed: Annotated[
        float | None, _setting("Of a new track, in m/s. Learnt unless given.")
    ] = None,
    threads: Annotated[int | None, _setting("All cores unless given.")] = None,
    overlap: Annotated[int | None, _setting("Scans that a window shares with the next.")] = None,
    gate: Annotated[float | None, _setting("On the squared Mahalanobis distance.")] = None,
    confirm_score: Annotated[
        float | None, _setting("Raise it for fewer false tracks; 9 unless given.")
    ] = None,
    max_misses: Annotated[
        int | None, _setting("Misses in a row that end a track. Unless given, existence decides.")
    ] = None,
    learn_biases: Annotated[
        bool | None, _setting("Learn named sensors' offsets from shared targets. On unless given.")
    ] = None,
    B: Annotated[float | None, _papers("The association's bias; 0 unless given.", "--B")] = None,
    eta: Annotated[float | None, _papers("The association's threshold; 0.15 unless given.")] = None,
    zeta: Annotated[float | None, _papers("The weight of the overlap; 1 unless given.")] = None,
    rho: Annotated[float | None, _papers("ADMM's penalty. Adapted unless given.")] = None,
    tol: Annotated[float | None, _papers("The solver's relative gap; 1e-6 unless given.")] = None,
    feature_accel_std: Annotated[
        float | None, _papers("The process noise of augmented-nn-jpdaf.")
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Track recordings, or a live stream. Settings that you leave out are estimated."""
    given = locals() | options
    from fatrack.cli.outputs import Job
    from fatrack.formats.settings import config_toml, settings_from_flags
    from fatrack.formats.truth import read_initial

    wanted = settings_from_flags(config, given, _sensor_flags(given))
    options = options | {"scan_period": wanted.table.get("scan_period"), "topic": topic}
    known = None if initial is None else read_initial(initial)
    job = Job(
        wanted,
        known,
        options,
        radar and radar.absolute(),
        truth and truth.absolute(),
        smooth,
        moving_only,
        not no_pictures,
        session,
    )
    is_live = "-" in map(str, files)
    if accel_std is not None and isinstance(motion := wanted.table["motion"], fatrack.Manoeuvring):
        # A decimal comma would otherwise pass unnoticed.
        modes = " and ".join(f"{value:g}" for value in motion.accel_std)
        say(f"Motion: interacting models of {modes} m/s²", aside=is_live)
    settings = [initial, config, radar, truth]
    if len(files) > 1 or scheduler is not None:
        from fatrack.cli.batch import track_many

        if is_live:
            raise InputError("a live stream is tracked by itself, on this machine")
        key = pickle.dumps(job) + b"".join(read_bytes(path) for path in settings if path)
        track_many(
            files,
            output or Path("out"),
            job,
            key,
            workers=workers,
            scheduler=scheduler,
            inputs=settings,
        )
        return

    folder, inputs = output or (None if is_live else Path("out")), [*files, *settings]
    is_repeat = False
    if folder is not None:
        saved = folder / "config.toml"
        if config is not None and wanted.config is not None and saved.is_file():
            is_repeat = read_bytes(saved) == config_toml(wanted.config)  # of the run that wrote it
        refuse_overwrite([folder / name for name in _OUTPUTS] + [saved] * (not is_repeat), inputs)
    elif smooth or moving_only:
        flag = "--smooth" if smooth else "--moving-only"
        raise InputError(
            f"{flag} needs whole tracks; on a stream, add -o DIR to get them at its end"
        )
    result = (
        _track_stream(job, keep=folder is not None)
        if is_live
        else job.track(files[0], say, progress_bar)
    )
    if result is None or folder is None:
        return
    written = job.files("standard input" if is_live else files[0].name, *result, progress_bar)
    if is_repeat:
        del written["config.toml"]
    # An earlier run's picture must not stand beside this one's tables.
    stale = [folder / name for name in _OUTPUTS if name not in written]
    write_all({folder / name: content for name, content in written.items()}, inputs, remove=stale)
    say(f"wrote {', '.join(written)} in {folder}", aside=is_live)
    if not is_live:
        _summarise(job.shown(result[0]), result[1], len(result[0]))


def _summarise(tracks: fatrack.Tracks, detections: fatrack.Detections, found_in_all: int) -> None:
    say(
        f"{len(tracks)} track(s) from {len(detections)} "
        f"detections in {len(detections.scan_time)} "
        + ("overlapping blocks" if tracks._origin.is_smoothed else "scans")
    )
    if found_in_all > len(tracks):
        say(f"{found_in_all - len(tracks)} more never moved, and are left out.")
    if not tracks:
        if not found_in_all and not tracks._origin.warnings:
            say(
                "A track needs several detections in a row. Check --position-std and --accel-std "
                "against the picture."
            )
        return
    summary = tracks.summary()
    limit = summary.pop("aliasing_hz").max()
    ghosts = summary.pop("ghost_of").set_axis(summary["track"])
    has_iq = detections.feature is not None or bool(tracks._origin.readings)
    if not has_iq:
        summary = summary.drop(columns=["doppler_hz", "vibration_hz", "feature_used"])
    if tracks.config.wavelength is None or not has_iq:
        del summary["displacement"]
    show_table(list(summary.columns), list(summary.itertuples(index=False)))
    for ghost, followed in ghosts.dropna().head(_MOST_LISTED).items():
        say(f"Track {ghost} may be a multipath ghost of track {followed}.")
    for found in tracks[:_MOST_LISTED]:
        if len(found.vibrations) > 1:
            rates = ", ".join(f"{vibration.frequency_hz:.4g}" for vibration in found.vibrations)
            say(f"Track {found.id} vibrates at {rates} Hz: see vibrations.csv.")
    if has_iq and limit > 0:
        say(f"Frequencies beyond ±{limit:.4g} Hz show as their aliases.")


def _track_stream(job: "Job", *, keep: bool) -> tuple[fatrack.Tracks, fatrack.Detections] | None:
    from fatrack.cli.live import track_stream
    from fatrack.formats.profiles import refuse_session
    from fatrack.formats.tables.options import ReadOptions

    refuse_session(job.session)
    source = cast(io.BufferedIOBase, sys.stdin.buffer)
    return track_stream(
        job.wanted,
        job.initial,
        source,
        sys.stdout.buffer,
        ReadOptions(**job.reading),
        lambda text: say(text, aside=True),
        keep=keep,
        cfg=job.radar,
    )
