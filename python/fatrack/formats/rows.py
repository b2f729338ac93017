"""The rows of a table of detections, between reading them and making `Detections` of them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, IntArray, RealArray, Unshared
from fatrack.data.detections import Detections
from fatrack.timing.poses import interpolated

POSE = ("sensor_position", "sensor_heading")


class Rows(NamedTuple):
    """A table's rows as they stand, before they are sorted."""

    time: RealArray
    is_empty_scan: BoolArray
    values: dict[str, Any]
    """`Detections`'s arguments that have an entry for each row."""
    columns: tuple[str, ...]
    origin: tuple[float, ...] | None

    def part(self, rows: IntArray | slice) -> "Rows":
        values = {
            name: column[rows] if isinstance(rows, slice) else column.take(rows, axis=0)
            for name, column in self.values.items()
        }
        time, is_empty = self.time[rows], self.is_empty_scan[rows]
        return self._replace(time=time, is_empty_scan=is_empty, values=values)

    def scans(self) -> list["Rows"]:
        """Each run of rows with one time and sensor."""
        is_new = np.diff(self.time) != 0
        if "sensor" in self.values:
            is_new |= self.values["sensor"][1:] != self.values["sensor"][:-1]
        starts = (np.flatnonzero(is_new) + 1).tolist()
        return [self.part(own) for own in map(slice, [0, *starts], [*starts, None])]

    @property
    def has_pose(self) -> BoolArray:
        given = [self.values[name] for name in POSE if name in self.values]
        return np.asarray(~np.isnan(np.column_stack([self.time * np.nan, *given])).all(axis=1))

    def with_poses(self) -> "Rows":
        """Every row gets one. If a sensor's detections had none, its rows that did are no scans."""
        if self.values.keys().isdisjoint(POSE):
            return self
        sensor, has_pose = self.values.get("sensor"), self.has_pose
        filled = {
            name: interpolated(self.time, sensor, self.values[name])
            for name in self.values.keys() & POSE
        }
        rows = self._replace(values=self.values | filled)
        names = np.zeros(len(self.time)) if sensor is None else sensor
        is_found = ~self.is_empty_scan
        unposed = np.setdiff1d(names[is_found], names[is_found & has_pose])
        is_report = has_pose & np.isin(names, unposed)
        return rows.part(np.flatnonzero(~is_report)) if is_report.any() else rows


def _columns(rows: Rows) -> dict[str, Any]:
    """`Detections`'s arguments."""
    is_empty = rows.is_empty_scan
    found = rows.part(np.flatnonzero(~is_empty)) if is_empty.any() else rows
    columns: dict[str, Any] = found.values | {"time": found.time, "scan_time": rows.time[is_empty]}
    if "sensor" in columns:
        columns["scan_sensor"] = rows.values["sensor"][is_empty]
    if "label" in columns:
        columns["label"] = columns["label"].tolist()
    if len(rows.columns) == 1:
        columns["position"] = columns["position"][:, 0]
    return columns


def as_detections(first: Rows, more: Iterable[Rows] = ()) -> Detections:
    """All in order of time. If there are `more`, all have the same columns, of numbers alone."""
    columns = _columns(first)
    # A bytearray grows in place, so that a long log's rows are held only once.
    grown: dict[str, bytearray] = {}
    for rows in more:
        grown = grown or {name: bytearray(values.tobytes()) for name, values in columns.items()}
        for name, values in _columns(rows).items():
            grown[name] += np.ascontiguousarray(values).data
    for name, data in grown.items():
        columns[name] = np.frombuffer(data).reshape(-1, *columns[name].shape[1:]).view(Unshared)
    return Detections(**columns, columns=first.columns, origin=first.origin)
