"""What each move is worth: the same runs, with that move switched off."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import echoes
import numpy as np
import standard
from tables import publish

import fatrack
from fatrack.tracking import window_loop

Seed = tuple[int, int]


def _with_and_without(name: str, measure: Callable[[], float]) -> list[float]:
    options, off = window_loop.core_options, {"moves": {name: False}}
    with mock.patch.object(window_loop, "core_options", lambda *given: options(*given) | off):
        without = measure()
    return [measure(), without]


def _simulated(scene: fatrack.Scene, name: str, seed: Seed) -> list[float]:
    run = fatrack.simulate(scene, seed)

    def measure() -> float:
        tracks = fatrack.track(run.detections, scene.config("fa-jpda", threads=1), run.initial)
        return 100 * fatrack.evaluate(tracks, run.truth, 5, vibration_hz=[]).held

    return _with_and_without(name, measure)


def _recorded(folder: Path, recording: str, snr: float, name: str, seed: Seed) -> list[float]:
    found, config = echoes.weakened(folder, recording, snr, seed)
    return _with_and_without(
        name, lambda: 100 * echoes.coverage(folder, recording, fatrack.track(found, config))
    )


def _meeting(name: str, seed: Seed) -> list[float]:
    scene = standard.meeting((*seed, 0))
    scans = scene.measure((*seed, 1))
    return _with_and_without(name, lambda: scene.error(standard.by_fatrack(scene, scans)[1]))


def hindsight(folder: Path, seed: int) -> None:
    paper = fatrack.load_scene("paper")
    usual, cluttered = (
        partial(_simulated, replace(paper, clutter_density=factor * paper.clutter_density))
        for factor in (1, 4)
    )
    breathing = partial(_recorded, folder, "breathing", 0)
    moving = partial(_recorded, folder, "moving_target", 15)
    # The move; a scene on which it acts; the measure; runs.
    cases = [
        ("link", moving, "the real moving target at 15 dB", "on one track (%)", 100),
        ("stop", moving, "the real moving target at 15 dB", "on one track (%)", 100),
        ("cut", _meeting, "four meet", "squared GOSPA, smoothed", 200),
        ("exchange", usual, "the paper's", "held (%)", 1000),
        ("give", _meeting, "four meet", "squared GOSPA, smoothed", 200),
        ("extend", breathing, "real breathing at 0 dB", "on one track (%)", 100),
        ("extend", cluttered, "the paper's, four times the clutter", "held (%)", 1000),
        ("messages", usual, "the paper's", "held (%)", 1000),
    ]
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, one, label, measure, runs in cases:
            seeds = [(seed, k) for k in range(runs)]
            values = np.array(list(pool.map(partial(one, name), seeds, chunksize=10)))
            change = np.diff(values).ravel()
            rows.append(
                [
                    name,
                    f"{label}, {runs:,} runs",
                    measure,
                    f"{values[:, 0].mean():.2f}",
                    f"{change.mean():+.2f} ± {1.96 * change.std() / runs**0.5:.2f}",
                ]
            )
    publish("hindsight", ["move", "scene", "measure", "with it", "change without it"], rows)
