"""TOML files: the tracker's configuration, and scenes."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import tomli_w

from fatrack._arrays import check_type
from fatrack._files import PathLike, parsing, read_bytes
from fatrack.data.config import METHODS, Config, names_sensors
from fatrack.data.motion import ConstantAcceleration, ConstantVelocity, LinearMotion, Manoeuvring
from fatrack.data.sensors import SENSOR_KINDS, Sensor, lacking, named, own_keywords
from fatrack.errors import InputError
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.table import naming
from fatrack.formats.tables.text import decode

VERSION = 1
_FOR_BLOCKS_TOO = {
    *("motion", "sensor", "method", "wavelength", "phase_sign", "scan_period"),
    *("max_speed", "gate", "confirm_score", "threads", "learn_biases"),
}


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


def _with_stand_ins(table: dict[str, Any]) -> Config:
    return Config.from_dict(
        {"motion": {"accel_std": 1}, "sensor": {"std": 1}}
        | table
        | ({} if table.get("wavelength") else {"wavelength": 1})
    )


@dataclass(frozen=True)
class Wanted:
    """The settings that the user gave. The data settle the rest."""

    table: dict[str, Any]
    sensor_fields: dict[str, Any]
    """Of a sensor that is not given whole."""

    @property
    def config(self) -> Config | None:
        """None if anything is left to estimate."""
        return Config.from_dict(self.table) if {"motion", "sensor"} <= self.table.keys() else None

    @property
    def for_single_scans(self) -> list[str]:
        """The names of those that count scans, or weigh each scan's I/Q."""
        config = _with_stand_ins(self.table)
        plain = Config(config.motion, config.sensor)
        names = [
            name
            for name, value in config.to_dict().items()
            if name not in _FOR_BLOCKS_TOO and value != plain.to_dict().get(name)
        ]
        fits = {
            "method": METHODS[config.method].association == "joint",
            "motion": not isinstance(config.motion, LinearMotion),
            "sensor": not isinstance(config.sensor, Mapping) and bool(config.sensor.position_std),
        }
        return names + [name for name, is_fit in fits.items() if not is_fit]

    @property
    def counts_on_angles(self) -> bool:
        """Whether a sensor with a bearing was given, or a flag that only such a one has."""
        if "sensor" not in self.table:
            return bool(self.sensor_fields.keys() - {"std", "range_rate_std", "max_range_rate"})
        sensor = _with_stand_ins(self.table).sensor
        return any("bearing" in own.measured for own in named(sensor).values())

    def told(self, sensor: Sensor | None, wavelength: float | None) -> "Wanted":
        """With what a raw recording says of itself."""
        table = ({"wavelength": wavelength} if wavelength else {}) | self.table
        if sensor is None or "sensor" in table:
            return replace(self, table=table)
        if (own := own_keywords(type(sensor), self.sensor_fields)) is None:
            raise InputError(
                f"the recording's sensor is {sensor}, which has no place for all of "
                f"{', '.join(self.sensor_fields)}"
            )
        return Wanted(table | {"sensor": replace(sensor, **own)}, {})


def _with_flags(sensor: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any] | None:
    """A file's table of one sensor, with the flags' values. None if that is not yet a whole sensor.

    Flags that its kind has no place for select the first kind that has.
    """
    kinds = sorted(SENSOR_KINDS, key=lambda kind: kind.__name__ != sensor.get("model", "Cartesian"))
    for kind in kinds:
        if (own := own_keywords(kind, flags)) is not None:
            table = (sensor if kind is kinds[0] else {}) | own | {"model": kind.__name__}
            return None if lacking(kind, table) else table
    raise InputError(f"no one sensor has all of {', '.join(flags)}")


def settings_from_flags(
    path: PathLike | None, flags: Mapping[str, Any], sensor_flags: Mapping[str, Any]
) -> Wanted:
    """A file's settings, if there is a file, overridden by the command's flags that are not
    None. `sensor_flags` are those of the sensor that were given, as `own_keywords` takes them."""
    given = {name: value for name, value in flags.items() if value is not None}
    table = {} if path is None else read_toml(path)
    table |= {field.name: given[field.name] for field in fields(Config) if field.name in given}
    if "accel_std" in given and "jerk_std" in given:
        raise InputError("give --accel-std or --jerk-std, not both")
    if "accel_std" in given:
        table["motion"] = _motion(given["accel_std"])
    if "jerk_std" in given:
        table["motion"] = ConstantAcceleration(given["jerk_std"])
    if table.get("extent") == 0:
        table["extent"] = None
    if table.get("wander") == 0:
        table["wander"] = table["wander_time"] = None
    own = dict(sensor_flags)
    sensor = table.get("sensor", {})
    check_type(sensor, "sensor", dict)
    if own and names_sensors(sensor):
        raise InputError(f"{path} names its sensors, so set their noise there, and not by flags")
    if own:
        table.pop("sensor", None)
        if (whole := _with_flags(sensor, own)) is not None:
            table["sensor"], own = whole, {}
    _with_stand_ins(table)  # mistakes show before any file is read
    return Wanted(table, own)


def position_std_in(path: Path) -> float:
    sensors = named(Config.from_dict(read_toml(path)).sensor).values() if path.is_file() else ()
    noises = [std for each in sensors if (std := each.position_std)]
    if not noises:
        raise InputError(f"give --position-std: {path} is missing, or has no Cartesian sensor")
    return max(noises)
