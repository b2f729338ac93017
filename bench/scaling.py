"""How the cost of a scan grows: with the targets, the dimensions, the models and the returns."""

import statistics
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from timing import Row, agree, medians, peak_megabytes, timed
from trackers import tracking, wide_scene

import fatrack
from fatrack.simulation.simulate import Simulation

_SHORT = 48  # scans


def _cost(work: str, against: str, ours: partial, theirs: partial, scans: int) -> Row:
    first, second = medians((timed(ours)[0] / scans, timed(theirs)[0] / scans) for _ in range(5))
    return Row(work, against, first, second, is_cost=True)


def _streamed(run: Simulation, method: str, threads: int) -> tuple[list[float], fatrack.Tracker]:
    """Each scan's time, once the first window has closed."""
    tracker, found = fatrack.Tracker(run.scene.config(method, threads=threads)), run.detections
    cuts = np.searchsorted(found.time, found.scan_time[1:])
    scans = zip(
        found.scan_time, np.split(found.position, cuts), np.split(found.feature, cuts), strict=True
    )
    return [timed(partial(tracker.step, *scan))[0] for scan in scans][33:], tracker


def _alone(targets: int) -> list[float]:
    return list(
        map(float, subprocess.check_output([sys.executable, __file__, str(targets)]).split())
    )


def large_scene() -> Iterator[Row]:
    run, rounds = wide_scene(1000), []
    for _ in range(5):
        (one, first), (two, second) = (timed(tracking(run, "fa-jpda", count)) for count in (1, 2))
        agree(
            all(np.array_equal(a.mean, b.mean) for a, b in zip(first, second, strict=True)),
            "threads",
        )
        steps = _streamed(run, "fa-jpda", 2)[0]
        rounds.append(
            (two / run.scene.scans, one / run.scene.scans, max(steps), statistics.fmean(steps))
        )
    two, one, slowest, mean = medians(rounds)
    yield Row(
        "fa-jpda, a scan of 1,000 targets and 5,000 clutter, two threads", "one thread", two, one
    )
    yield Row(
        "the same streamed: the slowest scan",
        "the mean",
        slowest,
        mean,
        is_cost=True,
        note=f"{1 / mean:.0f} scans a second",
    )

    steps, tracker = _streamed(run, "jpda", 1)
    step, listed = statistics.fmean(steps), timed(lambda: list(tracker.current()), 15)[0]
    note = f"{listed / step:.2f}× if a `Track` is then made of each"
    yield Row(
        "`current()` for 1,000 tracks",
        "a jpda step",
        timed(tracker.current, 15)[0],
        step,
        is_cost=True,
        note=note,
    )

    (large, much), (small, little) = _alone(10_000), _alone(1000)
    note = f"memory {much / little:.1f}×: {much:.0f} MB against {little:.0f} MB"
    yield Row(
        "fa-jpda, a scan of 10,000 targets", "1,000 targets", large, small, is_cost=True, note=note
    )


def models() -> Iterator[Row]:
    run = wide_scene(300)
    found, scans = run.detections, run.scene.scans
    plain = run.scene.config("jpda", threads=1, clutter_density=None)
    flat = partial(fatrack.track, found, plain)
    random = np.random.default_rng(0)
    height = random.uniform(-50, 50, len(found))
    for path in run.truth:
        rows = path.detection[path.detection >= 0]
        height[rows] = random.uniform(-40, 40) + random.normal(0, 5, len(rows))
    z = found.position @ [1, 1j]
    others = {
        "3-D": (np.c_[found.position, height], plain),
        "polar": (
            np.c_[abs(z), np.angle(z)],
            replace(plain, sensor=fatrack.Polar(5, 5 / abs(z).mean())),
        ),
        "two interacting models": (
            found.position,
            replace(plain, motion=fatrack.Manoeuvring((0.2, 2))),
        ),
    }
    for name, (position, config) in others.items():
        own = partial(fatrack.track, fatrack.Detections(found.time, position), config)
        yield _cost(
            f"jpda, a scan of 300 targets: {name}", "2-D Cartesian, one model", own, flat, scans
        )


def _crowd(people: int) -> partial:
    """Each gives about 20 points, and has 25 m² and one clutter detection."""
    random, side, time = np.random.default_rng(0), 5 * people**0.5, np.arange(200) / 10
    start, velocity = random.uniform(0, side, (people, 2)), random.normal(0, 0.5, (people, 2))
    scan, who = np.divmod(
        np.repeat(np.arange(200 * people), random.poisson(21, 200 * people)), people
    )
    points = start[who] + velocity[who] * time[scan, None] + random.normal(0, 0.2, (len(who), 2))
    points = np.where(
        random.random((len(who), 1)) < 1 / 21, random.uniform(0, side, points.shape), points
    )
    config = fatrack.Config(
        fatrack.Manoeuvring((0.5, 3)), fatrack.Cartesian(0.05), extent=0.2, threads=1
    )
    return partial(fatrack.track, fatrack.Detections(time[scan], points), config)


def clouds() -> Iterator[Row]:
    yield _cost(
        "a scan of 100 people with 20 points each", "10 people", _crowd(100), _crowd(10), 200
    )


if __name__ == "__main__":  # time and memory, in a process of its own
    scene = wide_scene(int(sys.argv[1]), _SHORT)
    before = peak_megabytes(reset=True)
    print(timed(tracking(scene, "fa-jpda"))[0] / _SHORT, peak_megabytes() - before)
