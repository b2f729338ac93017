"""How targets move, and what the sensor measures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import (
    LARGEST,
    as_finite,
    check_covariance,
    check_number,
    check_positive,
    check_sign,
)
from fatrack.errors import InputError

_Matrix: TypeAlias = tuple[tuple[float, ...], ...]
MAX_STATE = 12
MAX_MEASUREMENT = 6
MAX_MODES = 4


def _matrix(values: ArrayLike, name: str, most_rows: int) -> np.ndarray:
    matrix = np.atleast_2d(as_finite(values, name))
    if (
        matrix.ndim != 2
        or not 1 <= len(matrix) <= most_rows
        or not 1 <= matrix.shape[1] <= MAX_STATE
    ):
        raise InputError(
            f"{name} has shape {matrix.shape}; it must be a matrix of at most "
            f"{most_rows} by {MAX_STATE}"
        )
    return matrix


def _set_pair(model: object, **matrices: np.ndarray) -> None:
    """Store a model's matrix and the covariance of its noise, as tuples so that they are frozen."""
    (name, matrix), (noise_name, noise) = matrices.items()
    if len(noise) != len(matrix):
        raise InputError(
            f"{noise_name} has shape {noise.shape}; it needs "
            f"a row for each of {name}'s {len(matrix)}"
        )
    for key, value in matrices.items():
        object.__setattr__(model, key, tuple(map(tuple, value.tolist())))


@dataclass(frozen=True)
class ConstantVelocity:
    """The paper's model: an acceleration of this standard deviation, constant over each step.

    `accel_std` is in m/s². The state is positions, then velocities.

        ConstantVelocity(accel_std=0.5)
    """

    accel_std: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "accel_std", check_number(self.accel_std, "accel_std", 0))


@dataclass(frozen=True)
class Manoeuvring:
    """Interacting constant-velocity models, one for each `accel_std` (m/s², at most four).

    Give a small value for straight legs and a large one for turns: `Manoeuvring((0.2, 5.0))`. The
    state is `ConstantVelocity`'s.
    """

    accel_std: Sequence[float] = (0.2, 5.0)

    def __post_init__(self) -> None:
        values = np.atleast_1d(as_finite(self.accel_std, "accel_std"))
        if values.ndim != 1 or not 1 <= len(values) <= MAX_MODES:
            raise InputError(
                f"accel_std has shape {values.shape}; give 1 to {MAX_MODES} numbers, one for each "
                "way in which targets move"
            )
        checked = tuple(check_number(value, "accel_std", 0) for value in values)
        object.__setattr__(self, "accel_std", checked)


@dataclass(frozen=True)
class ConstantAcceleration:
    """A jerk of this standard deviation, constant over each step.

    `jerk_std` is in m/s³. The state is positions, velocities and accelerations.

        ConstantAcceleration(jerk_std=0.1)
    """

    jerk_std: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "jerk_std", check_number(self.jerk_std, "jerk_std", 0))


@dataclass(frozen=True, init=False)
class LinearMotion:
    """Your own transition F and process noise Q, applied once a scan whatever the time step.

    For example:

        LinearMotion(F=[[1, 0.5], [0, 1]], Q=[[0.01, 0], [0, 0.04]])
    """

    F: _Matrix
    Q: _Matrix

    def __init__(self, F: ArrayLike, Q: ArrayLike) -> None:
        transition = _matrix(F, "F", MAX_STATE)
        if transition.shape[0] != transition.shape[1]:
            raise InputError(f"F has shape {transition.shape}; it must be square")
        noise = check_covariance(_matrix(Q, "Q", MAX_STATE), "Q", definite=False)
        _set_pair(self, F=transition, Q=noise)


@dataclass(frozen=True, kw_only=True, repr=False)
class Placed:
    """What all sensors but the linear one share."""

    position: Sequence[float] | None = None
    """In the common frame, in metres. None is the origin."""
    heading: float = 0.0
    """Where bearing 0 and the middle of the field of view point, anticlockwise from x."""
    max_range: float | None = None
    field_of_view: float | None = None
    """The whole width, in radians."""
    detection_probability: float | None = None
    """Where learning it starts, in place of the `Config`'s."""
    range_rate_sign: int = 1
    """-1 if the sensor reports an approaching target as positive."""
    max_range_rate: float | None = None
    """Rates beyond ± this fold back, as in a pulse-Doppler radar."""

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "heading": check_number(self.heading, "heading"),
            "range_rate_sign": check_sign(self.range_rate_sign, "range_rate_sign"),
        }
        if self.position is not None:
            place = np.atleast_1d(as_finite(self.position, "position"))
            if place.shape not in ((1,), (2,), (3,)):
                raise InputError(f"position has shape {place.shape}; give 1 to 3 coordinates")
            checked["position"] = tuple(place.tolist())
        most = {"field_of_view": 2 * math.pi, "detection_probability": 1}
        for each in fields(self):
            value = getattr(self, each.name)
            if each.name not in checked and (value is not None or each.default is not None):
                checked[each.name] = self._checked(value, each.name, most.get(each.name, LARGEST))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if (self.max_range_rate or self.range_rate_sign < 0) and not self.has_rate:
            raise InputError("range_rate_sign and max_range_rate need a range_rate_std")

    def _checked(self, value: object, name: str, most: float) -> object:
        return check_positive(value, name, most)

    @property
    def has_rate(self) -> bool:
        return getattr(self, "range_rate_std", None) is not None

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in given_fields(self).items())
        return f"{type(self).__name__}({', '.join(given)})"


