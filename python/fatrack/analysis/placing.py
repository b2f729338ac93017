"""Where detections, sensors and ellipses lie in the common frame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.config import Config
from fatrack.data.detections import Detections
from fatrack.data.sensors import SensorModel, named


class Site(NamedTuple):
    name: str
    path: RealArray
    """Its x and y: one row, unless it moves."""
    outline: RealArray | None
    """Of its coverage, at its last place."""


def _poses(
    detections: Detections, config: Config | None
) -> Iterator[tuple[str, SensorModel, np.ndarray, RealArray]]:
    """Each sensor's rows, and its x, y and heading at each."""
    for name, placed in ({"": SensorModel()} if config is None else named(config.sensor)).items():
        is_own = (
            detections.sensor == name
            if name and detections.sensor is not None
            else np.ones(len(detections), bool)
        )
        pose = np.tile(
            [*(*(placed.position or ()), 0.0, 0.0)[:2], placed.heading], (is_own.sum(), 1)
        )
        for given, columns in (
            (detections.sensor_position, slice(2)),
            (detections.sensor_heading, slice(2, 3)),
        ):
            if given is not None:
                own = given[is_own].reshape(len(pose), -1 if len(pose) else 1)[:, :2]
                part = pose[:, columns][:, : own.shape[1]]
                part[:] = np.where(np.isnan(own), part, own)
        yield name, placed, is_own, pose


def points(detections: Detections, config: Config | None) -> RealArray:
    """x and y, or the one coordinate. NaN for a detection that has no place of its own."""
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
    for _, _, rows, pose in _poses(detections, config):
        seen = ground[rows] * np.exp(1j * (values.get("bearing", blank)[rows] + pose[:, 2]))
        found[rows] = np.where(np.isnan(found[rows]), seen + pose[:, :2] @ [1, 1j], found[rows])
    return np.column_stack([found.real, found.imag])


def sites(detections: Detections | None, config: Config) -> list[Site]:
    """Of the sensors whose place was given."""
    detections = Detections([], []) if detections is None else detections
    found = []
    for name, model, _, pose in _poses(detections, config):
        if not len(pose):
            pose = np.array([[*(*(model.position or ()), 0.0, 0.0)[:2], model.heading]])
        outline = None
        if model.max_range is not None:
            width = model.field_of_view or 2 * np.pi
            arc = model.max_range * np.exp(1j * (pose[-1, 2] + width * np.linspace(-0.5, 0.5, 90)))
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
