"""Real recordings with and without settings, and how well the noise is estimated."""

import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from tables import publish

import fatrack
from fatrack import Cartesian, Config, ConstantVelocity, Manoeuvring, Polar


def _own_share(labels: list[str], assignment: np.ndarray) -> float:
    """Of the rows of labels that have 20, the share on their label's own track."""
    rows = pd.DataFrame({"label": labels, "track": assignment})
    rows = rows[rows.groupby("label").track.transform("size") >= 20]
    counts = pd.crosstab(rows.label, rows.track).drop(columns=-1, errors="ignore").to_numpy()
    return counts[linear_sum_assignment(-counts)].sum() / len(rows)


def real_scenes() -> None:
    if not os.environ.get("FATRACK_DATA"):
        return
    data = Path(os.environ["FATRACK_DATA"])

    def idf1(truth: str):
        paths = fatrack.read_truth(data / truth)
        return lambda _, tracks: (
            f"{fatrack.evaluate(tracks, paths, 0.125, vibration_hz=[]).idf1:.0%}"
        )

    def breaths(_, tracks):
        return f"{60 * max(tracks, key=len).vibration_hz:.1f}"

    cases = [
        (
            "360 pedestrians",
            "pedestrians.csv",
            {},
            "IDF1",
            idf1("pedestrians.csv"),
            Config(ConstantVelocity(0.5), Cartesian(0.1)),
        ),
        (
            "ships' AIS reports",
            "ships.csv",
            {"columns": {"label": "MMSI"}},
            "reports on their ship's track",
            lambda found, tracks: f"{_own_share(found.label, tracks.assignment):.0%}",
            Config(Manoeuvring((0.01, 0.2)), Cartesian(10)),
        ),
        (
            "four people, a radar's point cloud",
            "four_people_points.csv",
            {},
            "IDF1 against the vendor's tracker",
            idf1("four_people_vendor_tracks.csv"),
            Config(
                Manoeuvring((0.5, 3)), Polar(0.05, np.radians(2), range_rate_std=0.3), extent=0.2
            ),
        ),
        (
            "a seated person, 60 GHz",
            "breathing_detections.csv",
            {},
            "breaths a minute (the vendor's: 18.3)",
            breaths,
            Config(ConstantVelocity(0.05), Cartesian(0.03)),
        ),
    ]
    rows = []
    for name, file, options, measure, score, config in cases:
        found = fatrack.read_detections(data / file, **options)
        rows.append(
            [name, measure, *(score(found, fatrack.track(found, own)) for own in (config, None))]
        )
    publish("real scenes", ["recording", "measure", "settings given", "no settings"], rows)


def _noise_error(seed: int) -> float:
    scene, scale = ("turns", "patchy", "faint", "paper")[seed % 4], 10.0 ** (seed % 7 - 3.7)
    found = fatrack.simulate(scene, seed).detections
    config = fatrack.estimate_config(
        fatrack.Detections(found.time, found.position * scale), threads=1
    )
    return abs(config.sensor.std / (5 * scale) - 1)


def noise_estimates() -> None:
    with ProcessPoolExecutor() as pool:
        errors = np.array(list(pool.map(_noise_error, range(1000, 1084))))
    row = [len(errors), f"{np.mean(errors < 0.2):.0%}", f"{np.median(errors):.1%}"]
    publish("noise estimates", ["runs", "noise within 20%", "median error"], [row])
