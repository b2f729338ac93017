"""A motion model and the sensors, fitted to the data's dimension."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.motion import (
    ConstantAcceleration,
    ConstantVelocity,
    LinearMotion,
    Manoeuvring,
    Motion,
)
from fatrack.data.sensors import (
    Sensor,
    named,
)
from fatrack.errors import InputError

_ORDER = {ConstantVelocity: 2, Manoeuvring: 2, ConstantAcceleration: 3, LinearMotion: 0}


class Wander(NamedTuple):
    size: float
    time: float
    jumps: bool


@dataclass(frozen=True, eq=False)
class Channel:
    """One sensor."""

    name: str
    model: Sensor
    columns: tuple[str, ...]
    """What it measures. A linear sensor's have no meaning."""
    options: dict[str, Any]
    """As the core reads them."""
    axes: int = 2
    """See `Layout`."""
    wander: float = 0.0

    @property
    def deviations(self) -> RealArray:
        return np.asarray(np.sqrt(np.diag(self.options["noise"])))

    @property
    def places(self) -> int:
        """How many columns come before the range rate."""
        return len(self.columns) - bool(self.options.get("has_rate"))

    @property
    def locates(self) -> bool:
        return self.model.locates_in(self.axes)

    @property
    def range_std(self) -> float:
        """The error of a detection's distance from the sensor."""
        own = self.deviations[: 1 if self.model.is_relative else self.places]
        return float(np.hypot(np.sqrt(np.mean(own**2)) / self.model.legs, self.wander))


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

    @property
    def has_lengths(self) -> bool:
        """False if the state is a bearing and its derivatives."""
        return self.state_names[0] != "bearing"

    def wrapped(self, mean: RealArray) -> RealArray:
        """With such a bearing within one turn: from 0 for a compass's, and otherwise from -π."""
        if self.has_lengths:
            return mean
        least = 0 if self.channels[0].model.compass else -np.pi
        return np.column_stack([(mean[:, 0] - least) % (2 * np.pi) + least, mean[:, 1:]])


def known_axes(
    motion: Motion, sensor: Sensor | Mapping[str, Sensor], state_size: int | None = None
) -> int | None:
    """The dimension, if the models and the known tracks already tell. With a linear sensor, it is
    the number of measured values."""
    sensors = list(named(sensor).values())
    if sizes := [size for each in sensors if (size := each.own_axes)]:
        return max(sizes)
    order = _ORDER[type(motion)]
    if state_size is not None and order:
        if state_size not in (order, 2 * order, 3 * order):
            raise InputError(
                f"the initial mean has {state_size} columns; {type(motion).__name__} needs "
                f"{order}, {2 * order} or {3 * order}"
            )
        return state_size // order
    return max((size for each in sensors if (size := each.usual_axes(sensors))), default=None)


@lru_cache(maxsize=64)
def make_layout(
    motion: Motion, sensor: Sensor | Mapping[str, Sensor], axes: int, wander: Wander | None = None
) -> Layout:
    order, sensors = _ORDER[type(motion)], named(sensor)
    first = next(iter(sensors.values()))
    if not order and len(sensors) > 1:
        raise InputError("LinearMotion steps once a scan, so it cannot serve several sensors")
    axes = first.position_axes(axes, order)
    if len({each.state_names(axes, order) for each in sensors.values()}) > 1:
        raise InputError("a Bearing sensor among others needs tracks in two or three dimensions")
    if isinstance(motion, LinearMotion):
        names = tuple(f"s{index}" for index in range(len(motion.F)))
    else:
        names = first.state_names(axes, order)
    if wander and names[0] == "bearing":
        raise InputError("wander is a length, and a Bearing sensor alone has none")
    size = len(names) + (axes if wander else 0)
    channels = tuple(
        Channel(name, each, *each.channel(axes, order, size), axes, wander.size if wander else 0.0)
        for name, each in sensors.items()
    )
    motion_options: dict[str, Any] = {
        "state_size": len(names),
        "order": order,
        "is_continuous": len(channels) > 1,
    }
    if wander:
        motion_options |= zip(("wander", "wander_time", "wander_jumps"), wander, strict=True)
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


def _variance_per_reach(F: RealArray, Q: RealArray, sensor: dict[str, Any]) -> RealArray:
    """The square of the size at which each component moves a detection by 1, at the first scan
    where it shows at all. Other axes count in proportion to their noise."""
    deviation = np.sqrt(np.diag(sensor["noise"]))
    seen = sensor["own"]["observation"] * (deviation[0] / deviation)[:, None]
    sensitivity = np.zeros(len(F))
    with np.errstate(all="ignore"):
        for _ in range(len(F)):
            sensitivity = np.where(sensitivity > 0, sensitivity, np.abs(seen).max(axis=0))
            seen = seen @ F
        variance = np.where(sensitivity > 0, sensitivity**-2.0, np.diag(Q) + 1)
    return np.asarray(np.clip(variance, 1e-100, 1e100))
