"""How targets move."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import (
    as_finite,
    check_covariance,
    check_number,
)
from fatrack.errors import InputError

Matrix: TypeAlias = tuple[tuple[float, ...], ...]
MAX_STATE = 12
MAX_MODES = 4


def checked_matrix(values: ArrayLike, name: str, most_rows: int) -> np.ndarray:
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


def set_pair(model: object, **matrices: np.ndarray) -> None:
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

    F: Matrix
    Q: Matrix

    def __init__(self, F: ArrayLike, Q: ArrayLike) -> None:
        transition = checked_matrix(F, "F", MAX_STATE)
        if transition.shape[0] != transition.shape[1]:
            raise InputError(f"F has shape {transition.shape}; it must be square")
        noise = check_covariance(checked_matrix(Q, "Q", MAX_STATE), "Q", definite=False)
        set_pair(self, F=transition, Q=noise)


Motion: TypeAlias = ConstantVelocity | Manoeuvring | ConstantAcceleration | LinearMotion


def state_names(axes: int, order: int) -> tuple[str, ...]:
    if axes == 1:
        return ("range", "range_rate", "range_accel")[:order]
    return tuple(prefix + axis for prefix in ("", "v", "a")[:order] for axis in "xyz"[:axes])
