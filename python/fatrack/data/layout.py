"""A motion model and the sensors, fitted to the data's dimension."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.models import (
    Bearing,
    Cartesian,
    ConstantAcceleration,
    ConstantVelocity,
    LinearMotion,
    LinearSensor,
    Manoeuvring,
    Motion,
    Placed,
    Polar,
    Range,
    Sensor,
)
from fatrack.errors import InputError

_ORDER = {ConstantVelocity: 2, Manoeuvring: 2, ConstantAcceleration: 3, LinearMotion: 0}


@dataclass(frozen=True, eq=False)
class Channel:
    """One sensor."""

    name: str
    model: Sensor
    columns: tuple[str, ...]
    """What it measures. A linear sensor's have no meaning."""
    options: dict[str, Any]
    """As the core reads them."""

    @property
    def deviations(self) -> RealArray:
        return np.asarray(np.sqrt(np.diag(self.options["noise"])))

    @property
    def places(self) -> int:
        """How many columns come before the range rate."""
        return len(self.columns) - bool(self.options.get("has_rate"))

    @property
    def locates(self) -> bool:
        return not isinstance(self.model, Range | Bearing)

    @property
    def is_relative(self) -> bool:
        """Whether its measurements are from the sensor, and not in the common frame."""
        return isinstance(self.model, Polar | Range | Bearing)

    @property
    def range_std(self) -> float:
        """The noise of a detection's distance from the sensor."""
        own = self.deviations[: 1 if self.is_relative else self.places]
        return float(np.sqrt(np.mean(own**2)))


@dataclass(frozen=True, eq=False)
class Layout:
    axes: int
    """How many of the state's first components are the position."""
    state_names: tuple[str, ...]
    motion: dict[str, Any]
    """The options, as the core reads them."""
    channels: tuple[Channel, ...]

    @property
    def sensor(self) -> dict[str, Any]:
        return self.channels[0].options


def named(sensor: Sensor | Mapping[str, Sensor]) -> Mapping[str, Sensor]:
    return sensor if isinstance(sensor, Mapping) else {"": sensor}


def _own_axes(sensor: Sensor) -> int | None:
    if isinstance(sensor, Polar):
        return 2 if sensor.elevation_std is None else 3
    if isinstance(sensor, Cartesian) and isinstance(sensor.std, tuple):
        return len(sensor.std)
    return None


def known_axes(
    motion: Motion, sensor: Sensor | Mapping[str, Sensor], state_size: int | None = None
) -> int | None:
    """The dimension, if the models and the known tracks already tell. With a linear sensor, it is
    the number of measured values."""
    sensors = named(sensor).values()
    if linear := [len(each.H) for each in sensors if isinstance(each, LinearSensor)]:
        return linear[0]
    if sizes := [size for each in sensors if (size := _own_axes(each))]:
        return max(sizes)
    order = _ORDER[type(motion)]
    if state_size is not None and order:
        if state_size not in (order, 2 * order, 3 * order):
            raise InputError(
                f"the initial mean has {state_size} columns; {type(motion).__name__} needs "
                f"{order}, {2 * order} or {3 * order}"
            )
        return state_size // order
    sites = [len(each.position or ()) for each in sensors if isinstance(each, Range | Bearing)]
    return max(2, *sites) if sites else None


def state_names(axes: int, order: int) -> tuple[str, ...]:
    if axes == 1:
        return ("range", "range_rate", "range_accel")[:order]
    return tuple(prefix + axis for prefix in ("", "v", "a")[:order] for axis in "xyz"[:axes])


