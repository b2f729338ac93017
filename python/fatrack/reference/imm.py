"""Interacting multiple models with probabilistic data association, hypothesis by hypothesis."""

from collections.abc import Sequence

import numpy as np

from fatrack._arrays import RealArray
from fatrack.reference.kalman import log_likelihoods, predict, update

_Gaussian = tuple[RealArray, RealArray]


def _merge(weights: RealArray, parts: Sequence[_Gaussian]) -> _Gaussian:
    shares = weights / weights.sum()
    mean = shares @ np.array([x for x, _ in parts])
    spreads = np.array([P + np.outer(x - mean, x - mean) for x, P in parts])
    return mean, np.tensordot(shares, spreads, 1)


def step_imm(
    modes: Sequence[_Gaussian],
    weights: RealArray,
    switching: RealArray,
    motions: Sequence[tuple[RealArray, RealArray]],
    sensor: tuple[RealArray, RealArray],
    positions: RealArray,
    probabilities: RealArray,
) -> tuple[list[_Gaussian], RealArray]:
    """Each mode's mean and covariance, and the modes' probabilities, one scan later.

    `switching[i, j]` is the chance of going from mode i to j. `motions` holds each mode's F and Q,
    and `sensor` H and R. Each position is the target's with its entry of `probabilities`.
    """
    paths = weights[:, None] * switching
    prior = paths.sum(axis=0)
    predicted = [predict(*_merge(paths[:, j], modes), *motion) for j, motion in enumerate(motions)]
    fit = np.array([log_likelihoods(*mode, positions, *sensor, np.inf) for mode in predicted])
    shares = prior[:, None] * np.exp(fit - fit.max(axis=0))
    # A row for each mode; a column for a miss, then one for each detection.
    joint = np.c_[prior * (1 - probabilities.sum()), probabilities * shares / shares.sum(axis=0)]
    return [
        _merge(row, [mode, *(update(*mode, z, *sensor) for z in positions)])
        for row, mode in zip(joint, predicted, strict=True)
    ], joint.sum(axis=1)
