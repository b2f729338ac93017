"""Raw captures on the command line: their flags, and `fatrack simulate --capture`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fatrack.cli.printing import progress_bar, say, write_folder

if TYPE_CHECKING:
    from fatrack.simulation.scene import Scene

RadarFile = Annotated[
    Path | None,
    typer.Option(
        "--radar",
        metavar="FILE",
        help="A raw capture's settings: a TI .cfg, an Infineon config.json or a radar.toml. "
        "Or a serial log's .cfg.",
    ),
]
CaptureFormat = Annotated[
    str | None,
    typer.Option(
        "--capture",
        metavar="FORMAT",
        help="Write raw FMCW samples: dca1000, dca1000-4lane, infineon, npy, npz or mat.",
    ),
]


def simulate_capture(
    scene: "Scene | str", format: str, output: Path, radar: Path | None = None, seed: int = 0
) -> None:
    from fatrack.simulation.capture import capture_files

    with progress_bar("Simulating") as progress:
        files = capture_files(scene, format, radar, seed, progress)
    write_folder(output, files, [radar, scene if isinstance(scene, str) else None])
    samples, settings, *_ = files
    say(f"next: fatrack track {output / samples} --radar {output / settings}")
