"""Detections from a file or a DataFrame."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fatrack._arrays import RealArray, check_type
from fatrack._files import PathLike
from fatrack._tables import build
from fatrack.errors import InputError
from fatrack.io.tables.options import ReadOptions
from fatrack.io.tables.table import Table, frame_table, read_table
from fatrack.io.tables.times import read_times, stable_order
from fatrack.tracking.config import Config
from fatrack.tracking.detections import Detections
from fatrack.tracking.models import Polar


def measured_by(config: Config) -> tuple[str, ...] | None:
    return tuple(config.sensor.measured) if isinstance(config.sensor, Polar) else None


def position_roles(table: Table) -> tuple[str, ...]:
    """x, y and z come before range and bearing, unless the caller named the latter."""
    cartesian = tuple(role for role in "xyz" if table.has(role))
    polar = tuple(role for role in ("range", "bearing", "elevation") if table.has(role))
    named_polar = "range" in table.options.columns and "x" not in table.options.columns
    if table.has("range") and (named_polar or not table.has("x", "y")):
        return polar if table.has("bearing") else polar[:1]
    if not table.has("x"):
        table.refuse_missing("position", "--column range=NAME, or --column x=NAME --column y=NAME")
    if cartesian == ("x", "z"):
        table.refuse_missing("y to go with x and z", "--column y=NAME, or --column z=none")
    return cartesian


def read_positions(table: Table, roles: Sequence[str]) -> RealArray:
    return np.column_stack([table.reals(role) for role in roles])


def from_table(
    table: Table, measured: Sequence[str] | None = None, *, sort: bool = True
) -> Detections:
    time = read_times(table)
    roles = tuple(measured or position_roles(table))
    position = read_positions(table, roles)
    feature = table.features()
    label = table.labels("label") if table.has("label") else None
    is_empty_scan = np.asarray(np.isnan(position).all(axis=1))
    if feature is not None:
        is_empty_scan &= np.isnan(feature)
    for role, values in zip(roles, position.T, strict=True):
        table.refuse_any(
            role, np.isnan(values) & ~is_empty_scan, "a detection needs its whole position"
        )
    rows: slice | np.ndarray = slice(None)
    if is_empty_scan.any() or (sort and (time[1:] < time[:-1]).any()):
        order = stable_order(time) if sort else np.arange(len(time))
        rows = order[~is_empty_scan[order]]
        if label is not None:
            label = np.fromiter(label, object, len(label))[rows].tolist()
    return Detections(
        time[rows],
        position[rows, 0] if len(roles) == 1 else position[rows],
        None if feature is None else feature[rows],
        scan_time=time[is_empty_scan],
        columns=roles,
        label=label,
    )


def from_dataframe(frame: pd.DataFrame, config: Config) -> Detections:
    """Rows keep their places, so that `Track.detection` can be used with `frame.iloc`."""
    check_type(frame, "detections", Detections, pd.DataFrame)
    table = frame_table(frame, ReadOptions(scan_period=config.scan_period))
    table.default_angle_unit = "rad"
    detections = from_table(table, measured_by(config), sort=False)
    if len(detections) != len(frame):
        raise InputError(
            f"{len(frame) - len(detections)} of the DataFrame's rows have NaN for their position; "
            "drop them, or pass read_detections(frame), which takes them for empty scans"
        )
    return detections


def read_detections(
    source: PathLike | pd.DataFrame,
    *,
    measured: Sequence[str] | None = None,
    report: Callable[[str], object] | None = None,
    **options: Any,
) -> Detections:
    """Read detections from a file or a DataFrame, sorted by time, in seconds, metres and radians.

    `measured` lists the position's roles, such as ("range", "bearing", "range_rate"). `report` is
    told which columns were taken. The other keywords settle ambiguous files: see docs/files.md.
    """
    settings = build(ReadOptions, options, "read_detections")
    if isinstance(source, pd.DataFrame):
        table = frame_table(source, settings)
        table.default_angle_unit = "rad"
        detections = from_table(table, measured)
    else:
        with read_table(source, settings) as table:
            detections = from_table(table, measured)
    if report is not None:
        report(table.report())
    return detections
