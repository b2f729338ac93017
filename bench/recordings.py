"""Real recordings with and without settings, and how well the noise is estimated."""

import os
import tomllib
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import nearest
import numpy as np
import pandas as pd
import walks
from scipy.optimize import linear_sum_assignment
from tables import ROOT, publish

import fatrack
from fatrack import (
    Cartesian,
    Config,
    ConstantVelocity,
    Manoeuvring,
    Polar,
    read_detections,
    read_truth,
)
from fatrack.data.truth import Path as TruePath


def _own_share(labels: list[str], assignment: np.ndarray) -> float:
    """Of the rows of labels that have 20, the share on their label's own track."""
    rows = pd.DataFrame({"label": labels, "track": assignment})
    rows = rows[rows.groupby("label").track.transform("size") >= 20]
    counts = pd.crosstab(rows.label, rows.track).drop(columns=-1, errors="ignore").to_numpy()
    return counts[linear_sum_assignment(-counts)].sum() / len(rows)


def _idf1(paths, truth: fatrack.Truth, cutoff: float) -> float:
    return fatrack.evaluate(paths, truth, cutoff / 4, vibration_hz=[]).idf1


def _grid(*values) -> list[nearest.Settings]:
    return [nearest.Settings(*own) for own in product(*values)]


def _pedestrians(data: Path) -> list[float]:
    found, truth = (read(data / "pedestrians.csv") for read in (read_detections, read_truth))
    grid = _grid((0.05, 0.1, 0.2), (0.01, 0.03, 0.1, 0.3), (1.5,), (0.5, 1), (2,))
    plain = max(_idf1(nearest.follow(found.time, found.position, s)[0], truth, 0.5) for s in grid)
    configs = Config(ConstantVelocity(0.5), Cartesian(0.1)), None
    return [plain, *(_idf1(fatrack.track(found, own), truth, 0.5) for own in configs)]


def _ships(data: Path) -> list[float]:
    found = read_detections(data / "ships.csv", columns={"label": "MMSI"})
    grid = _grid((5, 10, 20), (1e-4, 1e-3, 0.01, 0.1), (5,), (60, 200, 400), (2,))
    owners = (nearest.follow(found.time, found.position, own)[1] for own in grid)
    plain = max(_own_share(found.label, own) for own in owners)
    configs = Config(Manoeuvring((0.01, 0.2)), Cartesian(10)), None
    return [plain, *(_own_share(found.label, fatrack.track(found, c).assignment) for c in configs)]


def _four_people(data: Path) -> list[float]:
    found = read_detections(data / "four_people_points.csv")
    truth = read_truth(data / "four_people_vendor_tracks.csv")
    away, bearing = found.position.T
    x, y = away * np.cos(bearing), away * np.sin(bearing)
    table = pd.DataFrame({"time": found.time, "x": x, "y": y, "v": found.range_rate})
    grid = product((10, 20, 40), (15, 30, 100))
    plain = max(_idf1(walks.textbook(table, gate, 0.05, coast), truth, 0.5) for gate, coast in grid)
    sensor = Polar(0.05, np.radians(2), range_rate_std=0.3)
    configs = Config(Manoeuvring((0.5, 3)), sensor, extent=0.2), None
    return [plain, *(_idf1(fatrack.track(found, own), truth, 0.5) for own in configs)]


def _ferry(data: Path) -> list[float]:
    """What never gets 40 m from its start is a moored boat or the shore, and is not scored."""
    given = Config.from_dict(tomllib.loads((ROOT / "examples/ferry.toml").read_text()))
    grid, rows = _grid((5, 10, 20), (0.003, 0.03, 0.3), (4,), (4, 10, 25), (10, 25)), []
    for number in (2, 4, 6, 13, 17):
        table = pd.read_csv(data / f"ferry_{number}.csv").drop(columns="bearing [rad]")
        found = read_detections(table[table.sensor.isin(list(given.sensor))])
        truth = read_truth(data / f"ferry_{number}_truth.csv")
        results = [nearest.follow(found.time, found.position, own)[0] for own in grid]
        results += [fatrack.track(found, own) for own in (given, None)]
        rows.append([_idf1([*_under_way(paths, truth)], truth, 20) for paths in results])
    *plain, by_hand, estimated = np.mean(rows, axis=0)
    return [max(plain), by_hand, estimated]


def _under_way(paths, truth: fatrack.Truth):
    """At the truth's times."""
    times = np.unique(np.concatenate([own.time for own in truth]))
    for path in paths:
        place, time = path.mean[:, :2], times[(times >= path.time[0]) & (times <= path.time[-1])]
        if len(time) and np.linalg.norm(place - place[0], axis=1).max() > 40:
            yield TruePath(path.id, time, np.c_[*(np.interp(time, path.time, x) for x in place.T)])


def real_scenes() -> None:
    if not os.environ.get("FATRACK_DATA"):
        return
    cases = {
        ("360 pedestrians", "IDF1"): _pedestrians,
        ("ships' AIS reports", "reports on their ship's track"): _ships,
        ("four people, a radar's point cloud", "IDF1 against the vendor's tracker"): _four_people,
        ("two boats, a ferry's radar and lidar", "IDF1"): _ferry,
    }
    with ProcessPoolExecutor() as pool:
        work = [pool.submit(case, Path(os.environ["FATRACK_DATA"])) for case in cases.values()]
    rows = [
        [*key, *map("{:.0%}".format, own.result())] for key, own in zip(cases, work, strict=True)
    ]
    header = ["recording", "measure", "textbook", "settings given", "no settings"]
    publish("real scenes", header, rows)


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
