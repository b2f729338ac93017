"""Flags that several commands share."""

import functools
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from fatrack.errors import InputError


def _reading(text: str, metavar: str) -> Any:
    return typer.Option(
        help=text, metavar=metavar, rich_help_panel="Reading the file", show_default=False
    )


Folder = Annotated[
    Path, typer.Option("-o", "--output", help="The folder for the results.", metavar="DIR")
]
SceneName = Annotated[
    str,
    typer.Argument(
        metavar="SCENE", help="paper, crowded, turns, patchy, faint, network, or a TOML file."
    ),
]
Session = Annotated[
    int | None, typer.Option(help="Of an Acconeer file, from 0. The longest unless given.")
]
Seed = Annotated[int, typer.Option(help="The seed of the random numbers.")]
Wavelength = Annotated[
    float | None, typer.Option(help="In metres; gives the vibration's displacement.")
]

# Each is a field of `ReadOptions`. A flag that takes ROLE=VALUE fills the field of its plural.
_READING = {
    "column": Annotated[
        list[str] | None,
        _reading("A role's column, by header, by number from 1, or none. Repeatable.", "ROLE=NAME"),
    ],
    "unit": Annotated[
        list[str] | None, _reading("A column's unit, as in time=ms. Repeatable.", "ROLE=UNIT")
    ],
    "scan_period": Annotated[
        float | None, _reading("Seconds from one scan or frame to the next.", "SECONDS")
    ],
    "decimal": Annotated[str | None, _reading("The decimal mark, . or ,", "MARK")],
    "encoding": Annotated[str | None, _reading("The text's encoding, such as cp1251.", "NAME")],
    "date_order": Annotated[str | None, _reading("dmy, mdy or ymd.", "ORDER")],
    "frame_order": Annotated[
        str | None, _reading("If the counter or the clock runs back: restart or sort.", "ORDER")
    ],
    "origin": Annotated[
        str | None,
        _reading("Where x and y are 0, in degrees. The first row unless given.", "LAT,LON[,ALT]"),
    ],
}


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} is {text!r}; it must be a number, or several with commas"
        ) from None


def pair(text: str, flag: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise InputError(f"{flag} is {text!r}; it must have the form NAME=VALUE")
    return name.strip(), value.strip()


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the reading flags. It gets them as `options`, the readers' keywords."""

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        options = {name: given.pop(name) for name in _READING}
        for name in ("column", "unit"):
            options[f"{name}s"] = dict(pair(text, f"--{name}") for text in options.pop(name) or ())
        if options["origin"] is not None:
            options["origin"] = numbers(options["origin"], "--origin")
        command(**given, options=options)

    own = [each for name, each in signature(command).parameters.items() if name != "options"]
    shared = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _READING.items()
    ]
    # Typer reads both the signature and the annotations.
    vars(with_flags)["__signature__"] = Signature(own + shared)
    with_flags.__annotations__ = {each.name: each.annotation for each in own + shared}
    return with_flags
