"""Measures the quality figures, all of them or those named, and writes their tables in docs/.

The parts that use real recordings find them through FATRACK_DATA, and are skipped without it.
"""

import itertools
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import ablation
import echoes
import numpy as np
import paper_experiments
import recordings
import standard
import walks
from problems import independent_gap, varied_problem
from tables import publish
from threadpoolctl import threadpool_limits

import fatrack

SEED = int(os.environ.get("FATRACK_SEED", "0"))
DATA = Path(os.environ["FATRACK_DATA"]) if os.environ.get("FATRACK_DATA") else None
_HEADING_ERRORS = (0, 1, 3)


def _certify(seed: int) -> tuple[bool, bool]:
    problem = varied_problem(seed)
    solution = fatrack.solve(*problem)
    return solution.converged, independent_gap(solution, problem) > solution.gap + 1e-8


def solvers() -> None:
    with ProcessPoolExecutor() as pool:
        converged, refuted = np.sum(
            list(pool.map(_certify, range(10_000 * SEED, 10_000 * (SEED + 1)), chunksize=50)),
            axis=0,
        )
    with ProcessPoolExecutor() as pool:
        kept = np.array(list(pool.map(_kept, range(100))))
    header = ["gaps of 1e-6 reached", "gaps refuted", "tracks on which the solvers agree"]
    agreed = f"{(kept[:, 0] == kept[:, 1]).sum()} of 400"
    publish("solvers", header, [[f"{converged:,} of 10,000", refuted, agreed]])


def _kept(seed: int) -> list[list[bool]]:
    run = fatrack.simulate("paper", (SEED, seed))
    results = (
        fatrack.track(
            run.detections, run.scene.config("fa-nn-jpdaf", solver=solver, threads=1), run.initial
        )
        for solver in ("newton", "admm")
    )
    return [
        [
            fatrack.evaluate([track], fatrack.Truth([path], 1), 5, vibration_hz=[]).continuity == 1
            for track, path in zip(tracks, run.truth, strict=True)
        ]
        for tracks in results
    ]


def _held(seed: int) -> list[list[float]]:
    """For each method: by final estimates, by live ones, and without initial tracks."""
    run, rows = fatrack.simulate("paper", (SEED, seed)), []
    found, true = run.detections, np.array([path.mean[:, 0] for path in run.truth])
    for method in ("fa-nn-jpdaf", "jpda", "fa-jpda"):
        config = run.scene.config(method, threads=1)
        final = [track.mean[:, 0] for track in fatrack.track(found, config, run.initial)]
        tracker, live = fatrack.Tracker(replace(config, scan_period=0.5), run.initial), []
        for time in found.scan_time:
            rows_now = found.time == time
            tracker.step(time, found.position[rows_now], found.feature[rows_now])
            live.append([track.mean[-1, 0] for track in tracker.current()])
        unaided = fatrack.track(found, replace(config, clutter_density=None))
        paths = [np.interp(found.scan_time, t.time, t.mean[:, 0], np.inf, np.inf) for t in unaided]
        shares = [
            max((np.mean(abs(path - own) <= 10) for path in paths), default=0) for own in true
        ]
        held = (np.mean(abs(own - true).max(axis=1) <= 10) for own in (final, np.transpose(live)))
        rows.append([*held, np.mean(np.array(shares) >= 0.9)])
    return rows


def headline() -> None:
    with ProcessPoolExecutor() as pool:
        held = np.mean(list(pool.map(_held, range(500), chunksize=20)), axis=0)
    names = "the paper's method", "`jpda`", "`fa-jpda`"
    header = [
        "method",
        "initial tracks, final estimates",
        "initial tracks, live estimates",
        "no initial tracks, final estimates",
    ]
    publish(
        "headline",
        header,
        [[name, *map("{:.1%}".format, row)] for name, row in zip(names, held, strict=True)],
    )


def scenes() -> None:
    paper = fatrack.load_scene("paper")
    rows = {
        "10 dB": paper,
        "0 dB": replace(paper, snr_db=0),
        "4 times the clutter": replace(paper, clutter_density=0.02),
        "Pd 0.7": replace(paper, detection_probability=0.7),
        "pure noise": replace(paper, features="noise"),
    }
    if DATA:
        fast, slow = (
            fatrack.read_series(DATA / f"vibration_{name}.csv").samples for name in ("166hz", "1hz")
        )
        bins = fatrack.read_profiles(DATA / "breathing_profiles.npz").iq[:, 6:8]
        recordings = [fast, slow[::10], *(bins - bins.mean(axis=0)).T]
        rows["recorded, 15 dB"] = replace(
            paper, features="recorded", recordings=recordings, snr_db=15
        )
    lines = []
    for name, scene in rows.items():
        table = fatrack.study(scene, ["jpda", "fa-jpda", "limit"], runs=2000, seed=SEED).table
        lines.append(
            [name, *map("{:.1%}".format, table.held), *map("{:.2f}".format, table.rmse_all[:2])]
        )
    header = ["held: `jpda`", "`fa-jpda`", "limit", "RMSE of all tracks (m): `jpda`", "`fa-jpda`"]
    publish("paper scenes", ["scene", *header], lines)


