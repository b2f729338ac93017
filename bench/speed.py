"""Runs the speed benchmarks: all of them, which also draws the figure in docs/, or those named."""

import sys
from pathlib import Path

import data
import solvers
import trackers
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits
from timing import Row

GROUPS = {
    group.__name__: group
    for group in (
        solvers.newton,
        solvers.threads,
        solvers.admm,
        trackers.association,
        trackers.stone_soup,
        trackers.large_scene,
        data.reading,
        data.streaming,
        solvers.kernels,
        solvers.cvxpy,
    )
}


def _duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{seconds / size:.3g} {unit}"


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


def _draw(rows: list[Row], path: Path) -> None:
    rows = [row for row in rows if row.at_least][::-1]
    figure = Figure((9, 4.5), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        [f"{row.work}\nagainst {row.against}" for row in rows],
        [row.ratio for row in rows],
        log=True,
    )
    axes.bar_label(bars, [_times(row.ratio) for row in rows], padding=8)
    axes.plot([row.at_least for row in rows], range(len(rows)), "k|", ms=18, label="target")
    axes.set(xlabel="times faster", xlim=(1, 4 * max(row.ratio for row in rows)))
    axes.tick_params(axis="y", labelsize="small")
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=100)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(GROUPS):
        raise SystemExit(f"there is no benchmark {unknown.pop()}; choose from {', '.join(GROUPS)}")
    print("| work | time | against | its time | ratio | target | note |\n" + "| --- " * 7 + "|")
    rows = []
    with threadpool_limits(1):
        for name in names or GROUPS:
            for row in GROUPS[name]():
                rows.append(row)
                cells = (
                    row.work,
                    _duration(row.ours),
                    row.against,
                    _duration(row.theirs),
                    _times(row.ratio),
                    row.verdict,
                    row.note,
                )
                print(f"| {' | '.join(cells)} |", flush=True)
    if not names:
        _draw(rows, Path(__file__).parent.parent / "docs/images/speed.png")


if __name__ == "__main__":
    main(sys.argv[1:])
