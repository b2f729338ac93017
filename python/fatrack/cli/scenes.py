"""fatrack demo, fatrack simulate, fatrack evaluate"""

import math
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

import fatrack
from fatrack._files import write_all
from fatrack.cli import captures, flags
from fatrack.cli.printing import number, progress_bar, say, say_columns, show_table, write_folder
from fatrack.errors import InputError

_DEMO_METHODS = ("nn-jpdaf", "fa-nn-jpdaf", "jpda", "fa-jpda")
_DEMO_MEASURES = ("continuity", "held", "rmse", "rmse_all", "right_associations")


def _crossing_echoes(seed: int) -> dict[str, bytes]:
    """The tracker gets a radar's raw samples, and no settings."""
    from fatrack.analysis.overview import draw_overview
    from fatrack.formats.results import png_bytes
    from fatrack.formats.settings import Wanted
    from fatrack.pipeline import track_file
    from fatrack.simulation.crossing import crossing

    scene = crossing()
    with tempfile.TemporaryDirectory() as folder:
        capture = fatrack.read_capture(*fatrack.write_capture(folder, scene, seed=seed))
        tracks, found = track_file(
            capture, Wanted({}, {}), None, None, {}, lambda _: None, progress_bar
        )
    say("Two vibrating targets cross in a radar's raw echoes, and are tracked with no settings:")
    rows: list[tuple[object, ...]] = []
    for index, target in enumerate(scene.targets):
        ends = target.path(found.scan_time[[0, -1]])[0][:, 0].round(2)
        rows.append(
            (f"target {index}", *ends, target.vibration_hz, 1e3 * target.vibration_amplitude)
        )
    for own in tracks:
        ends, millimetres = own.position[[0, -1], 0].round(2), 1e3 * own.spectrum.displacement
        rows.append((f"track {own.id}", *ends, own.vibration_hz, round(millimetres, 2)))
    show_table(("", "from (m)", "to (m)", "vibration (Hz)", "amplitude (mm)"), rows)
    return {
        "echoes.png": png_bytes(draw_overview(tracks, found, "crossing echoes")),
        "echoes.html": tracks.report(found, title="Echoes that cross").html.encode(),
    }


def demo(
    output: flags.Folder = Path("out-demo"),
    scene: Annotated[str, typer.Option(help="A built-in scene, or a TOML file.")] = "paper",
    runs: Annotated[int, typer.Option(help="Random runs behind the table.")] = 100,
    seed: flags.Seed = 0,
) -> None:
    """Track simulated raw echoes that cross. Then compare the methods on a scene of detections."""
    from fatrack.analysis.overview import draw_comparison, draw_overview
    from fatrack.cli.studies import show_study
    from fatrack.formats.results import png_bytes

    chosen = fatrack.load_scene(scene)
    files = _crossing_echoes(seed)
    with progress_bar("Tracking") as progress:
        result = fatrack.study(
            chosen, [*_DEMO_METHODS, "limit"], runs=runs, seed=seed, progress=progress
        )
    say(
        f"{len(chosen.targets)} targets and {chosen.clutter_mean:.3g} "
        f"clutter detections a scan, over {runs} random runs:"
    )
    show_study(result, _DEMO_MEASURES)
    say("held: never further than 2 sigma from the target. limit: told the true association.")

    run = fatrack.simulate(chosen, seed)
    panels = {}
    for method in _DEMO_METHODS:
        tracks = fatrack.track(run.detections, chosen.config(method), run.initial)
        scores = fatrack.evaluate(tracks, run.truth, chosen.position_std, vibration_hz=[])
        panels[
            f"{method}: {number(scores.right_associations, is_share=True)} right associations"
        ] = tracks
    pictures = {
        "methods.png": draw_comparison(panels, run.detections, run.truth),
        "overview.png": draw_overview(tracks, run.detections, method),
    }
    files |= {name: png_bytes(figure) for name, figure in pictures.items()}
    files["report.html"] = tracks.report(
        run.detections, run.truth, title=f"The scene {scene}"
    ).html.encode(errors="replace")
    write_folder(output, files)
    say(f"Open {output / 'echoes.html'} or {output / 'report.html'} in a browser.")


def simulate(
    scene: flags.SceneName = "paper",
    output: flags.Folder = Path("out-scene"),
    seed: flags.Seed = 0,
    capture: captures.CaptureFormat = None,
    radar: captures.RadarFile = None,
) -> None:
    """Write one random run of a scene: its detections, its truth, and settings that suit it."""
    if capture is not None or radar is not None:
        captures.simulate_capture(scene, capture or "dca1000", output, radar, seed)
        return
    from fatrack.analysis.drawing import new_figure
    from fatrack.analysis.scene import draw_scene
    from fatrack.formats.results import csv_bytes, detections_csv, initial_csv, png_bytes
    from fatrack.formats.settings import config_toml

    run = fatrack.simulate(scene, seed)
    config = run.scene.config()
    figure = new_figure(8, 7)
    draw_scene(figure.subplots(), [], run.detections, run.truth, config)
    files = {
        "detections.csv": detections_csv(run.detections),
        "truth.csv": csv_bytes(run.truth.to_dataframe()),
        "config.toml": config_toml(config),
        "scene.png": png_bytes(figure),
    }
    known = ""
    if run.initial:
        files["initial.csv"] = initial_csv(config, run.initial)
        known = f" --initial {output / 'initial.csv'}"
    write_folder(output, files, [scene])
    say(f"next: fatrack track {output / 'detections.csv'} --config {output / 'config.toml'}{known}")


@flags.reads_tables
def evaluate(
    tracks: Annotated[Path, typer.Argument(metavar="TRACKS", help="A tracks.csv, or its folder.")],
    truth: Annotated[Path, typer.Argument(metavar="TRUTH", help="A row for each target and time.")],
    position_std: Annotated[
        float | None,
        typer.Option(
            help=(
                "Sets what counts as lost or held. From the config.toml beside TRACKS unless given."
            )
        ),
    ] = None,
    cutoff: Annotated[
        float | None, typer.Option(help="GOSPA's cutoff; 4 position stds unless given.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Also write the scores as CSV."),
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Score tracks against the truth. The reading flags apply to TRUTH."""
    import pandas as pd

    from fatrack.analysis.metrics import MEASURES
    from fatrack.formats.results import csv_bytes
    from fatrack.formats.settings import position_std_in
    from fatrack.formats.truth import read_tracks

    tracks = tracks / "tracks.csv" if tracks.is_dir() else tracks
    found = read_tracks(tracks)
    true = fatrack.read_truth(truth, report=say_columns, **options)
    if found and true and found.axes != true.axes:
        raise InputError(f"{tracks} has {found.axes} dimension(s), and {truth} has {true.axes}")
    if position_std is None:
        position_std = position_std_in(tracks.with_name("config.toml"))
    scores = fatrack.evaluate(found.paths, true, position_std, cutoff=cutoff).to_dict()
    say(
        f"{len(found)} track(s) against {len(true)} target(s), "
        f"with a position std of {position_std:g}"
    )
    rows = [
        (MEASURES[name].label, number(value, is_share=MEASURES[name].is_share))
        for name, value in scores.items()
        if not math.isnan(value)
    ]
    show_table(("measure", "value"), rows)
    if output is not None:
        write_all({output: csv_bytes(pd.DataFrame([scores]))}, [tracks, truth])
        say(f"wrote {output}")
