"""A radar's settings from a radar.toml, or from its vendor's own file."""

import dataclasses
import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from fatrack._files import PathLike, as_path, parsing
from fatrack._tables import build
from fatrack.data.radar import Radar
from fatrack.errors import InputError
from fatrack.formats.infineon import json_settings
from fatrack.formats.kinds import head, reading
from fatrack.formats.ti.config import cfg_settings

_LARGEST = 1 << 20


def settings_text(path: Path) -> str:
    data = head(path, _LARGEST + 1)
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    if len(data) > _LARGEST or "\0" in text or text.lstrip().startswith("<"):
        raise InputError(
            f"{path}: a radar's settings must be a TI .cfg, a config.json or a radar.toml"
        )
    return text


def _settings(path: Path, *, may_extend: bool) -> dict[str, Any]:
    text = settings_text(path)
    with reading(path):
        if text.lstrip().startswith("{"):
            return json_settings(text)
        if re.search(r"^\s*(profile|channel|frame)Cfg\s", text, re.MULTILINE):
            return cfg_settings(text)
        with parsing("it", "a TI .cfg, an Infineon config.json or TOML"):
            table = tomllib.loads(text)
        if (base := table.pop("base", None)) is None:
            return table
        if not may_extend:
            raise InputError("it is a base, and so cannot have one")
        inherited = _settings(path.parent / as_path(base), may_extend=False)
        if table.keys() & {"receivers", "transmitters"}:
            inherited |= {"antennas": None, "calibration": None}
        return inherited | table


def as_radar(radar: Radar | PathLike) -> Radar:
    """The file's content decides its kind."""
    if isinstance(radar, Radar):
        return radar
    settings = _settings(as_path(radar), may_extend=True)
    if settings.get("frames") == 0:  # as in a .cfg: until stopped
        del settings["frames"]
    with reading(radar):
        return build(Radar, settings, "it")


def toml_text(radar: Radar) -> str:
    table = {field.name: getattr(radar, field.name) for field in dataclasses.fields(radar)}
    return tomli_w.dumps({name: value for name, value in table.items() if value is not None})
