"""Association, and whole trackers."""

import statistics
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from timing import Row, agree, medians, peak_megabytes, timed

import fatrack
from fatrack import reference
from fatrack._native import core
from fatrack.simulation.simulate import Simulation


def wide_scene(targets: int, scans: int = 96) -> Simulation:
    """Five clutter detections for each target, at a density that does not depend on their
    number."""
    random = np.random.default_rng(0)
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
            clutter_density=5 * targets / side**2,
        )
    )


def association() -> Iterator[Row]:
    for label, extent, target in (("", 2000, 50), (", all in one gate", 20, None)):
        rounds = []
        for seed in range(30):
            random = np.random.default_rng(seed)
            tracks = random.uniform(0, extent, 50)
            detections = np.r_[
                tracks + random.normal(0, 5 if target else 1, 50), random.uniform(0, extent, 150)
            ]
            distances = np.subtract.outer(tracks, detections) ** 2 / 36
            table = np.where(distances <= 16, -distances / 2, -np.inf)
            eta = 0.15 if target else 0.0  # in such a crowd, no β reaches the paper's η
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
            target,
            note=f"{gated:.0f} in a gate, {made:.0f} assigned",
        )


def _track(run: Simulation, method: str, threads: int = 1) -> partial[fatrack.Tracks]:
    return partial(
        fatrack.track, run.detections, run.scene.config(method, threads=threads), run.initial
    )


def _apart(ours: fatrack.Tracks, theirs: list) -> float:
    return float(
        np.median([np.abs(a.mean - b.mean)[:, 0] for a, b in zip(ours, theirs, strict=True)])
    )


def stone_soup() -> Iterator[Row]:
    import soup

    rounds = []
    for seed in range(7):
        run = fatrack.simulate("paper", seed)
        theirs, slow = timed(soup.known_targets(run))
        (plain, fast), (aided, _) = (
            timed(_track(run, method), 31) for method in ("jpda", "fa-jpda")
        )
        rounds.append((plain, aided, theirs, _apart(fast, slow)))
    plain, aided, theirs, apart = medians(rounds)
    agree(apart < 0.25, "JPDA")  # belief propagation is not exact; the noise is 5 m
    yield Row(
        "jpda, the paper's scene",
        "Stone Soup's JPDA",
        plain,
        theirs,
        1000,
        note=f"tracks {apart:.3f} m apart",
    )
    yield Row("fa-jpda, the paper's scene", "Stone Soup's JPDA", aided, theirs, 150)

    run = fatrack.simulate(replace(wide_scene(50, 6).scene, known_start=True))
    (ours, fast), (theirs, slow) = (
        timed(_track(run, "jpda"), 9),
        timed(soup.known_targets(run, efficient=True)),
    )
    agree(_apart(fast, slow) < 0.25, "JPDA with 50 targets")
    yield Row("jpda, a scan of 50 targets", "Stone Soup's JPDA (EHM2)", ours / 5, theirs / 5)


def _stream(run: Simulation) -> list[float]:
    tracker = fatrack.Tracker(run.scene.config(threads=2))
    found = run.detections
    cuts = np.searchsorted(found.time, found.scan_time[1:])
    scans = zip(
        found.scan_time, np.split(found.position, cuts), np.split(found.feature, cuts), strict=True
    )
    return [timed(partial(tracker.step, *scan))[0] for scan in scans]


def large_scene() -> Iterator[Row]:
    large, small = wide_scene(1000), wide_scene(100)
    scans = large.scene.scans
    rounds = []
    for _ in range(15):
        (one, first), (two, second) = (
            timed(_track(large, "fa-jpda", threads)) for threads in (1, 2)
        )
        agree(
            all(np.array_equal(a.mean, b.mean) for a, b in zip(first, second, strict=True)),
            "threads",
        )
        rounds.append((one / scans, two / scans, timed(_track(small, "fa-jpda"), 9)[0] / scans))
    one, two, tenth = medians(rounds)
    megabytes = float(subprocess.check_output([sys.executable, Path(__file__)]))
    yield Row(
        "fa-jpda, a scan of 1,000 targets and 5,000 clutter",
        "a tenth of both",
        one,
        tenth,
        at_most=13,
        note=f"{len(first)} tracks, {megabytes:.0f} MB",
    )
    steps = _stream(large)[32:]
    note = (
        f"{1 / two:.0f} scans/s; streamed, the mean scan takes "
        f"{statistics.fmean(steps) * 1e3:.0f} ms and the slowest {max(steps) * 1e3:.0f} ms"
    )
    yield Row("1,000 targets on two threads", "one thread", two, one, 1.5, note=note)


if __name__ == "__main__":  # the memory of the large scene, in a process of its own
    _track(wide_scene(1000), "fa-jpda", 2)()
    print(peak_megabytes())
