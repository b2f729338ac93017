"""btrack, a Bayesian tracker with a C++ core, on fatrack's scenes."""

import itertools
import logging
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import btrack
import numpy as np
from timing import timed

import fatrack
from fatrack.data.truth import Path
from fatrack.simulation.simulate import Simulation

logging.getLogger("btrack").setLevel(logging.ERROR)


def _settings(run: Simulation, accuracy: float, lost: int, unassigned: float, radius: float) -> Any:
    """Its state is x, y, z and their changes a frame."""
    scene, eye = run.scene, np.eye(3)
    push = np.array([0.5, 1]) * scene.motion.accel_std * scene.scan_period**2
    motion = btrack.models.MotionModel(
        measurements=3, states=6, A=np.kron([[1, 1], [0, 1]], eye), H=np.eye(3, 6),
        P=np.kron(np.diag([scene.position_std**2, (2 * scene.scan_period) ** 2]), eye),
        Q=np.kron(np.outer(push, push), eye), R=scene.position_std**2 * eye,
        accuracy=accuracy, max_lost=lost, prob_not_assign=unassigned,
    )  # fmt: skip
    return btrack.config.TrackerConfig(
        motion_model=motion, max_search_radius=radius, return_kalman=True,
        update_method=btrack.constants.BayesianUpdates.APPROXIMATE,
    )  # fmt: skip


def track(run: Simulation, settings: tuple[Any, ...]) -> tuple[float, list[Path]]:
    """The time of its tracking call alone. Its tracks are filtered, trimmed and sifted for it."""
    *own, least_hits = settings
    found, period = run.detections, run.scene.scan_period
    rows = {
        "t": np.rint(found.time / period).astype(int),
        "x": found.position[:, 0] - run.scene.region[0][0],
        "y": found.position[:, 1],
    }
    with btrack.BayesianTracker(verbose=False) as tracker:
        tracker.configure(_settings(run, *own))
        tracker.append(rows | {"z": np.zeros(len(found))})
        seconds, _ = timed(lambda: tracker.track(step_size=10**6))
        paths = []
        for k, refs in enumerate(tracker.refs):
            if len(hits := np.flatnonzero(np.array(refs) >= 0)) >= least_hits:
                each, end = tracker[k], hits[-1] + 1
                mean = each.kalman[:end, 1:3] + [run.scene.region[0][0], 0]
                paths.append(Path(k, period * np.array(each.t[:end], float), mean))
    return seconds, paths


def _gospa(run: Simulation, settings: tuple[Any, ...]) -> float:
    """In a process of its own, since some settings make btrack abort."""
    with ProcessPoolExecutor(1) as pool:
        try:
            paths = pool.submit(track, run, settings).result()[1]
        except BrokenProcessPool:
            return np.inf
    return fatrack.evaluate(paths, run.truth, 5, vibration_hz=[]).gospa


def best_settings(run: Simulation) -> tuple[Any, ...]:
    """By GOSPA, one setting at a time, until none gains."""
    choices = [
        (1, 2, 5, 10, 15, 20),
        (2, 4, 8, 12, 20, 40),
        (1e-30, 1e-15, 1e-9, 1e-6, 1e-3, 0.1),
        (12, 16, 20, 30, 45),
        (3, 5, 10, 20, 40, 60),
    ]
    scores: dict[tuple[Any, ...], float] = {}
    best = tuple(values[2] for values in choices)
    for place in itertools.islice(itertools.cycle(range(len(choices))), 2 * len(choices)):
        for value in choices[place]:
            if (own := (*best[:place], value, *best[place + 1 :])) not in scores:
                scores[own] = _gospa(run, own)
        best = min(scores, key=scores.__getitem__)
    print(f"btrack's accuracy, max_lost, prob_not_assign, radius and least hits: {best}")
    return best
