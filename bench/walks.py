"""Real people in real point clouds, beside the textbook's clusters and Kalman filters.

Each of mmGait's walks was recorded alone. Laid over each other, they cross.
"""

import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fclusterdata
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from tables import publish

import fatrack
from fatrack import reference
from fatrack.data.truth import Path as TruePath

PERIOD, FRAMES, CUTOFF, RUNS = 0.1, 400, 0.5, 20
SET_ASIDE = ("60_022", "77_089")  # no constant was chosen on these
GIVEN = fatrack.Config(
    fatrack.Manoeuvring((0.5, 3)), fatrack.Cartesian(0.1, range_rate_std=0.3), extent=0.2
)


def _centre(places: np.ndarray) -> np.ndarray:
    return places[max(KDTree(places).query_ball_point(places, CUTOFF), key=len)].mean(axis=0)


def _piece(walk: pd.DataFrame, random: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Mirrored or not, and turned about the radar, so that its range rates stay true."""
    first, angle = random.integers(200, 800), random.uniform(-0.35, 0.35)
    own = walk[(walk.frame >= first) & (walk.frame < first + FRAMES)].copy()
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    own[["x", "y"]] = (own[["x", "y"]].to_numpy() * [random.choice([-1, 1]), 1]) @ turn
    own["time"] = (own.frame - first) * PERIOD
    centres = [_centre(scan[["x", "y"]].to_numpy()) for _, scan in own.groupby("frame")]
    steady = median_filter(centres, (9, 1), mode="nearest")
    return own[["time", "x", "y", "z", "v"]], gaussian_filter1d(steady, 2, axis=0, mode="nearest")


@dataclass
class _Filter:
    mean: np.ndarray
    covariance: np.ndarray
    hits: int = 1
    misses: int = 0
    history: list = field(default_factory=list)

    def expect(self) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of x, y and range rate, and their innovation's covariance."""
        jacobian = np.eye(3, 4)
        jacobian[2, 2:] = self.mean[:2] / np.linalg.norm(self.mean[:2])
        return jacobian, jacobian @ self.covariance @ jacobian.T + np.diag([0.15, 0.15, 0.25]) ** 2

    def costs(self, centres: np.ndarray) -> np.ndarray:
        jacobian, covariance = self.expect()
        errors = centres - jacobian @ self.mean
        distances = np.sum(errors * np.linalg.solve(covariance, errors.T).T, axis=1)
        return distances + (4 if self.hits < 10 else 0)

    def take(self, centre: np.ndarray) -> None:
        jacobian, covariance = self.expect()
        gain = np.linalg.solve(covariance, jacobian @ self.covariance).T
        self.mean = self.mean + gain @ (centre - jacobian @ self.mean)
        self.covariance = self.covariance - gain @ jacobian @ self.covariance
        self.hits, self.misses = self.hits + 1, 0

    def is_live(self, coast: int) -> bool:
        return self.misses <= (2 if self.hits < 10 else coast)


def _clusters(points: np.ndarray) -> np.ndarray:
    if len(points) < 4:
        return np.empty((0, 3))
    labels = fclusterdata(points * [1, 1, 0.5], 0.4, "distance")
    large = np.flatnonzero(np.bincount(labels) >= 4)
    return np.array([points[labels == own].mean(axis=0) for own in large]).reshape(-1, 3)


def textbook(
    table: pd.DataFrame, gate: float = 20, period: float = PERIOD, coast: int = 15
) -> list[TruePath]:
    """Single-linkage clusters, the best assignment, and a Kalman filter for each person."""
    transition, noise = reference.constant_velocity(period, 2, 2)
    filters: list[_Filter] = []
    for time, scan in table.groupby("time"):
        centres = _clusters(scan[["x", "y", "v"]].to_numpy())
        live = [own for own in filters if own.is_live(coast)]
        for own in live:
            own.mean, own.misses = transition @ own.mean, own.misses + 1
            own.covariance = transition @ own.covariance @ transition.T + noise
        costs = np.array([own.costs(centres) for own in live]).reshape(len(live), len(centres))
        pairs = zip(*linear_sum_assignment(np.minimum(costs, gate)), strict=True)
        takers = {k: live[m] for m, k in pairs if costs[m, k] < gate}
        for k, own in takers.items():
            own.take(centres[k])
        for k, centre in enumerate(centres):
            is_apart = all(np.linalg.norm(own.mean[:2] - centre[:2]) > 0.6 for own in live)
            if k not in takers and is_apart:
                live.append(_Filter(np.r_[centre[:2], 0, 0], np.diag([0.04, 0.04, 1, 1])))
                filters.append(live[-1])
        for own in live:
            own.history.append([time, *own.mean[:2]])
    kept = [np.array(own.history[: -own.misses or None]) for own in filters if own.hits >= 25]
    return [TruePath(k, rows[:, 0], rows[:, 1:]) for k, rows in enumerate(kept)]


def _bodies(tracks: fatrack.Tracks) -> list[TruePath]:
    is_body = tracks.summary().ghost_of.isna()
    pairs = zip(tracks, is_body, strict=True)
    return [TruePath(own.id, own.time, own.position[:, :2]) for own, kept in pairs if kept]


def _scores(walks: list[pd.DataFrame], seed: int) -> list[tuple[float, int]]:
    random = np.random.default_rng(seed)
    tables, paths = zip(*(_piece(walk, random) for walk in walks), strict=True)
    table, time = pd.concat(tables).sort_values(["time", "y"]), PERIOD * np.arange(FRAMES)
    truth = fatrack.Truth([TruePath(k, time, path) for k, path in enumerate(paths)], 2)
    results = [textbook(table), *(_bodies(fatrack.track(table, own)) for own in (GIVEN, None))]
    return [
        (fatrack.evaluate(own, truth, CUTOFF / 4, vibration_hz=[]).idf1, len(own))
        for own in results
    ]


def real_walks() -> None:
    if not os.environ.get("FATRACK_DATA"):
        return
    table = pd.read_csv(Path(os.environ["FATRACK_DATA"]) / "walks.csv.gz")
    walks, rows = dict(list(table.groupby("recording"))), []
    used = [name for name in walks if name not in SET_ASIDE]
    for title, names in (("five used in development", used), ("two set aside", SET_ASIDE)):
        for people in (1, 3):
            rooms = []
            for run in range(RUNS):
                band = [name for name in names if name.startswith(("60", "77")[run % 2])]
                rooms.append([walks[band[(run // 2 + k) % len(band)]] for k in range(people)])
            with ProcessPoolExecutor() as pool:
                means = np.mean(list(pool.map(_scores, rooms, range(RUNS))), axis=0)
            rows.append([title, people, *(f"{idf1:.1%} ({count:.1f})" for idf1, count in means)])
    publish("real walks", ["walks", "people", "textbook", "settings given", "no settings"], rows)
