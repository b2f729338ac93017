"""A motion model and a sensor, fitted to the data's dimension."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fatrack._arrays import RealArray
from fatrack.errors import InputError
from fatrack.tracking.models import (
    Cartesian,
    ConstantAcceleration,
    ConstantVelocity,
    LinearMotion,
    LinearSensor,
    Manoeuvring,
    Motion,
    Polar,
    Sensor,
)

_ORDER = {ConstantVelocity: 2, Manoeuvring: 2, ConstantAcceleration: 3, LinearMotion: 0}


@dataclass(frozen=True, eq=False)
class Layout:
    measurement_size: int
    axes: int
    """How many of the state's first components are the position."""
    state_names: tuple[str, ...]
    motion: dict[str, Any]
    sensor: dict[str, Any]
    """The two models' options, as the core reads them."""

    @property
    def range_std(self) -> float:
        """The noise of a detection's distance from the sensor."""
        variances = np.diag(self.sensor["noise"])
        return float(np.sqrt(variances[0] if self.sensor["kind"] == "polar" else variances.mean()))


def measurement_size(motion: Motion, sensor: Sensor, state_size: int | None = None) -> int | None:
    """How many columns a position has, if the models and the known tracks already tell."""
    if isinstance(sensor, Polar):
        return len(sensor.measured)
    if isinstance(sensor, LinearSensor):
        return len(sensor.H)
    if isinstance(sensor.std, tuple):
        return len(sensor.std)
    order = _ORDER[type(motion)]
    if state_size is None or not order:
        return None
    if state_size not in (order, 2 * order, 3 * order):
        raise InputError(
            f"the initial mean has {state_size} columns; {type(motion).__name__} needs "
            f"{order}, {2 * order} or {3 * order}"
        )
    return state_size // order


def state_names(axes: int, order: int) -> tuple[str, ...]:
    if axes == 1:
        return ("range", "range_rate", "range_accel")[:order]
    return tuple(prefix + axis for prefix in ("", "v", "a")[:order] for axis in "xyz"[:axes])


def _axes(sensor: Sensor, order: int, measured: int) -> int:
    if isinstance(sensor, Polar):
        if not order:
            raise InputError(
                "a Polar sensor needs ConstantVelocity, Manoeuvring or ConstantAcceleration motion"
            )
        return 2 if sensor.elevation_std is None else 3
    if isinstance(sensor, LinearSensor):
        return min(len(sensor.H[0]) // order if order else measured, len(sensor.H[0]), 3) or 1
    if not 1 <= measured <= 3:
        raise InputError(f"position has {measured} columns; a Cartesian sensor takes 1, 2 or 3")
    return measured


@lru_cache(maxsize=64)
def make_layout(motion: Motion, sensor: Sensor, measured: int) -> Layout:
    order = _ORDER[type(motion)]
    axes = _axes(sensor, order, measured)
    if isinstance(motion, LinearMotion):
        names = tuple(f"s{index}" for index in range(len(motion.F)))
    else:
        names = state_names(axes, order)
    sensor_options = _sensor_options(sensor, measured, len(names))
    motion_options: dict[str, Any] = {"state_size": len(names), "order": order}
    if isinstance(motion, LinearMotion):
        F, Q = np.array(motion.F), np.array(motion.Q)
        motion_options |= {"transition": F, "process_noise": Q}
        back = np.linalg.pinv(F, 1e-9)
        motion_options |= {"reverse_transition": back, "reverse_noise": back @ Q @ back.T}
        motion_options["variance_per_reach"] = _variance_per_reach(F, Q, sensor_options)[None]
    else:
        drive = motion.jerk_std if isinstance(motion, ConstantAcceleration) else motion.accel_std
        motion_options["drive_std"] = np.array(drive, ndmin=2)
    return Layout(measured, axes, names, motion_options, sensor_options)


def _sensor_options(sensor: Sensor, measured: int, state_size: int) -> dict[str, Any]:
    if isinstance(sensor, Polar):
        noise = np.diag(np.square(list(sensor.measured.values())))
        return {"kind": "polar", "size": measured, "noise": noise}
    if isinstance(sensor, Cartesian):
        if measured > state_size:
            raise InputError(f"position has {measured} columns, but F has only {state_size}")
        H, R = np.eye(measured, state_size), np.diag(np.broadcast_to(sensor.std, measured) ** 2)
        inverse = H.T
    else:
        if len(sensor.H[0]) != state_size:
            raise InputError(f"H has {len(sensor.H[0])} columns; the state has {state_size}")
        H, R = np.array(sensor.H), np.array(sensor.R)
        whitener = np.linalg.inv(np.linalg.cholesky(R))
        inverse = np.linalg.pinv(whitener @ H) @ whitener
    return {"kind": "linear", "size": measured, "noise": R, "observation": H, "inverse": inverse}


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
