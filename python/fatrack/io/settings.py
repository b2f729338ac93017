"""TOML files: the tracker's configuration, and scenes."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from fatrack._arrays import check_positive, check_type
from fatrack._files import PathLike, parsing, read_bytes
from fatrack.errors import InputError
from fatrack.io.tables.options import ReadOptions
from fatrack.io.tables.table import naming
from fatrack.io.tables.text import decode
from fatrack.tracking.config import Config
from fatrack.tracking.models import Cartesian, ConstantAcceleration, ConstantVelocity, Manoeuvring

VERSION = 1


def read_toml(path: PathLike) -> dict[str, Any]:
    """A file with no `version` is of version 1."""
    data = read_bytes(path)
    with naming(path), parsing("it", "TOML"):
        table = tomllib.loads(decode(data, ReadOptions())[0])
        if (version := table.pop("version", 1)) != VERSION:
            raise InputError(
                f"it has format version {version!r}; this fatrack reads version {VERSION}"
            )
    return table


def config_toml(config: Config) -> bytes:
    return tomli_w.dumps({"version": VERSION, **config.to_dict()}).encode()


def _motion(text: str) -> ConstantVelocity | Manoeuvring:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--accel-std is {text!r}; it must be a number, or several as in 0.2,5"
        ) from None
    return ConstantVelocity(*values) if len(values) == 1 else Manoeuvring(values)


def config_from_flags(path: PathLike | None, flags: Mapping[str, Any]) -> Config:
    """A file's settings, if there is a file, overridden by the command's flags that are not
    None."""
    given = {name: value for name, value in flags.items() if value is not None}
    table = {} if path is None else read_toml(path)
    table |= {field.name: given[field.name] for field in fields(Config) if field.name in given}
    if "accel_std" in given and "jerk_std" in given:
        raise InputError("give --accel-std or --jerk-std, not both")
    if "accel_std" in given:
        table["motion"] = _motion(given["accel_std"])
    if "jerk_std" in given:
        table["motion"] = ConstantAcceleration(given["jerk_std"])
    sensor = table.get("sensor", {})
    check_type(sensor, "sensor", dict)
    polar = {
        name.removesuffix("_deg"): math.radians(given[name])
        if name.endswith("_deg")
        else given[name]
        for name in ("bearing_std_deg", "elevation_std_deg", "range_rate_std")
        if name in given
    }
    position_std = given.get("position_std")
    if sensor.get("model") == "Polar" or polar:
        sensor = sensor if sensor.get("model") == "Polar" else {"model": "Polar"}
        table["sensor"] = (
            sensor | polar | ({} if position_std is None else {"range_std": position_std})
        )
        if not {"range_std", "bearing_std"} <= table["sensor"].keys():
            raise InputError("a polar sensor needs --position-std and --bearing-std-deg")
    elif position_std is not None:
        table["sensor"] = {"std": check_positive(position_std, "--position-std")}
    if not {"motion", "sensor"} <= table.keys():
        raise InputError(
            "give --position-std (the noise of a position, in m) and --accel-std (how hard "
            "targets accelerate, in m/s²), or a --config file that sets sensor and motion"
        )
    return Config.from_dict(table)


def position_std_in(path: Path) -> float:
    sensor = Config.from_dict(read_toml(path)).sensor if path.is_file() else None
    if not isinstance(sensor, Cartesian):
        raise InputError(f"give --position-std: {path} is missing, or has no Cartesian sensor")
    return float(np.max(sensor.std))
