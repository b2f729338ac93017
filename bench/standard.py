"""The two scenes on which the literature compares trackers, beside a PMBM filter."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pmbm
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from tables import publish

import fatrack

_RUNS = 40


@dataclass(frozen=True)
class Scene:
    truth: np.ndarray
    """Scans by targets by axes; NaN where a target is not there."""
    box: tuple[float, float]
    clutter: float
    model: pmbm.Model
    config: fatrack.Config
    cutoff: float
    is_gospa: bool

    def measure(self, seed: tuple[int, ...]) -> list[np.ndarray]:
        random, scans = np.random.default_rng(seed), []
        for places in self.truth:
            seen = places[~np.isnan(places[:, 0])]
            seen = seen[random.random(len(seen)) < self.model.detection]
            false = random.uniform(*self.box, (random.poisson(self.clutter), 2))
            scans.append(np.r_[random.normal(seen, self.model.std), false])
        return scans

    def error(self, rows: np.ndarray) -> float:
        """The mean squared GOSPA of order 2, or the mean OSPA of order 1."""
        errors = []
        for scan, places in enumerate(self.truth):
            apart = cdist(places[~np.isnan(places[:, 0])], rows[rows[:, 0] == scan, 1:])
            cost = np.minimum(apart, self.cutoff) ** (2 if self.is_gospa else 1)
            paired, spare = cost[linear_sum_assignment(cost)].sum(), np.ptp(apart.shape)
            errors.append(
                paired + spare * self.cutoff**2 / 2
                if self.is_gospa
                else (paired + spare * self.cutoff) / max(apart.shape)
            )
        return float(np.mean(errors))


def _config(accel_std: float, model: pmbm.Model, max_speed: float) -> fatrack.Config:
    return fatrack.Config(
        fatrack.ConstantVelocity(accel_std),
        fatrack.Cartesian(model.std),
        detection_probability=model.detection,
        clutter_density=model.clutter_density,
        scan_period=1.0,
        max_speed=max_speed,
        threads=1,
    )


def _births(first: float, later: float, middle: float, stds: list[float], scan: int):
    mean = np.array([middle, middle, 0, 0])
    return pmbm.Bernoulli(later if scan else first, mean, np.diag(np.repeat(stds, 2) ** 2), scan)


def meeting(seed: tuple[int, ...]) -> Scene:
    """Williams's: four paths are drawn out from one place at scan 40, where one of them ends."""
    random, density = np.random.default_rng(seed), 0.01
    noise = density * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
    middle, truth = random.normal([150, 150, 0, 0], 0.1**0.5, (4, 4)), np.empty((81, 4, 2))
    for sign in (1, -1):
        states = middle * [1, 1, sign, sign]
        for step in range(41):
            truth[40 + sign * step] = states[:, :2]
            states = states + np.c_[states[:, 2:], np.zeros((4, 2))]
            states += random.multivariate_normal(np.zeros(4), noise, 4)
    truth[40:, 0] = np.nan
    model = pmbm.Model(noise, 1, 0.9, 10 / 300**2, partial(_births, 3, 0.005, 100, [150, 1]))
    return Scene(truth, (0, 300), 10, model, _config(density**0.5, model, 3), 10, is_gospa=True)


def twelve(_: tuple[int, ...]) -> Scene:
    """Vo's: straight paths from four places. Each has its velocity, and its first and last scan."""
    paths = {
        (0, 0): [(0, -10, 0, 69), (7.5, -5, 19, 99), (-20, -15, 79, 99)],
        (400, -600): [(-10, 5, 0, 99), (-7, -4, 19, 99), (-2.5, 10, 19, 99)],
        (-800, -200): [(20, -5, 0, 69), (12, 7, 39, 99), (3, 15, 59, 99)],
        (-200, 800): [(15, -10, 39, 99), (-3, -15, 59, 99), (15, -5, 79, 99)],
    }
    scans = np.arange(100)[:, None]
    truth = [
        np.where((scans >= first) & (scans <= last), place + (scans - first + 1) * [x, y], np.nan)
        for place, own in paths.items()
        for x, y, first, last in own
    ]
    noise = 5**2 * np.kron([[1 / 4, 1 / 2], [1 / 2, 1]], np.eye(2))
    model = pmbm.Model(noise, 10, 0.98, 30 / 2000**2, partial(_births, 3, 0.09, 0, [1000, 10]))
    config = _config(5, model, 30)
    return Scene(np.stack(truth, axis=1), (-1000, 1000), 30, model, config, 100, is_gospa=False)


def by_fatrack(scene: Scene, scans: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    tracker, live, pieces = fatrack.Tracker(scene.config), [], []
    for scan, found in enumerate(scans):
        pieces.append(tracker.step(scan, found))
        shown = tracker.current(tentative=True)
        live += [(scan, *track.position[-1]) for track in shown if track.existence[-1] > 0.5]
    tracks = fatrack.Tracks.concatenate([*pieces, tracker.flush()]).smooth()
    return np.array(live), np.vstack([np.c_[track.time, track.position] for track in tracks])


def _errors(make, seed: tuple[int, int]) -> list[float]:
    scene = make((*seed, 0))
    scans = scene.measure((*seed, 1))
    return [*map(scene.error, (*by_fatrack(scene, scans), *pmbm.track(scene.model, scans)))]


def compare(seed: int) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for make, name, measure, power in (
            (meeting, "four meet", "RMS GOSPA, cut off at 10", 0.5),
            (twelve, "twelve", "OSPA, cut off at 100", 1),
        ):
            errors = list(pool.map(partial(_errors, make), [(seed, k) for k in range(_RUNS)]))
            means = np.mean(errors, axis=0)[[0, 2, 1, 3]] ** power
            rows.append([name, measure, *map("{:.2f}".format, means)])
    header = ["scene", "measure", "live: fatrack", "PMBM", "smoothed: fatrack", "PMBM"]
    publish("standard scenes", header, rows)
