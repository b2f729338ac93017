"""Measures the quality figures in docs/: all of them, or those named.

The parts that use real recordings find them through FATRACK_DATA, and are skipped without it.
"""

import itertools
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from problems import independent_gap, varied_problem
from threadpoolctl import threadpool_limits

import fatrack

SEED = int(os.environ.get("FATRACK_SEED", "0"))
DATA = Path(os.environ["FATRACK_DATA"]) if os.environ.get("FATRACK_DATA") else None


def _show(table: pd.DataFrame) -> None:
    print(table.to_string(index=False, float_format="{:.4f}".format), flush=True)


def _certify(seed: int) -> tuple[bool, bool]:
    problem = varied_problem(seed)
    solution = fatrack.solve(*problem)
    return solution.converged, independent_gap(solution, problem) > solution.gap + 1e-8


def certificates() -> None:
    with ProcessPoolExecutor() as pool:
        converged, refuted = np.sum(
            list(pool.map(_certify, range(10_000 * SEED, 10_000 * (SEED + 1)), chunksize=50)),
            axis=0,
        )
    print(
        f"of 10,000 problems, {converged} reached a gap of "
        f"1e-6; {refuted} claimed gaps were refuted"
    )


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


def solvers() -> None:
    with ProcessPoolExecutor() as pool:
        kept = np.array(list(pool.map(_kept, range(100))))
    print(
        "newton and admm agree on whether a track is kept for "
        f"{(kept[:, 0] == kept[:, 1]).sum()} of 400 tracks"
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
    for name, scene in rows.items():
        table = fatrack.study(scene, ["jpda", "fa-jpda", "limit"], runs=2000, seed=SEED).table
        _show(
            table.assign(scene=name)[
                [
                    "scene",
                    "method",
                    "held",
                    "continuity",
                    "rmse",
                    "rmse_all",
                    "feature_rmse",
                    "vibration_found",
                ]
            ]
        )


def _soup_scores(settings: tuple[int, float, int], seed: tuple[int, int]) -> tuple[float, float]:
    import soup

    run = fatrack.simulate("crowded", seed)
    scores = fatrack.evaluate(soup.unknown_targets(run, *settings), run.truth, 5, vibration_hz=[])
    return scores.gospa, scores.identity_switches


def crowded() -> None:
    for runs in (200, 10):
        table = fatrack.study("crowded", ["jpda", "fa-jpda", "limit"], runs=runs, seed=SEED).table
        _show(table[["method", "runs", "gospa", "gospa_low", "gospa_high", "identity_switches"]])


def crowded_stone_soup() -> None:
    """Tunes Stone Soup on two runs, then scores it on the ten that `crowded` ends with."""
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

        grid = itertools.product((4, 6, 8), (3.0,), (3, 6))
        best = min(grid, key=lambda settings: mean_scores(settings, [(SEED + 1, 0), (SEED + 1, 1)]))
        mean_scores(best, [(SEED, run) for run in range(10)])


def main(names: list[str]) -> None:
    parts = {
        part.__name__: part for part in (certificates, solvers, scenes, crowded, crowded_stone_soup)
    }
    if unknown := set(names) - set(parts):
        raise SystemExit(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")
    with threadpool_limits(1):
        for name in names or parts:
            print(f"\n{name}", flush=True)
            parts[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
