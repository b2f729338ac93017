"""fatrack study"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fatrack
from fatrack.cli import flags
from fatrack.cli.printing import number, progress_bar, say, show_table, write_folder

if TYPE_CHECKING:
    from fatrack.simulation.study import StudyResult

_SHOWN = (
    "continuity",
    "held",
    "rmse",
    "rmse_all",
    "identity_switches",
    "gospa",
    "idf1",
    "false_tracks",
)


def show_study(result: "StudyResult", names: Sequence[str] = _SHOWN) -> None:
    from fatrack.analysis.metrics import MEASURES

    keys = [key for key in (result.parameter, "method") if key]
    rows = [
        [row[key] for key in keys]
        + [number(row[name], is_share=MEASURES[name].is_share) for name in names]
        for row in result.table.to_dict("records")
    ]
    show_table(keys + [MEASURES[name].label for name in names], rows)


def study(
    scene: flags.SceneName,
    output: flags.Folder = Path("out-study"),
    method: Annotated[
        list[str] | None,
        typer.Option(
            help="A method or limit, with any settings: fa-nn-jpdaf:overlap=1. Repeatable."
        ),
    ] = None,
    sweep: Annotated[
        str | None,
        typer.Option(
            metavar="NAME=A,B,C", help="A field of the scene or the tracker, and its values."
        ),
    ] = None,
    runs: Annotated[int, typer.Option(help="Random runs at each value.")] = 1000,
    seed: flags.Seed = 0,
    workers: Annotated[
        int | None, typer.Option(help="Local processes; all cores unless given.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on instead.")
    ] = None,
) -> None:
    """Compare methods by Monte Carlo. The same command resumes an interrupted study.

    The scene paper, with no --method or --sweep, reproduces every figure of the paper.
    """
    from fatrack.analysis.curves import draw_measures, draw_over_time
    from fatrack.formats.results import csv_bytes, png_bytes
    from fatrack.simulation import paper
    from fatrack.simulation.plan import parse_value

    def run(folder: Path, **design: Any) -> "StudyResult":
        try:
            with progress_bar("Running") as progress:
                return fatrack.study(
                    scene,
                    **design,
                    runs=runs,
                    seed=seed,
                    workers=workers,
                    scheduler=scheduler,
                    folder=folder,
                    progress=progress,
                )
        except KeyboardInterrupt:
            say("Interrupted. The same command resumes from here.", aside=True)
            raise

    pictures = {}
    design: dict[str, Any] = {"methods": method} if method else {}
    if sweep is not None:
        name, values = flags.pair(sweep, "--sweep")
        design["sweep"] = name, [parse_value(value) for value in values.split(",")]
    files = {}
    if scene == "paper" and not design:
        result, swept = (run(output / name, **own) for name, own in paper.STUDIES.items())
        with progress_bar("Drawing"):
            pictures = {name: draw() for name, draw in paper.FIGURES.items()}
        pictures["snr.png"] = draw_measures(
            swept.table, swept.parameter, paper.MEASURES_AGAINST_SNR
        )
        files["snr.csv"] = csv_bytes(swept.table)
        show_study(swept, paper.MEASURES_AGAINST_SNR)
        say("At 10 dB:")
    else:
        result = run(output, **design)
    show_study(result)
    pictures["measures.png"] = draw_measures(result.table, result.parameter)
    pictures["over_time.png"] = draw_over_time(result.over_time, result.parameter)
    files |= {"results.csv": csv_bytes(result.table), "over_time.csv": csv_bytes(result.over_time)}
    write_folder(
        output, files | {name: png_bytes(figure) for name, figure in pictures.items()}, [scene]
    )
