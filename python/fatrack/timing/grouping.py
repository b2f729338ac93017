"""A table of detections as its sensors' scans."""

import warnings
from collections.abc import Mapping

import numpy as np

from fatrack._arrays import IntArray, RealArray
from fatrack.data.config import Config
from fatrack.data.detections import Detections
from fatrack.data.layout import known_axes
from fatrack.data.scans import DETAIL_LENGTH, HEADING, NOISE, POSE_LENGTH, Scans
from fatrack.data.sensors import Sensor, named
from fatrack.errors import InputError, TrackingWarning
from fatrack.timing.poses import interpolated


def sensor_index(config: Config, name: str | None) -> int:
    names = list(named(config.sensor))
    if name in names:
        return names.index(name)
    if len(names) == 1 and (name is None or not isinstance(config.sensor, Mapping)):
        return 0
    known = ", ".join(map(repr, names))
    if name is None:
        raise InputError(f"the settings name the sensors {known}, so each scan must name its own")
    raise InputError(f"there is no sensor {name!r} in the settings, which name {known}")


def poses(site: RealArray | None, heading: RealArray | None, count: int) -> RealArray | None:
    if site is None and heading is None:
        return None
    pose = np.full((count, POSE_LENGTH), np.nan)
    if site is not None:
        pose[:, : site.shape[1]] = site
    if heading is not None:
        pose[:, HEADING] = heading
    return pose


def _poses_of(detections: Detections, sensor: np.ndarray | None) -> RealArray | None:
    site, heading = (
        None if given is None else interpolated(detections.time, sensor, given)
        for given in (detections.sensor_position, detections.sensor_heading)
    )
    return poses(site, heading, len(detections))


def details(noise: RealArray | None) -> RealArray | None:
    if noise is None:
        return None
    detail = np.zeros((len(noise), DETAIL_LENGTH))
    detail[:, NOISE : NOISE + noise.shape[1]] = np.nan_to_num(noise)
    return detail


def columns_for(
    detections: Detections, sensor: Sensor, rows: np.ndarray, axes: int | None = None
) -> tuple[str, ...]:
    """The columns that a sensor measures, judged by its own rows."""
    values = detections._column_values()
    return sensor.columns_among(
        detections.columns, lambda name: not np.isnan(values[name][rows]).all(), axes
    )


def group_scans(detections: Detections, config: Config) -> tuple[Scans, dict[float, str]]:
    """A scan for each time and sensor, with the columns that its sensor measures; and the texts
    that their attributes' codes stand for."""
    scans, (table, texts) = _by_sensor(detections, config), detections._attributes()
    if table is not None:
        scans = scans._replace(attribute=table if scans.row is None else table[scans.row])
    return scans, texts


def _by_sensor(detections: Detections, config: Config) -> Scans:
    sensors = list(named(config.sensor).values())
    if detections.sensor is None or not isinstance(config.sensor, Mapping):
        sensor_index(config, None)
        return _of_one_sensor(detections, sensors[0])
    listed, listed_names = detections._listed
    if listed_names is None and len(listed) and len(sensors) > 1:
        raise InputError("each scan_time needs its scan_sensor")
    names, codes = np.unique(
        np.r_[
            detections.sensor,
            [next(iter(config.sensor))] * len(listed) if listed_names is None else listed_names,
        ],
        return_inverse=True,
    )
    index = _sensor_indices(config, names.tolist())[codes]
    position, noise = _own_columns(detections, config, index[: len(detections)])

    # By time, and then in the order of the settings.
    time = np.r_[detections.time, listed]
    order = np.lexsort((index, time))
    order = order[index[order] >= 0]
    is_first = np.r_[True, (np.diff(time[order]) != 0) | (np.diff(index[order]) != 0)][: len(order)]
    firsts, is_row = order[is_first], order < len(detections)
    rows = order[is_row]
    pose = _poses_of(detections, detections.sensor)
    return Scans(
        time[firsts],
        np.r_[(np.cumsum(is_row) - is_row)[is_first], len(rows)],
        position[rows],
        detections._scans.feature[rows],
        sensor=index[firsts],
        pose=None if pose is None else _at(pose, firsts),
        detail=details(None if noise is None else noise[rows]),
        row=rows,
    )


