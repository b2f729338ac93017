"""Association, and whole trackers."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from timing import Row, agree, medians, timed

import fatrack
from fatrack import reference
from fatrack._native import core
from fatrack.simulation.simulate import Simulation


def wide_scene(targets: int, scans: int = 96, clutter: int = 5, seed: int = 0) -> Simulation:
    """`clutter` detections for each target, at a density that does not depend on their number."""
    random = np.random.default_rng(seed)
    side = 190 * targets**0.5
    return fatrack.simulate(
        fatrack.Scene(
            [
                fatrack.Target(
                    random.uniform(0, side, 2) + np.array([2e4, 0]),
                    random.normal(0, 2, 2),
                    vibration_hz=random.uniform(0.2, 0.9),
                    vibration_amplitude=0.015,
                )
                for _ in range(targets)
            ],
            [(2e4, 2e4 + side), (0, side)],
            scans=scans,
            clutter_density=clutter * targets / side**2,
        )
    )


def association() -> Iterator[Row]:
    for label, extent, is_sparse in (("", 2000, True), (", all in one gate", 20, False)):
        rounds = []
        for seed in range(30):
            random = np.random.default_rng(seed)
            tracks = random.uniform(0, extent, 50)
            detections = np.r_[
                tracks + random.normal(0, 5 if is_sparse else 1, 50), random.uniform(0, extent, 150)
            ]
            distances = np.subtract.outer(tracks, detections) ** 2 / 36
            table = np.where(distances <= 16, -distances / 2, -np.inf)
            eta = 0.15 if is_sparse else 0.0  # in such a crowd, no β reaches the paper's η
            (ours, fast), (theirs, slow) = (
                timed(partial(call, table, 0.0, eta), 3)
                for call in (core.assign_nearest, reference.associate)
            )
            agree((fast == slow).all(), "association")
            rounds.append((ours, theirs, (fast >= 0).sum(), np.isfinite(table).sum() / 50))
        ours, theirs, made, gated = medians(rounds)
        yield Row(
            f"NN-JPDAF, 50 by 200{label}",
            "NumPy twin",
            ours,
            theirs,
            note=f"{gated:.0f} in a gate, {made:.0f} assigned",
        )


def _made(*arguments: Any) -> fatrack.Tracks:
    """With each `Track` made, which is otherwise left until it is asked for."""
    return fatrack.track(*arguments)[:]


def tracking(run: Simulation, method: str, threads: int = 1) -> partial[fatrack.Tracks]:
    return partial(_made, run.detections, run.scene.config(method, threads=threads), run.initial)


def _apart(ours: fatrack.Tracks, theirs: list) -> float:
    return float(
        np.median([np.abs(a.mean - b.mean)[:, 0] for a, b in zip(ours, theirs, strict=True)])
    )


def stone_soup() -> Iterator[Row]:
    import soup

    rounds = []
    for seed in range(5):
        run = fatrack.simulate("paper", seed)
        # It gets the quicker of its two exact associators.
        tries = (timed(soup.known_targets(run, efficient=own)) for own in (False, True))
        theirs, slow = min(tries, key=lambda result: result[0])
        (plain, fast), (aided, _) = (
            timed(tracking(run, method), 31) for method in ("jpda", "fa-jpda")
        )
        rounds.append((plain, aided, theirs, _apart(fast, slow)))
    plain, aided, theirs, apart = medians(rounds)
    agree(apart < 0.25, "JPDA")  # belief propagation is not exact; the noise is 5 m
    yield Row(
        "jpda, the paper's scene",
        "Stone Soup's JPDA",
        plain,
        theirs,
        note=f"tracks {apart:.3f} m apart",
    )
    yield Row("fa-jpda, the paper's scene", "Stone Soup's JPDA", aided, theirs)

    run = fatrack.simulate(replace(wide_scene(50, 6).scene, known_start=True))
    (ours, fast), (theirs, slow) = (
        timed(tracking(run, "jpda"), 9),
        timed(soup.known_targets(run, efficient=True)),
    )
    agree(_apart(fast, slow) < 0.25, "JPDA with 50 targets")
    yield Row("jpda, a scan of 50 targets", "Stone Soup's JPDA (EHM2)", ours / 5, theirs / 5)


def btrack() -> Iterator[Row]:
    sys.path.insert(0, f"{sys.prefix}/peers")  # see the Makefile
    import peer_btrack

    run = wide_scene(300, clutter=1)
    settings = peer_btrack.best_settings(wide_scene(60, clutter=1, seed=1))
    rounds = [(timed(tracking(run, "jpda"), 3), peer_btrack.track(run, settings)) for _ in range(7)]
    ours, theirs = medians((own[0], other[0]) for own, other in rounds)
    scores = [fatrack.evaluate(side[1], run.truth, 5, vibration_hz=[]) for side in rounds[0]]
    note = (
        "IDF1 {0.idf1:.1%} against {1.idf1:.1%}, GOSPA {0.gospa:.0f} against {1.gospa:.0f}".format(
            *scores
        )
    )
    scans = run.scene.scans
    yield Row(
        "jpda, a scan of 300 targets and as much clutter",
        "btrack 0.6.5",
        ours / scans,
        theirs / scans,
        note=note,
    )
