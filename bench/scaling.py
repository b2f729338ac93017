"""How the cost of a scan grows: with the targets, the dimensions, the models and the returns."""

import statistics
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import profile_scenes
from timing import Row, agree, medians, on_two_threads, peak_megabytes, timed
from trackers import tracking, wide_scene

import fatrack
from fatrack.simulation.simulate import Simulation

_SHORT = 48  # scans


def _cost(work: str, against: str, ours: partial, theirs: partial, scans: int) -> Row:
    first, second = medians((timed(ours)[0] / scans, timed(theirs)[0] / scans) for _ in range(5))
    return Row(work, against, first, second, is_cost=True)


def _streamed(run: Simulation, method: str, threads: int, *, looks: bool = False) -> list[float]:
    """The time of each step from the first, and of the flush."""
    tracker, found = fatrack.Tracker(run.scene.config(method, threads=threads)), run.detections
    cuts = np.searchsorted(found.time, found.scan_time[1:])
    scans = zip(
        found.scan_time, np.split(found.position, cuts), np.split(found.feature, cuts), strict=True
    )

    def step(scan: tuple) -> list[np.ndarray]:
        tracker.step(*scan)
        return [track.position for track in tracker.current()] if looks else []

    return [*(timed(partial(step, scan))[0] for scan in scans), timed(tracker.flush)[0]]


def large_scene() -> Iterator[Row]:
    run = wide_scene(1000)
    single, double = (tracking(run, "fa-jpda", count) for count in (1, 2))
    agree(
        all(np.array_equal(a.mean, b.mean) for a, b in zip(single(), double(), strict=True)),
        "threads",
    )
    two, one, note = on_two_threads(single, double, 9)
    yield Row(
        "fa-jpda, a scan of 1,000 targets and 5,000 clutter, two threads",
        "one thread",
        two / run.scene.scans,
        one / run.scene.scans,
        note=note,
    )

    rounds = np.array([_streamed(run, "fa-jpda", 2) for _ in range(7)])
    steps, worst = np.median(rounds, axis=0), np.median(rounds.max(axis=1) / rounds.mean(axis=1))
    yield Row(
        "the same streamed, from the first scan: the slowest step",
        "the mean",
        steps.max(),
        steps.mean(),
        is_cost=True,
        note=f"{1 / steps.mean():.0f} scans a second; {worst:.1f}× within single runs",
    )

    for method in ("fa-jpda", "jpda"):
        both, alone = medians(
            tuple(statistics.fmean(_streamed(run, method, 1, looks=own)) for own in (True, False))
            for _ in range(7)
        )
        work = f"a step of {method} there and `current()`, with each position read"
        yield Row(work, "the step alone", both, alone, is_cost=True)


def _alone(kind: str, size: int) -> list[float]:
    command = [sys.executable, __file__, kind, str(size)]
    return list(map(float, subprocess.check_output(command).split()))


def _sized(kind: str, size: int) -> partial:
    if kind == "bins":
        return partial(fatrack.track, profile_scenes.crowd(2000, size, size // 50).profiles)
    scene = wide_scene(size, _SHORT) if kind == "targets" else wide_scene(100, size)
    return tracking(scene, "fa-jpda")


def tenfold() -> Iterator[Row]:
    for kind, size, scene in (
        ("targets", 1000, f"fa-jpda, {_SHORT} scans of"),
        ("scans", 500, "fa-jpda, 100 targets over"),
        ("bins", 500, "all cores, 2,000 range profiles of"),
    ):
        large, much, small, little = medians(
            (*_alone(kind, 10 * size), *_alone(kind, size)) for _ in range(3)
        )
        yield Row(
            f"{scene} {10 * size:,} {kind}",
            f"{size:,} {kind}",
            large,
            small,
            is_cost=True,
            note=f"memory {much / little:.1f}×: {much:.0f} MB against {little:.0f} MB",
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
    made = partial(fatrack.Detections, found.time)
    marked = made(
        found.position,
        snr_db=random.uniform(10, 20, len(found)),
        category=random.choice(["boat", "bird"], len(found)),
    )
    scan = np.searchsorted(found.scan_time, found.time)
    in_turn = made(found.position, sensor=np.array(["a", "b"])[scan % 2])
    others = {
        "3-D": (made(np.c_[found.position, height]), {}),
        "polar": (
            made(np.c_[abs(z), np.angle(z)]),
            {"sensor": fatrack.Polar(5, 5 / abs(z).mean())},
        ),
        "two interacting models": (made(found.position), {"motion": fatrack.Manoeuvring((0.2, 2))}),
        "wander": (made(found.position), {"wander": 5, "wander_time": 20}),
        "strengths and categories": (marked, {}),
        "two sensors in turn": (in_turn, {"sensor": dict.fromkeys("ab", plain.sensor)}),
    }
    for name, (detections, changes) in others.items():
        own = partial(fatrack.track, detections, replace(plain, **changes))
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
    _sized(sys.argv[1], 100)()  # so that imports do not count
    work = _sized(sys.argv[1], int(sys.argv[2]))
    before = peak_megabytes(reset=True)
    print(timed(work)[0], peak_megabytes() - before)
