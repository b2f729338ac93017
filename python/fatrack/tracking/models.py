"""How targets move, and what the sensor measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import as_finite, check_covariance, check_number, check_positive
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
    """The paper's model: an acceleration of this standard deviation, constant over each step."""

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
    """A jerk of this standard deviation, constant over each step."""

    jerk_std: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "jerk_std", check_number(self.jerk_std, "jerk_std", 0))


@dataclass(frozen=True, init=False)
class LinearMotion:
    """Your own transition F and process noise Q, applied once a scan whatever the time step."""

    F: _Matrix
    Q: _Matrix

    def __init__(self, F: ArrayLike, Q: ArrayLike) -> None:
        transition = _matrix(F, "F", MAX_STATE)
        if transition.shape[0] != transition.shape[1]:
            raise InputError(f"F has shape {transition.shape}; it must be square")
        noise = check_covariance(_matrix(Q, "Q", MAX_STATE), "Q", definite=False)
        _set_pair(self, F=transition, Q=noise)


@dataclass(frozen=True)
class Cartesian:
    """Measures position, with one standard deviation or one for each axis."""

    std: float | Sequence[float]

    def __post_init__(self) -> None:
        values = as_finite(self.std, "std")
        if values.shape not in ((), (1,), (2,), (3,)):
            raise InputError(f"std has shape {values.shape}; give one number, or one for each axis")
        checked = tuple(check_positive(value, "std") for value in values.flat)
        object.__setattr__(self, "std", checked if values.ndim else checked[0])


@dataclass(frozen=True)
class Polar:
    """At the origin; measures range, bearing, then elevation and range rate if they have a std.

    Angles are in radians: bearing anticlockwise from the x axis, elevation up from the x-y plane.
    Tracks are Cartesian.
    """

    range_std: float
    bearing_std: float
    elevation_std: float | None = None
    range_rate_std: float | None = None

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if value is not None or name in ("range_std", "bearing_std"):
                object.__setattr__(self, name, check_positive(value, name))

    @property
    def measured(self) -> dict[str, float]:
        """The standard deviation of each measured value, in the order of a position's columns."""
        return {key.removesuffix("_std"): std for key, std in vars(self).items() if std is not None}


@dataclass(frozen=True, init=False)
class LinearSensor:
    """Your own measurement matrix H and noise covariance R."""

    H: _Matrix
    R: _Matrix

    def __init__(self, H: ArrayLike, R: ArrayLike) -> None:
        noise = check_covariance(_matrix(R, "R", MAX_MEASUREMENT), "R")
        _set_pair(self, H=_matrix(H, "H", MAX_MEASUREMENT), R=noise)


Motion: TypeAlias = ConstantVelocity | Manoeuvring | ConstantAcceleration | LinearMotion
Sensor: TypeAlias = Cartesian | Polar | LinearSensor
