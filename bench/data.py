"""Reading a large file, and the memory of a long stream."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import Row, agree, medians, peak_megabytes, timed

import fatrack


def _in_own_process(*arguments: object) -> list[float]:
    return list(
        map(
            float, subprocess.check_output([sys.executable, __file__, *map(str, arguments)]).split()
        )
    )


def _saved_forms(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, dict[str, str]]]:
    """Each form's name, its table, and how it is written and read by pandas."""
    short = frame.round(4)
    yield "four decimals", short, {}
    yield "17 digits", frame, {}
    yield "decimal commas", short, {"sep": ";", "decimal": ","}
    cells = [f"{i} {'+-'[q < 0]} {abs(q)}i" for i, q in zip(short["i"], short["q"], strict=True)]
    yield "cells like 1 + 2i", short[["time", "range"]].assign(iq=cells), {}
    dates = pd.to_datetime(np.rint(short["time"] * 1000), unit="ms")
    yield "dates", short.assign(time=dates), {}
    yield "shuffled", short.sample(frac=1, random_state=0), {}


def reading() -> Iterator[Row]:
    """Both readers use every core, as they do by default."""
    values = np.random.default_rng(0).normal(size=(3, 10**6))
    frame = pd.DataFrame(
        {
            "time": np.arange(10**6) // 10 / 20,
            "range": 100 * values[0],
            "i": values[1],
            "q": values[2],
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        path, quarter = Path(folder, "all.csv"), Path(folder, "quarter.csv")
        for label, table, style in _saved_forms(frame):
            table.to_csv(path, index=False, **style)
            table[: 10**6 // 4].to_csv(quarter, index=False, **style)
            read_csv = partial(pd.read_csv, path, **style)
            expected = read_csv().sort_values("time", kind="stable")["range"]
            agree(np.allclose(fatrack.read_detections(path).position, expected), "the readers")
            ours, theirs = medians(
                (timed(partial(fatrack.read_detections, path))[0], timed(read_csv)[0])
                for _ in range(9)
            )
            memory = (
                f"{_in_own_process(path)[0]:.0f} MB; "
                f"{_in_own_process(quarter)[0]:.0f} MB for a quarter"
            )
            yield Row(
                f"reading a million rows, {label}",
                "pandas.read_csv",
                ours,
                theirs,
                is_cost=True,
                note=memory,
            )


def streaming() -> Iterator[Row]:
    early, late, first, last = _in_own_process()
    agree(last - first < 5, "memory grew during the stream")
    yield Row(
        "the last 10,000 of 100,000 streamed scans",
        "the first 10,000",
        late,
        early,
        is_cost=True,
        note=f"{first:.1f} MB after the first, {last:.1f} MB at the end",
    )


def _stream() -> None:
    """A target that is replaced every 500 scans, in clutter."""
    random = np.random.default_rng(0)
    tracker = fatrack.Tracker(fatrack.Config(fatrack.ConstantVelocity(0.2), fatrack.Cartesian(5)))

    def run(scans: range) -> None:
        for scan in scans:
            position = np.r_[
                scan // 500 % 4 * 250 + random.normal(0, 5), random.uniform(0, 1000, 4)
            ]
            tracker.step(scan / 2, position, np.exp(1j * np.r_[scan, random.uniform(0, 7, 4)]))

    early, first = timed(partial(run, range(10_000)))[0], peak_megabytes()
    run(range(10_000, 90_000))
    print(early, timed(partial(run, range(90_000, 100_000)))[0], first, peak_megabytes())


if __name__ == "__main__":
    if len(sys.argv) > 1:
        read = fatrack.read_detections
        before = peak_megabytes(reset=True)
        read(sys.argv[1])
        print(peak_megabytes() - before)
    else:
        _stream()
