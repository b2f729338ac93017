"""What each pass of hindsight is worth: the same runs, with that pass switched off."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import echoes
import numpy as np
from tables import publish

import fatrack
from fatrack.tracking import window_loop

Seed = tuple[int, int]


def _with_and_without(name: str, measure: Callable[[], float]) -> list[float]:
    options, off = window_loop.core_options, {"hindsight": {name: False}}
    with mock.patch.object(window_loop, "core_options", lambda *given: options(*given) | off):
        without = measure()
    return [measure(), without]


def _simulated(scene: fatrack.Scene, name: str, seed: Seed) -> list[float]:
    run = fatrack.simulate(scene, seed)

    def measure() -> float:
        tracks = fatrack.track(run.detections, scene.config("fa-jpda", threads=1), run.initial)
        scores = fatrack.evaluate(tracks, run.truth, 5, vibration_hz=[])
        return 100 * scores.held if run.initial else scores.gospa

    return _with_and_without(name, measure)


def _recorded(folder: Path, recording: str, snr: float, name: str, seed: Seed) -> list[float]:
    found, config = echoes.weakened(folder, recording, snr, seed)
    return _with_and_without(
        name, lambda: 100 * echoes.coverage(folder, recording, fatrack.track(found, config))
    )


def hindsight(folder: Path, seed: int) -> None:
    paper, crowded = map(fatrack.load_scene, ("paper", "crowded"))
    usual, cluttered = (
        partial(_simulated, replace(paper, clutter_density=factor * paper.clutter_density))
        for factor in (1, 4)
    )
    breathing = partial(_recorded, folder, "breathing", 0)
    moving = partial(_recorded, folder, "moving_target", 15)
    # The pass; a scene on which it acts; the measure; runs.
    cases = [
        ("earlier_detections", breathing, "real breathing at 0 dB", "on one track (%)", 100),
        ("recapture", moving, "the real moving target at 15 dB", "on one track (%)", 100),
        ("messages", usual, "the paper's", "held (%)", 1000),
        ("restart", partial(_simulated, crowded), "`crowded`", "GOSPA (m)", 200),
        ("path_search", cluttered, "the paper's, four times the clutter", "held (%)", 1000),
        ("identities", usual, "the paper's", "held (%)", 1000),
    ]
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, one, label, measure, runs in cases:
            seeds = [(seed, k) for k in range(runs)]
            values = np.array(list(pool.map(partial(one, name), seeds, chunksize=10)))
            change = np.diff(values).ravel()
            rows.append(
                [
                    name.replace("_", " "),
                    f"{label}, {runs:,} runs",
                    measure,
                    f"{values[:, 0].mean():.2f}",
                    f"{change.mean():+.2f} ± {1.96 * change.std() / runs**0.5:.2f}",
                ]
            )
    publish("hindsight", ["pass", "scene", "measure", "with it", "change without it"], rows)
