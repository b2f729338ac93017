"""The textbook's tracker of point targets: Kalman filters, and the global nearest neighbour."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from fatrack.data.truth import Path

_GATE = 16


class Settings(NamedTuple):
    std: float
    density: float
    """Of the white acceleration, in m²/s³."""
    speed: float
    """A new target's, as a standard deviation."""
    coast: float
    """A track ends after this many seconds with no detection."""
    hits: int
    """A track with fewer is dropped."""


def follow(
    time: np.ndarray, place: np.ndarray, settings: Settings
) -> tuple[list[Path], np.ndarray]:
    """The paths, and each row's. x and y share one covariance: of position and velocity."""
    noise, density = settings.std**2, settings.density
    ids, seen, covariance = np.empty(0, int), np.empty(0), np.empty((0, 3))
    position, velocity = np.empty((0, 2)), np.empty((0, 2))
    owner, filtered = np.arange(len(time)), place.copy()
    for rows in np.split(np.arange(len(time)), np.flatnonzero(np.diff(time)) + 1):
        now = time[rows[0]]
        ids, seen, covariance, position, velocity = (
            own[now - seen <= settings.coast] for own in (ids, seen, covariance, position, velocity)
        )
        wait, (pp, pv, vv) = now - seen, covariance.T
        pp = pp + 2 * wait * pv + wait**2 * vv + density * wait**3 / 3
        pv, vv = pv + wait * vv + density * wait**2 / 2, vv + density * wait
        ahead, spread = position + wait[:, None] * velocity, pp + noise
        errors = place[rows] - ahead[:, None]
        distance = (errors**2).sum(axis=2) / spread[:, None]
        cost = np.where(distance < _GATE, distance + 2 * np.log(spread / noise)[:, None], 1e3)
        m, k = linear_sum_assignment(cost)
        m, k = m[cost[m, k] < 1e3], k[cost[m, k] < 1e3]
        near, far = pp[m] / spread[m], pv[m] / spread[m]
        position[m] = ahead[m] + near[:, None] * errors[m, k]
        velocity[m] += far[:, None] * errors[m, k]
        covariance[m] = np.c_[near * noise, far * noise, vv[m] - far * pv[m]]
        seen[m], owner[rows[k]], filtered[rows[k]] = now, ids[m], position[m]
        if len(new := np.delete(rows, k)):
            ids, seen = np.r_[ids, new], np.r_[seen, time[new]]
            position, velocity = np.r_[position, place[new]], np.r_[velocity, 0 * place[new]]
            covariance = np.r_[covariance, [[noise, 0, settings.speed**2]] * len(new)]
    kept = np.flatnonzero(np.bincount(owner) >= settings.hits)
    paths = [Path(key, time[owner == key], filtered[owner == key]) for key in kept]
    return paths, np.where(np.isin(owner, kept), owner, -1)