def _sensor_indices(config: Config, names: list[str]) -> IntArray:
    """-1 for a sensor that the settings leave out."""
    unused = [name for name in names if name not in named(config.sensor)]
    if len(unused) == len(names) or "" in unused:
        unused = []  # which is a mistake, and refused below
    if unused:
        warnings.warn(
            f"the settings do not name the sensor(s) {', '.join(map(repr, unused))}, whose "
            "detections are left out. To use one, describe it as [sensor.NAME]",
            TrackingWarning,
            stacklevel=6,
        )
    return np.array(
        [-1 if name in unused else sensor_index(config, name) for name in names], np.int64
    )


def _at(pose: RealArray, rows: IntArray) -> RealArray:
    """Beyond the last row, no pose is given."""
    return np.vstack([pose, np.full(POSE_LENGTH, np.nan)])[np.minimum(rows, len(pose))]


def _own_columns(
    detections: Detections, config: Config, index: IntArray
) -> tuple[RealArray, RealArray | None]:
    axes = known_axes(config.motion, config.sensor)
    picked = []
    for number, (name, sensor) in enumerate(named(config.sensor).items()):
        if len(rows := np.flatnonzero(index == number)):
            columns = columns_for(detections, sensor, rows, axes)
            axes = axes or len(columns) - ("range_rate" in columns)
            picked.append((rows, *_pick(detections, columns, rows, f"sensor {name!r}")))
    width = max((own.shape[1] for _, own, _ in picked), default=1)
    position, noise = np.zeros((2, len(detections), width))
    for rows, own, own_noise in picked:
        position[rows, : own.shape[1]] = own
        noise[rows, : own.shape[1]] = 0 if own_noise is None else own_noise
    return position, None if detections.noise is None else noise


def _pick(
    detections: Detections, columns: tuple[str, ...], rows: np.ndarray, who: str
) -> tuple[RealArray, RealArray | None]:
    values, blank = detections._column_values(), np.full(len(detections), np.nan)
    position = np.column_stack([values.get(name, blank)[rows] for name in columns])
    if np.isnan(position).any():
        row, column = np.argwhere(np.isnan(position))[0]
        raise InputError(
            f"the detection at time {detections.time[rows[row]]:.15g} has no {columns[column]}; "
            f"{who} measures {', '.join(columns)}"
        )
    if detections.noise is None:
        return position, None
    noise = dict(zip(detections.columns, detections.noise.T, strict=True))
    return position, np.column_stack([noise.get(name, blank)[rows] for name in columns])


def _of_one_sensor(detections: Detections, sensor: Sensor) -> Scans:
    scans, noise, given = detections._scans, detections.noise, detections.columns
    if detections.sensor is not None and len(names := np.unique(detections.sensor)) > 1:
        warnings.warn(
            f"the detections name {len(names)} sensors, and the settings only describe one, so all "
            "are taken for that one. Give each its own model, as [sensor.NAME] in a --config file",
            TrackingWarning,
            stacklevel=5,
        )
    is_in_common_frame = not (sensor.is_relative or sensor.is_custom)
    if is_in_common_frame and "bearing" in given and "x" not in given:
        raise InputError(
            f"the detections hold {', '.join(given)}; that needs a Polar sensor, or with no range "
            "a Bearing. For either, give "
            "--bearing-std-deg, or use --column bearing=none to track range alone"
        )
    # A plain array's columns are the sensor's own, whatever their names.
    has_spare = detections.range_rate is not None and sensor.has_rate
    if len(detections) and (
        has_spare
        or detections.sensor is not None
        or ("range_rate" in given and not sensor.is_custom)
    ):
        rows = np.arange(len(detections))
        position, noise = _pick(
            detections, columns_for(detections, sensor, rows), rows, "the sensor"
        )
        scans = scans._replace(position=position)
    elif is_in_common_frame and sensor.has_rate and detections._is_named and len(detections):
        raise InputError("the sensor has a range_rate_std, but the detections have no range_rate")
    pose = _poses_of(detections, None)
    if pose is None and noise is None:
        return scans
    if pose is not None:
        pose = _at(pose, np.where(scans.counts > 0, scans.starts[:-1], len(pose)))
    return scans._replace(pose=pose, detail=details(noise))
