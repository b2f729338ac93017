"""Detections from a file or a DataFrame."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fatrack._arrays import RealArray, check_type
from fatrack._files import PathLike
from fatrack._tables import build
from fatrack.data import attributes
from fatrack.data.config import Config
from fatrack.data.detections import Detections, checked_origin
from fatrack.data.sensors import SensorModel
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.geodetic import local_positions
from fatrack.formats.logs import open_tables
from fatrack.formats.rows import Rows, as_detections
from fatrack.formats.tables.options import ReadOptions, refuse_topic
from fatrack.formats.tables.table import Table, frame_table
from fatrack.formats.tables.times import read_times, stable_order

_MEASURED = ("x", "y", "z", "range", "bearing", "elevation", "range_rate")


def measured_by(config: Config | None) -> tuple[str, ...] | None:
    """The position's roles, if the settings' one sensor names them."""
    sensor = None if config is None else config.sensor
    if isinstance(sensor, Mapping) and len(sensor) == 1:
        (sensor,) = sensor.values()
    return (tuple(sensor.measured) or None) if isinstance(sensor, SensorModel) else None


def position_roles(table: Table) -> tuple[str, ...]:
    """x, y and z come before range and bearing, unless the caller named the latter."""
    cartesian = tuple(role for role in "xyz" if table.has(role))
    polar = tuple(role for role in ("range", "bearing", "elevation") if table.has(role))
    named_polar = "range" in table.options.columns and "x" not in table.options.columns
    if table.has("range") and (named_polar or not table.has("x", "y")):
        return polar if table.has("bearing") else polar[:1]
    if table.has("bearing") and not cartesian:
        return ("bearing",)
    if not table.has("x"):
        table.refuse_missing("position", "--column range=NAME, or --column x=NAME --column y=NAME")
    if cartesian == ("x", "z"):
        table.refuse_missing("y to go with x and z", "--column y=NAME, or --column z=none")
    return cartesian


def read_positions(table: Table, roles: Sequence[str]) -> RealArray:
    return np.column_stack([table.reals(role) for role in roles])


def _angle_like(table: Table, role: str, like: str) -> RealArray:
    """An angle with no unit of its own has that of the angle it goes with."""
    values = table.reals(role)
    if table.unit(role) is not None:
        return values
    if table.has(like) and like in table.taken:
        is_degrees = table.taken[like].endswith("(as degrees)")
        return np.radians(values) if is_degrees else values / table.per_base_unit(like)
    if table.default_angle_unit is None:
        raise InputError(
            f"{table.taken[role]} may be in degrees or radians; say which, as in --unit {role}=deg"
        )
    return values


def _noise(table: Table, roles: Sequence[str]) -> RealArray | None:
    noise = np.full((len(table), len(roles)), np.nan)
    for place, role in enumerate(roles):
        own = (
            f"{role}_std"
            if table.has(f"{role}_std") or role not in ("x", "y", "z", "range")
            else "position_std"
        )
        if table.has(own):
            noise[:, place] = (
                _angle_like(table, own, role)
                if role in ("bearing", "elevation")
                else table.reals(own)
            )
            table.refuse_any(own, noise[:, place] < 0, "a standard deviation cannot be negative")
    return None if np.isnan(noise).all() else noise


def _extras(table: Table, roles: Sequence[str]) -> dict[str, Any]:
    values = {"noise": _noise(table, roles)}
    if site := [role for role in ("sensor_x", "sensor_y", "sensor_z") if table.has(role)]:
        values["sensor_position"] = read_positions(
            table, ("sensor_x", "sensor_y", "sensor_z")[: "xyz".index(site[-1][-1]) + 1]
        )
    if table.has("sensor_heading"):
        values["sensor_heading"] = _angle_like(table, "sensor_heading", "bearing")
    if table.has("label"):
        values["label"] = np.fromiter(table.labels("label"), object, len(table))
    # Tracking can do without these, so a column that cannot be read is passed over.
    for role in ("range_rate", *attributes.NAMES):
        if not table.has(role) or role in roles:
            continue
        try:
            is_text = role in attributes.TEXTS
            values[role] = np.array(table.labels(role), object) if is_text else table.reals(role)
        except InputError as error:
            table.taken.pop(role, None)
            if role in attributes.NAMES:  # a sensor that needs a range rate will say so itself
                warnings.warn(f"{role} is left out: {error}", TrackingWarning, stacklevel=2)
    return values


def read_rows(table: Table, measured: Sequence[str] | None = None) -> Rows:
    values: dict[str, Any] = {}
    if table.has("sensor"):
        values["sensor"] = np.char.strip(np.array(table.labels("sensor"), str))
    is_mixed = table.has("sensor") and not measured
    if is_mixed and table.has("time") and len(np.unique(values["sensor"])) > 1:
        table.roles.pop("frame", None)  # each sensor counts its own
    time = read_times(table)
    origin = None if table.options.origin is None else checked_origin(table.options.origin)
    parts: dict[str, RealArray] = {}
    if (
        table.has("latitude", "longitude")
        and not measured
        and not table.has("x")
        and (is_mixed or not table.has("range"))
    ):
        local, origin = local_positions(table, time)
        parts = dict(zip("xyz", local.T, strict=False))
    if is_mixed:
        parts |= {role: table.reals(role) for role in _MEASURED[:-1] if table.has(role)}
    if not parts:
        parts = {role: table.reals(role) for role in measured or position_roles(table)}
    position = np.column_stack(list(parts.values()))
    feature = table.features()
    is_empty_scan = np.logical_and.reduce([np.isnan(column) for column in parts.values()])
    if feature is not None and "latitude" in table.taken:  # a fix may have been left out
        is_empty_scan &= np.isnan(feature) | ~np.isnan(table.reals("latitude"))
    elif feature is not None:
        is_empty_scan &= np.isnan(feature)
    for role, column in () if is_mixed or "latitude" in table.taken else parts.items():
        table.refuse_any(
            role, np.isnan(column) & ~is_empty_scan, "a detection needs its whole position"
        )
    values |= {"position": position, "feature": feature} | _extras(table, list(parts))
    given = {name: column for name, column in values.items() if column is not None}
    return Rows(time, is_empty_scan, given, tuple(parts), origin)


def _sorted_rows(table: Table, measured: Sequence[str] | None) -> Rows:
    rows = read_rows(table, measured).with_poses()
    return rows.part(stable_order(rows.time)) if (rows.time[1:] < rows.time[:-1]).any() else rows


def from_dataframe(frame: pd.DataFrame, config: Config | None) -> Detections:
    """Rows keep their places, so that `Track.detection` can be used with `frame.iloc`."""
    check_type(frame, "detections", Detections, pd.DataFrame)
    table = frame_table(
        frame, ReadOptions(scan_period=None if config is None else config.scan_period)
    )
    table.default_angle_unit = "rad"
    detections = as_detections(read_rows(table, measured_by(config)))
    if len(detections) != len(frame):
        raise InputError(
            f"{len(frame) - len(detections)} of the DataFrame's rows have NaN for their position; "
            "drop them, or pass read_detections(frame), which takes them for empty scans"
        )
    return detections


def from_file(
    path: PathLike,
    options: ReadOptions,
    measured: Sequence[str] | None,
    report: Callable[[str], object] | None,
    cfg: Path | None = None,
) -> Detections:
    with open_tables(path, options, cfg) as tables:
        first = next(rest := iter(tables))
        detections = as_detections(
            _sorted_rows(first, measured), (_sorted_rows(own, measured) for own in rest)
        )
    if report is not None:
        report(first.report())
    return detections


def read_detections(
    source: PathLike | pd.DataFrame,
    *,
    measured: Sequence[str] | None = None,
    report: Callable[[str], object] | None = None,
    **options: Any,
) -> Detections:
    """Read detections from a file or a DataFrame, sorted by time, in seconds, metres and radians.

    The file may be a table, a TI demo's serial log or replay, or a ROS bag. `measured` lists the
    position's roles, such as ("range", "bearing", "range_rate"). `report` is told which columns
    were taken. The other keywords settle ambiguous files: see docs/files.md.

        read_detections("plots.csv", columns={"range": "dist"}, units={"time": "ms"})
    """
    settings = build(ReadOptions, options, "read_detections")
    if not isinstance(source, pd.DataFrame):
        return from_file(source, settings, measured, report)
    refuse_topic(settings.topic)
    table = frame_table(source, settings)
    table.default_angle_unit = "rad"
    detections = as_detections(_sorted_rows(table, measured))
    if report is not None:
        report(table.report())
    return detections
