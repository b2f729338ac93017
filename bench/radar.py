"""Measures the processing of raw captures, or the parts named. Writes docs/results.md."""

import math
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.fft
from parts import run_parts
from tables import publish
from timing import medians, timed

import fatrack
from fatrack import read_recording
from fatrack.data.radar import SPEED_OF_LIGHT, Radar
from fatrack.formats.capture import read_capture
from fatrack.signal.detector import FrameDetector
from fatrack.simulation.capture import write_capture

BOARD = Radar(
    start_frequency=77e9,
    slope=60e12,
    sample_rate=2.5e6,
    samples=128,
    chirps=32,
    receivers=4,
    transmitters=2,
    chirp_period=250e-6,
    frame_period=0.05,
)
LARGE = replace(BOARD, sample_rate=5e6, samples=256, chirps=128, transmitters=1)


def room(seed: int, seconds: float = 30.0, snr_db: float = 10.0) -> fatrack.Scene:
    """Three people who breathe, two at one range 30° apart; one who walks past; and furniture."""
    random = np.random.default_rng(seed)
    rates = random.permutation([0.2, 0.28, 0.36]) + random.uniform(-0.02, 0.02, 3)
    near, first = random.uniform(1.5, 2.2), random.uniform(-30, 0)
    places = [
        (near, first),
        (near, first + 30),
        (random.uniform(2.7, 3.2), random.uniform(-40, 40)),
    ]
    people = [
        fatrack.Target(
            distance * np.array([math.cos(math.radians(angle)), math.sin(math.radians(angle))]),
            vibration_hz=rate,
            vibration_amplitude=random.uniform(1e-3, 4e-3),
            amplitude=random.uniform(0.7, 1.4),
        )
        for (distance, angle), rate in zip(places, rates, strict=True)
    ]
    speed, birth = random.uniform(0.6, 1.3), random.uniform(0.1, 0.5) * seconds
    start = (random.uniform(3.6, 4.2), -3.0)
    walker = fatrack.Target(start, (0, speed), birth=birth, death=birth + 6 / speed)
    return fatrack.Scene(
        [*people, walker],
        [[0.5, 5], [-3, 3]],
        scans=round(seconds / BOARD.frame_period),
        scan_period=BOARD.frame_period,
        clutter_density=0.4,
        clutter_amplitude=(1, 10),
        snr_db=snr_db,
    )


def tracked(recording):
    """As the command does, with nothing but the radar's own settings."""
    found = recording.detections
    config = fatrack.estimate_config(
        found, sensor=recording.sensor, wavelength=recording.wavelength
    )
    return fatrack.track(found, config)


def rate_errors(scene: fatrack.Scene, tracks: fatrack.Tracks) -> list[float]:
    """For each person who breathes, of the longest track within 0.3 m."""
    errors = []
    for person in scene.targets[:3]:
        near = [t for t in tracks if math.dist(np.median(t.mean[:, :2], 0), person.position) < 0.3]
        rate = max(near, key=len).vibration_hz if near else math.nan
        errors.append(abs(rate - person.vibration_hz))
    return errors


def _room_result(seed: int) -> tuple[int, float]:
    with tempfile.TemporaryDirectory() as folder:
        scene = room(seed)
        tracks = tracked(read_recording(*write_capture(folder, scene, radar=BOARD, seed=seed)))
    error = np.max(rate_errors(scene, tracks))
    if len(tracks) != 4 or not error <= 0.01:
        print(f"run {seed}: {len(tracks)} tracks, a rate off by {error:.3g} Hz", flush=True)
    return len(tracks), error


def people(runs: int = 100) -> None:
    with ProcessPoolExecutor() as pool:
        counts, errors = np.transpose(list(pool.map(_room_result, range(runs))))
    four, right = np.equal(counts, 4), np.less_equal(errors, 0.01)
    header = ["runs", "four tracks", "all rates within 0.01 Hz", "both", "median worst rate"]
    row = [runs, four.sum(), right.sum(), (four & right).sum(), f"{np.nanmedian(errors):.2g} Hz"]
    publish("people", header, [row])