def unknown_targets() -> None:
    lines = []
    for name in ("crowded", "turns", "patchy", "faint"):
        table = fatrack.study(name, ["jpda", "fa-jpda", "limit"], runs=200, seed=SEED).table
        lines += [
            [
                *(f"`{name}`", f"`{row.method}`", f"{row.gospa:.2f}", f"{row.idf1:.1%}"),
                *(f"{row.false_tracks:.2f}", f"{row.identity_switches:.2f}"),
            ]
            for row in table.itertuples()
        ]
    header = ["scene", "method", "GOSPA (m)", "IDF1", "false tracks", "identity switches"]
    publish("unknown targets", header, lines)


def _with_offsets(seed: int) -> list[list[float]]:
    """GOSPA, for each error of the second radar's stated heading, with and without learning."""
    network = fatrack.load_scene("network")
    assert network.sensors is not None
    west, east = network.sensors["west"], network.sensors["east"]
    scene = replace(network, sensors={"west": west, "east": east}, scans_every={"east": 2})
    run, rows = fatrack.simulate(scene, (SEED, seed)), []
    for degrees in _HEADING_ERRORS:
        sensors = {"west": west, "east": replace(east, heading=np.radians(degrees))}
        configs = (
            replace(scene.config(threads=1), sensor=sensors, learn_biases=learns)
            for learns in (True, False)
        )
        results = (fatrack.track(run.detections, config) for config in configs)
        rows.append(
            [fatrack.evaluate(each, run.truth, 8, vibration_hz=[]).gospa for each in results]
        )
    return rows


def offsets() -> None:
    with ProcessPoolExecutor() as pool:
        gospa = np.mean(list(pool.map(_with_offsets, range(100))), axis=0)
    publish(
        "offsets",
        ["error of one heading", "GOSPA (m), learning", "not learning"],
        [
            [f"{degrees}°", *map("{:.2f}".format, row)]
            for degrees, row in zip(_HEADING_ERRORS, gospa, strict=True)
        ],
    )


def ruler() -> None:
    echoes.ruler(SEED)


def hindsight() -> None:
    if DATA:
        ablation.hindsight(DATA, SEED)


def standard_scenes() -> None:
    standard.compare(SEED)


def _soup_scores(settings: tuple[int, float, int], seed: tuple[int, int]) -> tuple[float, float]:
    import soup

    run = fatrack.simulate("crowded", seed)
    scores = fatrack.evaluate(soup.unknown_targets(run, *settings), run.truth, 5, vibration_hz=[])
    return scores.gospa, scores.identity_switches


def crowded_stone_soup() -> None:
    """Tunes Stone Soup on two runs, then scores it and ourselves on ten others."""
    with ProcessPoolExecutor() as pool:

        def mean_scores(
            settings: tuple[int, float, int], seeds: list[tuple[int, int]]
        ) -> tuple[float, ...]:
            gospa, switches = np.mean(
                list(pool.map(_soup_scores, itertools.repeat(settings), seeds)), axis=0
            )
            print(
                f"hits, gate, misses = {settings}, {len(seeds)} runs: "
                f"GOSPA {gospa:.2f}, {switches:.1f} switches",
                flush=True,
            )
            return gospa, switches

        grid = itertools.product((6, 8, 10, 13), (3.0,), (3, 4, 6, 10))
        best = min(grid, key=lambda settings: mean_scores(settings, [(SEED + 1, 0), (SEED + 1, 1)]))
        theirs = mean_scores(best, [(SEED, run) for run in range(10)])
    ours = fatrack.study("crowded", ["fa-jpda"], runs=10, seed=SEED).table.iloc[0]
    scores = {
        "`fa-jpda`": (ours.gospa, ours.identity_switches),
        f"Stone Soup's JPDA, {best[0]} hits, {best[2]} misses": theirs,
    }
    rows = [[name, *map("{:.1f}".format, values)] for name, values in scores.items()]
    publish("stone soup", ["tracker", "GOSPA (m)", "identity switches"], rows)


def main(names: list[str]) -> None:
    parts = {
        part.__name__: part
        for part in (
            paper_experiments.experiments,
            solvers,
            headline,
            scenes,
            unknown_targets,
            offsets,
            hindsight,
            standard_scenes,
            ruler,
            recordings.real_scenes,
            recordings.noise_estimates,
            walks.real_walks,
            crowded_stone_soup,
        )
    }
    if unknown := set(names) - set(parts):
        raise SystemExit(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", fatrack.TrackingWarning)
    with threadpool_limits(1):
        for name in names or parts:
            print(f"\n{name}", flush=True)
            parts[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