def given_fields(model: Any) -> dict[str, Any]:
    """Those that differ from their defaults, the noise first. A motion model gives all."""
    ordered = sorted(fields(model), key=lambda each: bool(each.kw_only))
    return {
        each.name: value
        for each in ordered
        if (value := getattr(model, each.name)) != each.default or not isinstance(model, Placed)
    }


@dataclass(frozen=True, repr=False)
class Cartesian(Placed):
    """Measures x, y and z in the common frame, or the first one or two of them.

    `std` is their noise in metres: one number, or one for each axis. With a `range_rate_std` (m/s),
    the range rate from the sensor's `position` follows as the last column.

        Cartesian(0.05, range_rate_std=0.2, position=(0, 3), max_range=10)
    """

    std: float | Sequence[float]
    range_rate_std: float | None = field(default=None, kw_only=True)

    def _checked(self, value: object, name: str, most: float) -> object:
        if name != "std":
            return check_positive(value, name, most)
        values = as_finite(value, "std")
        if values.shape not in ((), (1,), (2,), (3,)):
            raise InputError(f"std has shape {values.shape}; give one number, or one for each axis")
        checked = tuple(check_positive(value, "std") for value in values.flat)
        return checked if values.ndim else checked[0]


@dataclass(frozen=True, repr=False)
class Polar(Placed):
    """Measures range and bearing, then elevation and range rate if they have a std.

    In metres, radians and m/s. Bearing runs anticlockwise from the `heading`, and elevation up from
    the x-y plane. Tracks are Cartesian.

        Polar(3.0, 0.02, position=(900, -600), max_range=1500)
    """

    range_std: float
    bearing_std: float
    elevation_std: float | None = None
    range_rate_std: float | None = None

    @property
    def measured(self) -> dict[str, float]:
        """The standard deviation of each measured value, in the order of a position's columns."""
        names = ("range", "bearing", "elevation", "range_rate")
        return {name: std for name in names if (std := getattr(self, f"{name}_std")) is not None}


@dataclass(frozen=True, repr=False)
class Range(Placed):
    """Measures the distance from its `position`, with noise `std` (m), and perhaps its rate (m/s).

    Two or more start tracks together, in the plane: `Range(0.08, position=(2, -2))`.
    """

    std: float
    range_rate_std: float | None = field(default=None, kw_only=True)

    @property
    def measured(self) -> dict[str, float]:
        rate = {"range_rate": self.range_rate_std} if self.range_rate_std else {}
        return {"range": self.std, **rate}


@dataclass(frozen=True, repr=False)
class Bearing(Placed):
    """Measures a direction, anticlockwise from its `heading`, with noise `std` (radians).

    It refines the tracks that other sensors start: `Bearing(0.01, heading=1.57, field_of_view=1)`.
    """

    std: float

    @property
    def measured(self) -> dict[str, float]:
        return {"bearing": self.std}


@dataclass(frozen=True, init=False)
class LinearSensor:
    """Your own measurement matrix H and noise covariance R.

    A detection is H x plus that noise.

        LinearSensor(H=[[1, 0]], R=[[25]])
    """

    H: _Matrix
    R: _Matrix

    def __init__(self, H: ArrayLike, R: ArrayLike) -> None:
        noise = check_covariance(_matrix(R, "R", MAX_MEASUREMENT), "R")
        _set_pair(self, H=_matrix(H, "H", MAX_MEASUREMENT), R=noise)


Motion: TypeAlias = ConstantVelocity | Manoeuvring | ConstantAcceleration | LinearMotion
Sensor: TypeAlias = Cartesian | Polar | Range | Bearing | LinearSensor


class Sensors(dict[str, Sensor]):
    """Named sensors, as a `Config` holds them."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))
