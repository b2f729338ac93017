"""What each pass of hindsight is worth: the same runs, with that pass switched off."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
from tables import publish

import fatrack
from fatrack.tracking import run as window_loop

_PAPER = fatrack.load_scene("paper")
# The pass; a scene on which it acts; the measure; runs.
_CLUTTERED = replace(_PAPER, clutter_density=0.02)
_CASES = [
    ("earlier_detections", "`faint`, by `jpda`", fatrack.load_scene("faint"), "gospa", 200),
    ("recapture", "`turns`", fatrack.load_scene("turns"), "gospa", 200),
    ("messages", "the paper's", _PAPER, "held", 1000),
    ("restart", "`crowded`", fatrack.load_scene("crowded"), "gospa", 200),
    ("path_search", "the paper's, four times the clutter", _CLUTTERED, "held", 1000),
    ("identities", "the paper's", _PAPER, "held", 1000),
]


def _with_and_without(
    name: str, scene: fatrack.Scene, measure: str, seed: tuple[int, int]
) -> list[float]:
    run, options, values = fatrack.simulate(scene, seed), window_loop.core_options, []
    method = "jpda" if name == "earlier_detections" else "fa-jpda"  # whose restart does as much
    for off in ({}, {"hindsight": {name: False}}):
        with mock.patch.object(window_loop, "core_options", lambda *a, off=off: options(*a) | off):
            tracks = fatrack.track(run.detections, scene.config(method, threads=1), run.initial)
        values.append(getattr(fatrack.evaluate(tracks, run.truth, 5, vibration_hz=[]), measure))
    return values


def hindsight(seed: int) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, label, scene, measure, runs in _CASES:
            one = partial(_with_and_without, name, scene, measure)
            values = np.array(list(pool.map(one, [(seed, k) for k in range(runs)], chunksize=20)))
            values *= 100 if measure == "held" else 1
            change = np.diff(values).ravel()
            rows.append(
                [
                    name.replace("_", " "),
                    f"{label}, {runs:,} runs",
                    "held (%)" if measure == "held" else "GOSPA (m)",
                    f"{values[:, 0].mean():.2f}",
                    f"{change.mean():+.2f} ± {1.96 * change.std() / runs**0.5:.2f}",
                ]
            )
    publish("hindsight", ["pass", "scene", "measure", "with it", "change without it"], rows)
