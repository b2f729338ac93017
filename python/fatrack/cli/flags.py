"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fatrack.errors import InputError


def _reading(name: str, text: str, metavar: str) -> Any:
    return typer.Option(
        name, help=text, metavar=metavar, rich_help_panel="Reading the file", show_default=False
    )


Folder = Annotated[
    Path, typer.Option("-o", "--output", help="The folder for the results.", metavar="DIR")
]
SceneName = Annotated[
    str,
    typer.Argument(metavar="SCENE", help="paper, crowded, turns, patchy, faint, or a TOML file."),
]
Seed = Annotated[int, typer.Option(help="The seed of the random numbers.")]
Wavelength = Annotated[
    float | None, typer.Option(help="In metres; gives the vibration's displacement.")
]
Columns = Annotated[
    list[str] | None,
    _reading(
        "--column",
        "A role's column, by header, by number from 1, or none. Repeatable.",
        "ROLE=NAME",
    ),
]
Units = Annotated[
    list[str] | None, _reading("--unit", "A column's unit, as in time=ms. Repeatable.", "ROLE=UNIT")
]
ScanPeriod = Annotated[
    float | None,
    _reading("--scan-period", "Seconds from one scan or frame to the next.", "SECONDS"),
]
Decimal = Annotated[str | None, _reading("--decimal", "The decimal mark, . or ,", "MARK")]
Encoding = Annotated[
    str | None, _reading("--encoding", "The text's encoding, such as cp1251.", "NAME")
]
DateOrder = Annotated[str | None, _reading("--date-order", "dmy, mdy or ymd.", "ORDER")]
FrameOrder = Annotated[
    str | None,
    _reading("--frame-order", "If the frame counter runs back: restart or sort.", "ORDER"),
]


def pair(text: str, flag: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise InputError(f"{flag} is {text!r}; it must have the form NAME=VALUE")
    return name.strip(), value.strip()


def read_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The readers' keywords, from a command's arguments."""
    names = ("scan_period", "decimal", "encoding", "date_order", "frame_order")
    return {name: flags[name] for name in names} | {
        f"{name}s": dict(pair(text, f"--{name}") for text in flags[name] or ())
        for name in ("column", "unit")
    }
