"""fatrack detect, fatrack spectrum"""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import fatrack
from fatrack._arrays import check_positive, is_real
from fatrack._files import refuse_overwrite, write_all
from fatrack.cli import flags
from fatrack.cli.captures import RadarFile
from fatrack.cli.printing import progress_bar, say, say_columns, show_table, write_folder
from fatrack.errors import InputError


def detect(
    profiles: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="Range profiles, an Acconeer session or a raw capture."
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="FILE", help="The CSV file; its picture goes beside it."
        ),
    ] = Path("detections.csv"),
    radar: RadarFile = None,
    false_alarm: Annotated[
        float | None,
        typer.Option(
            help="The chance that a cell of noise passes the threshold: "
            "1e-4 for profiles, 1e-6 for a capture."
        ),
    ] = None,
    guard: Annotated[
        int | None,
        typer.Option(help="Bins on each side that belong to a peak. Measured unless given."),
    ] = None,
    reference: Annotated[
        int, typer.Option(help="Cells on each side that give the noise level.")
    ] = 10,
    background: Annotated[
        float | None,
        typer.Option(
            help="Seconds to average the static echoes over: all for profiles, 10 for a capture. "
            "0 keeps them."
        ),
    ] = None,
    cancellation_db: Annotated[
        float, typer.Option(help="Ignore what is this far below its bin's static echo.")
    ] = 25.0,
    variable: Annotated[
        str | None, typer.Option(help="The matrix's name, if the file has several.")
    ] = None,
    scan_period: Annotated[
        float | None, typer.Option(help="In seconds, if the file has no time vector.")
    ] = None,
    bin_size: Annotated[
        float | None, typer.Option(help="In metres, if the file has no range vector.")
    ] = None,
    first_range: Annotated[
        float, typer.Option(help="The first bin's range, with --bin-size.")
    ] = 0.0,
    transpose: Annotated[
        bool, typer.Option("--transpose", help="The matrix's rows are bins, not scans.")
    ] = False,
    session: flags.Session = None,
) -> None:
    """Turn range profiles or a raw capture into detections with I/Q."""
    from fatrack.analysis.signals import draw_capture, draw_profiles
    from fatrack.formats.capture import Capture
    from fatrack.formats.results import detections_csv, png_bytes
    from fatrack.signal.detect import moving_echoes
    from fatrack.signal.maps import PowerMaps
    from fatrack.signal.recording import detect_capture, detect_in, open_signal

    if not output.name or output.is_dir() or output.suffix.lower() == ".png":
        raise InputError(f"-o is {output}; it must name a CSV file")
    picture = output.with_suffix(".png")
    refuse_overwrite([output, picture], [profiles, radar])
    axes: dict[str, Any] = {
        "scan_period": scan_period,
        "bin_size": bin_size,
        "first_range": first_range,
        "transpose": transpose,
        "session": session,
    }
    options: dict[str, Any] = {
        "guard": guard,
        "reference": reference,
        "background": background,
        "cancellation_db": cancellation_db,
    } | ({} if false_alarm is None else {"false_alarm": false_alarm})
    with progress_bar("Detecting") as progress:
        data = open_signal(profiles, radar, variable, **axes)
        if isinstance(data, Capture):
            if given := [name.replace("_", "-") for name, value in axes.items() if value]:
                raise InputError(f"--{given[0]} is for range profiles; a capture has its settings")
            maps = PowerMaps(data)
            found = detect_capture(data, progress, maps.add, **options)
            figure = draw_capture(maps, found.detections)
        else:
            data = data or fatrack.read_profiles(profiles, variable=variable, **axes)
            found = detect_in(data, (profiles,), **options)
            echoes = moving_echoes(data, background)
            figure = draw_profiles(data.time, data.range, echoes, found.detections)
        files = {output: detections_csv(found.detections), picture: png_bytes(figure)}
        write_all(files, found.files)
    say(found.description)
    say(f"wrote {output} and {picture}")


def _say_motion(found: "fatrack.Spectrum", *, has_phase: bool) -> None:
    from fatrack.analysis.drawing import hertz

    say(f"Doppler: {hertz(found.doppler_hz)}")
    if not has_phase:
        say(
            "One real channel has no phase: the Doppler's sign is unknown, and so is any vibration."
        )
        return
    say(f"vibration: {hertz(found.vibration_hz).replace('none', 'NaN (no rate stands out)')}")
    if found.displacement > 0:
        say(f"displacement: {found.displacement:.3g} m (amplitude)")
    elif found.vibrations and math.isnan(found.vibrations[0].depth):
        say("displacement: unknown, since the I/Q's arc is too short to locate its static echo")


@flags.reads_tables
def spectrum(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="One I/Q series, a WAV, or a recording with range bins."
        ),
    ],
    output: flags.Folder = Path("out-spectrum"),
    sample_rate: Annotated[
        float | None, typer.Option(help="In Hz, if the file has no times.")
    ] = None,
    wavelength: flags.Wavelength = None,
    window: Annotated[
        int | None, typer.Option(help="Samples fitted together. Chosen from the data unless given.")
    ] = None,
    radar: RadarFile = None,
    distance: Annotated[
        float | None,
        typer.Option("--range", help="In metres: the bin to take. Else the one that varies most."),
    ] = None,
    session: flags.Session = None,
    *,
    options: dict[str, Any],
) -> None:
    """Find the lines, outliers and vibration of one I/Q series."""
    from fatrack.analysis.drawing import hertz
    from fatrack.analysis.signals import draw_series
    from fatrack.formats.result_tables import vibration_table
    from fatrack.formats.results import line_table, png_bytes, spectrum_tables
    from fatrack.signal.bins import read_bin

    if sample_rate is not None:
        options["scan_period"] = 1 / check_positive(sample_rate, "--sample-rate")
    with progress_bar("Reading") as progress:
        chosen = read_bin(file, radar, distance, options.get("scan_period"), progress, session)
    if chosen is None:
        series = fatrack.read_series(file, report=say_columns, **options)
    else:
        series = chosen.series
        wavelength = chosen.wavelength if wavelength is None else wavelength
        say(f"the range bin at {chosen.range:.3g} m{chosen.remark}")
    if series.sample_rate is None:
        raise InputError(f"{file} has no time column; give --sample-rate, or --column time=NAME")
    with progress_bar("Fitting"):
        found = fatrack.estimate_spectrum(
            series.samples, series.sample_rate, wavelength=wavelength, window=window
        )
        picture = png_bytes(draw_series(series.samples, found, series.start))
    missing = (series.samples != series.samples).sum()
    say(
        f"{len(series.samples)} samples at {hertz(found.sample_rate)}: "
        f"{missing} missing, {found.outliers.sum()} outliers"
    )
    lines = line_table(found)
    say(f"{len(lines)} line(s){'; the strongest:' if len(lines) else ''}")
    if len(lines):
        show_table(list(lines.columns), list(lines.head(8).itertuples(index=False)))
    _say_motion(found, has_phase=not is_real(series.samples))
    if len(table := vibration_table(found.vibrations)) > 1:
        table = table.dropna(axis=1)
        show_table(list(table.columns), list(table.itertuples(index=False)))
    if found.static_echo:
        say(f"A static echo of {found.static_echo:.4g} was removed.")
    say(f"Frequencies beyond ±{hertz(found.sample_rate / 2)} show as their aliases.")
    write_folder(
        output,
        spectrum_tables(found, series.start) | {"spectrum.png": picture},
        chosen.files if chosen else [file],
    )
