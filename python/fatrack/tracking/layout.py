"""A motion model and a sensor, fitted to the data's dimension."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fatrack.errors import InputError
from fatrack.tracking.models import (
    Cartesian,
    ConstantAcceleration,
    ConstantVelocity,
    LinearMotion,
    LinearSensor,
    Motion,
    Polar,
    Sensor,
)

_ORDER = {ConstantVelocity: 2, ConstantAcceleration: 3, LinearMotion: 0}


@dataclass(frozen=True, eq=False)
class Layout:
    measurement_size: int
    axes: int
    """How many of the state's first components are the position."""
    state_names: tuple[str, ...]
    model: dict[str, object]
    """As the core reads it."""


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
            raise InputError("a Polar sensor needs ConstantVelocity or ConstantAcceleration motion")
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
    model: dict[str, object] = dict.fromkeys(
        ("drive_std", "transition", "process_noise", "observation")
    )
    if isinstance(motion, LinearMotion):
        names = tuple(f"s{index}" for index in range(len(motion.F)))
        model |= {"transition": np.array(motion.F), "process_noise": np.array(motion.Q)}
    else:
        names = state_names(axes, order)
        is_velocity = isinstance(motion, ConstantVelocity)
        model["drive_std"] = getattr(motion, "accel_std" if is_velocity else "jerk_std")
    if isinstance(sensor, Cartesian):
        if measured > len(names):
            raise InputError(f"position has {measured} columns, but F has only {len(names)}")
        model["observation"] = np.eye(measured, len(names))
        noise = np.diag(np.broadcast_to(sensor.std, measured) ** 2)
    elif isinstance(sensor, Polar):
        noise = np.diag(np.square(list(sensor.measured.values())))
    else:
        if len(sensor.H[0]) != len(names):
            raise InputError(f"H has {len(sensor.H[0])} columns; the state has {len(names)}")
        model["observation"] = np.array(sensor.H)
        noise = np.array(sensor.R)
    model |= {
        "state_size": len(names),
        "measurement_size": measured,
        "order": order,
        "polar": isinstance(sensor, Polar),
        "measurement_noise": noise,
    }
    return Layout(measured, axes, names, model)
