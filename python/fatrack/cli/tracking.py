"""fatrack track"""

import io
import sys
from pathlib import Path
from typing import Annotated, Any, cast

import typer

import fatrack
from fatrack._files import read_bytes, refuse_overwrite
from fatrack.cli import flags
from fatrack.cli.printing import progress_bar, say, say_columns, show_table, write_folder
from fatrack.errors import InputError
from fatrack.tracking.config import METHODS

_OUTPUTS = (
    "tracks.csv",
    "summary.csv",
    "lines.csv",
    "vibrations.csv",
    "overview.png",
    "config.toml",
)
_MOST_LISTED = 20


def _model(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Sensor and motion")


def _setting(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Tracker")


def _papers(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The paper's methods")


@flags.reads_tables
def track(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="Detections, or - for a live stream on standard input."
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
    position_std: Annotated[float | None, _model("The noise of a position or range, in m.")] = None,
    accel_std: Annotated[
        str | None,
        _model("How hard targets accelerate, in m/s². Several, as in 0.2,5, interact.", "A[,B]"),
    ] = None,
    jerk_std: Annotated[float | None, _model("In m/s³; selects constant acceleration.")] = None,
    bearing_std_deg: Annotated[float | None, _model("Selects a polar sensor.")] = None,
    elevation_std_deg: Annotated[float | None, _model("Makes a polar sensor 3-D.")] = None,
    range_rate_std: Annotated[
        float | None, _model("In m/s; a polar sensor then uses range rate.")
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
    """Track a file of detections, or a live stream."""
    given = locals() | options
    from fatrack.io.detections import measured_by
    from fatrack.io.settings import config_from_flags, config_toml
    from fatrack.io.truth import read_initial

    settings = config_from_flags(config, given)
    options = options | {"scan_period": settings.scan_period}
    known = None if initial is None else read_initial(initial)
    is_live = str(file) == "-"
    if accel_std is not None and isinstance(settings.motion, fatrack.Manoeuvring):
        # A decimal comma would otherwise pass unnoticed.
        modes = " and ".join(f"{value:g}" for value in settings.motion.accel_std)
        say(f"Motion: interacting models of {modes} m/s²", aside=is_live)
    folder = output or (None if is_live else Path("out"))
    files = {"config.toml": config_toml(settings)}
    inputs = [file, initial, config]
    if folder is not None:
        if (
            config is not None
            and (folder / "config.toml").is_file()
            and read_bytes(folder / "config.toml") == files["config.toml"]
        ):
            del files["config.toml"]  # a repeat of the run that wrote it
        refuse_overwrite([folder / name for name in (*_OUTPUTS[:-1], *files)], inputs)
    elif smooth:
        raise InputError(
            "--smooth needs whole tracks; on a stream, add -o DIR to get them at its end"
        )

    if is_live:
        collected = _track_stream(
            fatrack.Tracker(settings, known), options, keep=folder is not None
        )
        if collected is None or folder is None:
            return
        tracks, detections = collected
    else:
        detections = fatrack.read_detections(
            file, measured=measured_by(settings), report=say_columns, **options
        )
        if "bearing" in detections.columns and isinstance(settings.sensor, fatrack.Cartesian):
            raise InputError(
                f"{file} has bearings; give --bearing-std-deg, or use "
                "--column bearing=none to track range alone"
            )
        with progress_bar("Tracking") as progress:
            tracks = fatrack.track(detections, settings, known, progress=progress)

    from fatrack.analysis.overview import draw_overview
    from fatrack.io.results import png_bytes, track_tables

    with progress_bar("Finding spectra") as progress:
        for index, found in enumerate(tracks):
            progress(index, len(tracks))
            _ = found.spectrum
        files = track_tables(tracks, detections, smooth=smooth) | files
        files["overview.png"] = png_bytes(draw_overview(tracks, detections, settings.method))
    write_folder(cast(Path, folder), files, inputs, aside=is_live)
    if not is_live:
        _summarise(tracks, detections, has_wavelength=settings.wavelength is not None)


def _summarise(
    tracks: fatrack.Tracks, detections: fatrack.Detections, *, has_wavelength: bool
) -> None:
    say(
        f"{len(tracks)} track(s) from {len(detections)} "
        f"detections in {len(detections.scan_time)} scans"
    )
    if not tracks:
        say(
            "A track needs several detections in a row. Check "
            "--position-std and --accel-std against overview.png."
        )
        return
    summary = tracks.summary()
    limit = summary.pop("aliasing_hz").max()
    if not has_wavelength:
        del summary["displacement"]
    show_table(list(summary.columns), list(summary.itertuples(index=False)))
    for found in tracks[:_MOST_LISTED]:
        if len(found.vibrations) > 1:
            rates = ", ".join(f"{vibration.frequency_hz:.4g}" for vibration in found.vibrations)
            say(f"Track {found.id} vibrates at {rates} Hz: see vibrations.csv.")
    if detections.feature is not None and limit > 0:
        say(f"Frequencies beyond ±{limit:.4g} Hz show as their aliases.")


def _track_stream(
    tracker: fatrack.Tracker, options: dict[str, Any], *, keep: bool
) -> tuple[fatrack.Tracks, fatrack.Detections] | None:
    from fatrack.io.live import track_stream
    from fatrack.io.tables.options import ReadOptions

    source = cast(io.BufferedIOBase, sys.stdin.buffer)
    return track_stream(
        tracker,
        source,
        sys.stdout.buffer,
        ReadOptions(**options),
        lambda text: say_columns(text, aside=True),
        keep=keep,
    )