def tone(radar: Radar, distance: float, bearing: float, rate: float) -> np.ndarray:
    """A point target's frame, from the textbook's three frequencies, apart from the simulator."""
    chirp, receiver, sample = np.indices(radar.shape, sparse=True)
    antenna = chirp % radar.transmitters * radar.receivers + receiver
    beat = 2 * radar.slope * distance / SPEED_OF_LIGHT + 2 * rate / radar.wavelength
    turns = (
        beat * (sample - radar.samples // 2) / radar.sample_rate
        + 2 * (distance + rate * (chirp * radar.chirp_period - radar.delay)) / radar.wavelength
        - antenna * math.sin(bearing) / 2
    )
    return np.exp(2j * np.pi * turns)


def noise(random: np.random.Generator, radar: Radar) -> np.ndarray:
    parts = random.standard_normal((*radar.shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def errors_over_bound(radar: Radar, snr_db: float, count: int) -> tuple[float, ...]:
    """The share detected, the RMS errors over the Cramér-Rao bound, and over the stated noise.

    A tone in n samples has var(ω) ≥ 6 / (SNR (n² − 1)), where SNR is the whole frame's.
    """
    random, snr = np.random.default_rng(0), 10 ** (snr_db / 10)
    detector = FrameDetector(radar, background=0)
    limits = np.array([[0.1, -0.8, -0.9], [0.9, 0.8, 0.9]])
    scale = [radar.bins * radar.bin_size, 1, radar.max_range_rate]
    truth = random.uniform(*limits * scale, (count, 3))
    amplitude = math.sqrt(snr / math.prod(radar.shape))
    found = detector.run(amplitude * tone(radar, *row) + noise(random, radar) for row in truth)
    truth = truth[np.searchsorted(found.scan_time, found.time)]
    error = found.position - truth
    is_target = (np.abs(error) < detector.resolution)[:, [0, 2]].all(axis=1)
    sizes = np.array([radar.samples, radar.channels, radar.loops])
    bound = np.sqrt(6 / snr / (sizes**2 - 1)) / np.pi * [scale[0] / 2, 1, scale[2]]
    bound = bound / np.cos(truth[:, [1]] * [0, 1, 0])
    ratios = (np.sqrt(np.mean((error / std)[is_target] ** 2, 0)) for std in (bound, found.noise))
    return is_target.sum() / count, *ratios


def false_alarm_ratio(radar: Radar, asked: float, expected: int) -> float:
    random, cells = np.random.default_rng(0), radar.loops * (radar.bins - 4)
    count = math.ceil(expected / asked / cells)
    static = 30 * tone(radar, 20.3 * radar.bin_size, 0.2, 0).astype(np.complex64)
    frames = (static + noise(random, radar) for _ in range(count))
    found = FrameDetector(radar, asked).run(frame.real if radar.real else frame for frame in frames)
    return len(found) / (asked * cells * count)


def accuracy() -> None:
    rows = []
    for name, radar in (("2 × 4 antennas, 16 loops", BOARD), ("1 × 4, 128 loops", LARGE)):
        for snr_db in (20, 30):
            share, bound, stated = errors_over_bound(radar, snr_db, 1000)
            cells = [f"{ratio:.2f}" for ratio in bound]
            spread = f"{stated.min():.2f} to {stated.max():.2f}"
            rows.append([name, f"{snr_db} dB", f"{share:.1%}", *cells, spread])
    header = ["radar", "SNR", "detected", "range", "bearing", "range rate", "over stated noise"]
    publish("accuracy", header, rows)
    single = replace(BOARD, transmitters=1, receivers=1)
    radars = {
        "2 × 4 antennas, 16 loops": BOARD,
        "1 antenna, 32 loops, real": replace(single, real=True),
        "1 antenna, 1 chirp": replace(single, chirps=1, samples=512, sample_rate=1e7),
    }
    rates = (1e-3, 1e-4, 1e-5)
    rows = [
        [name, *(f"{false_alarm_ratio(radar, asked, 200):.2f}" for asked in rates)]
        for name, radar in radars.items()
    ]
    publish("false alarms", ["radar", *(f"asked {rate:g}" for rate in rates)], rows)


def _peak_megabytes(samples: Path, settings: Path) -> float:
    code = (
        "import sys, timing; from fatrack import read_recording;"
        "read_recording(*sys.argv[1:]); print(timing.peak_megabytes())"
    )
    command = [sys.executable, "-c", code, samples, settings]
    return float(subprocess.check_output(command, cwd=Path(__file__).parent))


def cost() -> None:
    with tempfile.TemporaryDirectory() as folder:
        samples, settings = write_capture(folder, room(0, 20, snr_db=0), radar=LARGE)
        capture = read_capture(samples, settings)
        frame = next(iter(capture))

        def bare() -> None:
            for _ in range(len(capture)):
                scipy.fft.fft(scipy.fft.fft(frame), axis=0)

        ours, theirs = medians(
            (timed(lambda: read_recording(samples, settings))[0], timed(bare)[0]) for _ in range(9)
        )
        small, content = _peak_megabytes(samples, settings), samples.read_bytes()
        with samples.open("ab") as stream:
            stream.writelines([content] * 9)
        large = _peak_megabytes(samples, settings)
    each = 1e3 / len(capture)
    rows = [
        [
            "time for a frame, from the file to detections",
            f"{ours * each:.2f} ms",
            f"the two bare transforms, {theirs * each:.2f} ms",
            f"{ours / theirs:.2f}",
        ],
        [
            f"memory for {len(content) / 1e8:.1f} GB",
            f"{large:.0f} MB",
            f"that for {len(content) / 1e6:.0f} MB, {small:.0f} MB",
            f"{large / small:.2f}",
        ],
    ]
    publish("radar cost", ["what", "measured", "against", "ratio"], rows)


if __name__ == "__main__":
    run_parts(accuracy, cost, people)
