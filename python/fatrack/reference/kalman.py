"""The Kalman filter of one track, in the paper's symbols."""

import numpy as np

from fatrack._arrays import RealArray


def constant_velocity(
    seconds: float, accel_std: float, axes: int = 1
) -> tuple[RealArray, RealArray]:
    """F and Q, for a state of positions and then velocities."""
    drive = accel_std * np.array([seconds**2 / 2, seconds])
    F, Q = np.kron([[[1, seconds], [0, 1]], np.outer(drive, drive)], np.eye(axes))
    return F, Q


def predict(x: RealArray, P: RealArray, F: RealArray, Q: RealArray) -> tuple[RealArray, RealArray]:
    return F @ x, F @ P @ F.T + Q


def log_likelihoods(
    x: RealArray, P: RealArray, positions: RealArray, H: RealArray, R: RealArray, gate: float
) -> RealArray:
    """log C for each row of `positions`, and -inf beyond the squared distance `gate`."""
    S = H @ P @ H.T + R
    v = positions - H @ x
    distance = np.sum(v * np.linalg.solve(S, v.T).T, axis=1)
    return np.where(
        distance <= gate, -(distance + np.linalg.slogdet(2 * np.pi * S)[1]) / 2, -np.inf
    )


def update(
    x: RealArray, P: RealArray, z: RealArray, H: RealArray, R: RealArray
) -> tuple[RealArray, RealArray]:
    S = H @ P @ H.T + R
    W = np.linalg.solve(S, H @ P).T
    return x + W @ (z - H @ x), P - W @ S @ W.T
