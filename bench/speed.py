"""Runs the speed benchmarks: all, which also writes their table in docs/, or those named."""

import sys

import data
import scaling
import solvers
import trackers
import waiting
from tables import publish
from threadpoolctl import threadpool_limits

GROUPS = {
    group.__name__: group
    for group in (
        trackers.stone_soup,
        trackers.btrack,
        scaling.large_scene,
        scaling.tenfold,
        scaling.models,
        scaling.clouds,
        data.streaming,
        waiting.command,
        waiting.spectrum,
        data.reading,
        solvers.cvxpy,
        solvers.admm,
        solvers.newton,
        solvers.threads,
        trackers.association,
        solvers.kernels,
    )
}


def _duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{seconds / size:.3g} {unit}"


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(GROUPS):
        raise SystemExit(f"there is no benchmark {unknown.pop()}; choose from {', '.join(GROUPS)}")
    rows = []
    with threadpool_limits(1):
        for name in names or GROUPS:
            for row in GROUPS[name]():
                ratio = f"{_times(row.ratio)} {'the time' if row.is_cost else 'as fast'}"
                rows.append(
                    (
                        row.work,
                        _duration(row.ours),
                        row.against,
                        _duration(row.theirs),
                        ratio,
                        row.note,
                    )
                )
                print(*rows[-1], sep=" | ", flush=True)
    if not names:
        publish("speed", ["work", "time", "against", "its time", "ratio", "note"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