@lru_cache(maxsize=64)
def make_layout(motion: Motion, sensor: Sensor | Mapping[str, Sensor], axes: int) -> Layout:
    order, sensors = _ORDER[type(motion)], named(sensor)
    first = next(iter(sensors.values()))
    if not order and len(sensors) > 1:
        raise InputError("LinearMotion steps once a scan, so it cannot serve several sensors")
    if isinstance(first, LinearSensor):
        axes = min(len(first.H[0]) // order if order else axes, len(first.H[0]), 3) or 1
    elif not 1 <= axes <= 3:
        raise InputError(f"position has {axes} columns; a Cartesian sensor takes 1, 2 or 3")
    if isinstance(motion, LinearMotion):
        names = tuple(f"s{index}" for index in range(len(motion.F)))
    else:
        names = state_names(axes, order)
    channels = tuple(
        _channel(name, each, axes, order, len(names)) for name, each in sensors.items()
    )
    motion_options: dict[str, Any] = {
        "state_size": len(names),
        "order": order,
        "is_continuous": len(channels) > 1,
    }
    if isinstance(motion, LinearMotion):
        F, Q = np.array(motion.F), np.array(motion.Q)
        motion_options |= {"transition": F, "process_noise": Q}
        back = np.linalg.pinv(F, 1e-9)
        motion_options |= {"reverse_transition": back, "reverse_noise": back @ Q @ back.T}
        motion_options["variance_per_reach"] = _variance_per_reach(F, Q, channels[0].options)[None]
    else:
        drive = motion.jerk_std if isinstance(motion, ConstantAcceleration) else motion.accel_std
        motion_options["drive_std"] = np.array(drive, ndmin=2)
    return Layout(axes, names, motion_options, channels)


def _channel(name: str, sensor: Sensor, axes: int, order: int, state_size: int) -> Channel:
    kind = type(sensor).__name__
    if isinstance(sensor, LinearSensor):
        if len(sensor.H[0]) != state_size:
            raise InputError(f"H has {len(sensor.H[0])} columns; the state has {state_size}")
        H, R = np.array(sensor.H), np.array(sensor.R)
        whitener = np.linalg.inv(np.linalg.cholesky(R))
        linear = {"observation": H, "inverse": np.linalg.pinv(whitener @ H) @ whitener}
        columns = tuple(f"z{k}" for k in range(len(H)))
        return Channel(
            name, sensor, columns, {"kind": "linear", "size": len(H), "noise": R, **linear}
        )
    if not order and (sensor.has_rate or not isinstance(sensor, Cartesian)):
        raise InputError(
            f"a {kind} sensor needs ConstantVelocity, Manoeuvring or ConstantAcceleration motion"
        )
    if (_own_axes(sensor) or axes) != axes or (order and len(sensor.position or ()) > axes):
        raise InputError(
            f"the tracks have {axes} dimension(s), which does not fit {name or 'the sensor'}: "
            f"{sensor}"
        )
    options = _placement(sensor) | {"kind": kind.lower()}
    if isinstance(sensor, Cartesian):
        if axes > state_size:
            raise InputError(f"position has {axes} columns, but F has only {state_size}")
        measured = dict(zip(state_names(axes, 1), np.broadcast_to(sensor.std, axes), strict=True))
        if sensor.range_rate_std:
            measured["range_rate"] = sensor.range_rate_std
        else:
            H = np.eye(axes, state_size)
            options |= {"kind": "linear", "observation": H, "inverse": H.T}
    else:
        measured = sensor.measured
    options |= {"size": len(measured), "noise": np.diag(np.square(list(measured.values())))}
    return Channel(name, sensor, tuple(measured), options)


def _placement(sensor: Placed) -> dict[str, Any]:
    names = (
        "heading",
        "has_rate",
        "max_range",
        "field_of_view",
        "max_range_rate",
        "detection_probability",
    )
    site = np.array([[*(sensor.position or ()), 0, 0, 0][:3]], float)
    return {name: getattr(sensor, name) for name in names} | {"position": site}


def _variance_per_reach(F: RealArray, Q: RealArray, sensor: dict[str, Any]) -> RealArray:
    """The square of the size at which each component moves a detection by 1, at the first scan
    where it shows at all. Other axes count in proportion to their noise."""
    deviation = np.sqrt(np.diag(sensor["noise"]))
    seen = sensor["observation"] * (deviation[0] / deviation)[:, None]
    sensitivity = np.zeros(len(F))
    with np.errstate(all="ignore"):
        for _ in range(len(F)):
            sensitivity = np.where(sensitivity > 0, sensitivity, np.abs(seen).max(axis=0))
            seen = seen @ F
        variance = np.where(sensitivity > 0, sensitivity**-2.0, np.diag(Q) + 1)
    return np.asarray(np.clip(variance, 1e-100, 1e100))
