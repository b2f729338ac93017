"""TOML files: the tracker's configuration, and scenes."""

import tomllib
from typing import Any

import tomli_w

from fatrack._files import PathLike, parsing, read_bytes
from fatrack.errors import InputError
from fatrack.io.options import ReadOptions
from fatrack.io.table import naming
from fatrack.io.text import decode
from fatrack.tracking.config import Config

VERSION = 1


def read_toml(path: PathLike) -> dict[str, Any]:
    """A file with no `version` is of version 1."""
    data = read_bytes(path)
    with naming(path), parsing("it", "TOML"):
        table = tomllib.loads(decode(data, ReadOptions())[0])
        if (version := table.pop("version", 1)) != VERSION:
            raise InputError(f"it has format version {version!r}; this fatrack reads version {VERSION}")
    return table


def config_toml(config: Config) -> bytes:
    return tomli_w.dumps({"version": VERSION, **config.to_dict()}).encode()
