"""Where detections, sensors and ellipses lie in the common frame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.config import Config
from fatrack.data.detections import Detections
from fatrack.data.layout import Layout
from fatrack.data.sensors import SensorModel, in_space, named
from fatrack.timing.poses import interpolated


class Site(NamedTuple):
    name: str
    path: RealArray
    """Its x and y: one row, unless it moves."""
    outline: RealArray | None
    """Of its coverage, at its last place."""


def _poses(
    detections: Detections, config: Config | None
) -> Iterator[tuple[str, SensorModel, np.ndarray, RealArray]]:
    """Each sensor's rows, and its x, y, z and heading at each."""
    for name, placed in ({"": SensorModel()} if config is None else named(config.sensor)).items():
        is_own = (
            detections.sensor == name
            if name and detections.sensor is not None
            else np.ones(len(detections), bool)
        )
        pose = np.tile([*in_space(placed.position), placed.heading], (is_own.sum(), 1))
        for given, columns in (
            (detections.sensor_position, slice(3)),
            (detections.sensor_heading, slice(3, 4)),
        ):
            if given is not None:
                own = interpolated(detections.time[is_own], None, given[is_own])
                own = np.reshape(own, (len(pose), -1 if len(pose) else 1))
                part = pose[:, columns][:, : own.shape[1]]
                part[:] = np.where(np.isnan(own), part, own)
        yield name, placed, is_own, pose


def ordinate(layout: Layout) -> tuple[str, str]:
    """The name and the unit of a lone coordinate."""
    return ("range", "m") if layout.has_lengths else ("bearing", "°")


def drawn(position: RealArray, layout: Layout) -> RealArray:
    """A bearing is in degrees, and its line breaks where it comes round."""
    if layout.has_lengths:
        return position
    degrees = np.degrees(position[:, :1])
    return np.where(np.abs(np.diff(degrees, axis=0, prepend=degrees[:1])) > 180, np.nan, degrees)


def _bearings(detections: Detections, config: Config, layout: Layout) -> RealArray:
    ((_, _, rows, pose),) = _poses(detections, config)
    found = np.full((len(detections), 1), np.nan)
    own = detections._column_values().get("bearing", detections._scans.position[:, 0])
    found[rows, 0] = own[rows] + pose[:, 3]
    return np.degrees(layout.wrapped(found))


def points(detections: Detections, config: Config | None, layout: Layout | None) -> RealArray:
    """x and y, or the one coordinate. NaN for a detection that has no place of its own."""
    if config is not None and layout is not None and not layout.has_lengths:
        return _bearings(detections, config, layout)
    values = detections._column_values()
    if "bearing" not in values and detections.sensor is None:
        return detections._scans.position[
            :, : 1 if detections.columns[1:2] == ("range_rate",) else 2
        ]
    blank = np.full(len(detections), np.nan)
    if not values.keys() & {"y", "bearing"} and (config is None or len(named(config.sensor)) == 1):
        return values.get("x", values.get("range", blank))[:, None]
    found = values.get("x", blank) + 1j * values.get("y", blank)
    ground = values.get("range", blank) * np.cos(np.nan_to_num(values.get("elevation", blank)))
    for _, model, rows, pose in _poses(detections, config):
        away = ground[rows]
        if "elevation" not in values and pose[:, 2].any():
            away = np.sqrt(np.maximum(away**2 - pose[:, 2] ** 2, 0))
        seen = away * np.exp(
            1j * model.in_frame(values.get("bearing", blank)[rows] + pose[:, 3], 2)
        )
        found[rows] = np.where(np.isnan(found[rows]), seen + pose[:, :2] @ [1, 1j], found[rows])
    return np.column_stack([found.real, found.imag])


def sites(detections: Detections | None, config: Config) -> list[Site]:
    """Of the sensors whose place was given."""
    detections = Detections([], []) if detections is None else detections
    found = []
    for name, model, _, pose in _poses(detections, config):
        if not len(pose):
            pose = np.array([[*in_space(model.position), model.heading]])
        outline = None
        if model.max_range is not None:
            width = model.field_of_view or 2 * np.pi
            arc = model.max_range * np.exp(
                1j * (model.in_frame(pose[-1, 3], 2) + width * np.linspace(-0.5, 0.5, 90))
            )
            arc = (np.r_[0, arc, 0] if model.field_of_view else arc) + pose[-1, :2] @ [1, 1j]
            outline = np.column_stack([arc.real, arc.imag])
        path = (
            pose[:: len(pose) // 200 + 1, :2] if np.ptp(pose[:, :2], axis=0).any() else pose[:1, :2]
        )
        if model.position is not None or outline is not None or path.any():
            found.append(Site(name, path, outline))
    return found


def ellipse(centre: RealArray, covariance: RealArray) -> RealArray:
    """At two standard deviations, in x and y."""
    variances, directions = np.linalg.eigh(covariance[:2, :2])
    angle = np.linspace(0, 2 * np.pi, 40)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    return np.asarray(centre[:2] + 2 * (circle * np.sqrt(np.maximum(variances, 0))) @ directions.T)
