"""The `fatrack` command: arguments and printing, no logic.

Commands import what they need when they run, so that `--help` is quick.
"""

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated

import typer

from fatrack import InputError, TrackingWarning, __version__
from fatrack._native import ISA
from fatrack.cli import scenes, signals, studies, tracking
from fatrack.cli.printing import complain

app = typer.Typer(
    help="Track targets in radar and sonar detections, and find their Doppler and vibration.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    scenes.demo,
    tracking.track,
    signals.detect,
    signals.spectrum,
    scenes.simulate,
    scenes.evaluate,
    studies.study,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fatrack {__version__} ({ISA} build)")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_show_version,
            is_eager=True,
            help="Show the version, and which build runs.",
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    # Commands only draw to files. Matplotlib will not even import if this names a backend that it
    # lacks, such as the one that a notebook hands down.
    os.environ["MPLBACKEND"] = "agg"
    # Importing pandas, SciPy and Matplotlib makes many objects and no garbage. Searching them for
    # it, time and again and once more at the exit, would take over a tenth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", TrackingWarning)
            warnings.showwarning = lambda message, *_, **__: complain("warning", str(message))
            app()
    except InputError as error:
        complain("error", str(error))
        sys.exit(2)
    except MemoryError:
        complain("error", "there is not enough memory for this input; split it")
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
