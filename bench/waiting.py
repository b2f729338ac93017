"""What a user waits for: a long spectrum, and the command."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from timing import Row, agree, medians, timed

import fatrack


def spectrum() -> Iterator[Row]:
    random, count = np.random.default_rng(0), 165_000
    phase = np.cumsum(random.normal(0, 0.02, count)) + 0.5 * np.sin(
        2 * np.pi * 165.6 / 2000 * np.arange(count)
    )
    samples = np.exp(1j * phase) + 0.1 * random.normal(size=2 * count).view(complex)
    ours = partial(fatrack.estimate_spectrum, samples, 2000)
    agree(abs(ours().vibration_hz - 165.6) < 0.1, "the vibration")
    times = medians((timed(ours)[0], timed(partial(np.fft.fft, samples), 21)[0]) for _ in range(3))
    yield Row(
        "`estimate_spectrum`, 165,000 samples with a wandering phase, all cores",
        "one NumPy FFT",
        *times,
        is_cost=True,
    )


def command() -> Iterator[Row]:
    if not os.environ.get("FATRACK_DATA"):
        return
    file = Path(os.environ["FATRACK_DATA"], "moving_target_detections.csv")

    def seconds(*words: object) -> float:
        line = [sys.executable, *map(str, words)]
        return timed(partial(subprocess.run, line, check=True, capture_output=True))[0]

    with tempfile.TemporaryDirectory() as folder:
        track = ("-m", "fatrack", "track", file, "-o", folder)
        given = (*track, "--position-std", 0.04, "--accel-std", 1)
        lines = track, given, (*given, "--no-pictures"), ("-c", "import pandas, matplotlib.figure")
        ours, told, bare, theirs = medians(
            tuple(seconds(*line) for line in lines) for _ in range(5)
        )
    note = f"{told / theirs:.1f}× with settings, {bare / theirs:.1f}× with `--no-pictures` too"
    yield Row(
        "`fatrack track` on the real moving target, with no settings",
        "importing pandas and matplotlib's figure",
        ours,
        theirs,
        is_cost=True,
        note=note,
    )
