"""Measures the rates and ghosts from tracks' signals. Writes docs/results.md."""

import math
import os
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import breaths
import numpy as np
from parts import run_parts
from radar import BOARD
from scipy.signal import periodogram
from tables import publish

import fatrack
from fatrack.signal.bins import read_bin

# None of these was looked at while the method was made.
_FIRST_SEED = 100_000
_DEPTHS = (0.05, 0.1, 0.5, 1, 6)


def _draws(work, runs: int) -> np.ndarray:
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(work, range(_FIRST_SEED, _FIRST_SEED + runs))))


def _one_breath(seconds: float, seed: int) -> tuple[float, ...]:
    """The depth, and the errors of our rate, the textbook's rate and our depth."""
    case = breaths.breath(seed, seconds)
    found = fatrack.estimate_spectrum(case.samples, breaths.RATE)
    depth = found.vibrations[0].depth if found.vibrations else math.nan
    ratios = np.array([found.vibration_hz, breaths.textbook_rate(case.samples), depth])
    return case.depth, *np.abs(ratios / [case.hertz, case.hertz, case.depth] - 1)


def sweep(runs: int = 2000) -> None:
    def row(name: str, results: np.ndarray) -> list[str]:
        _, ours, textbook, depth = results.T
        cases = (
            ours <= 0.03,
            np.isnan(ours),
            ours > 0.03,
            textbook <= 0.03,
            depth <= 0.3,
            depth > 0.3,
        )
        return [name, *(f"{case.mean():.1%}" for case in cases)]

    minute, half = (_draws(partial(_one_breath, seconds), runs) for seconds in (60, 30))
    rows = [
        row(f"{low} to {high}", minute[(minute[:, 0] >= low) & (minute[:, 0] < high)])
        for low, high in pairwise(_DEPTHS)
    ]
    header = ["depth (rad)", "rate right", "NaN", "wrong", "the textbook's right"]
    rows += [row("all", minute), row("all, in 30 s", half)]
    publish("breathing sweep", [*header, "depth right", "depth wrong"], rows)


def own_rates(transmitters: int, seed: int) -> tuple[bool, bool]:
    """Whether each of two people has a track with their rate, and whether there is no other."""
    scene = breaths.side_by_side(seed)
    radar = replace(BOARD, transmitters=transmitters, chirps=16 * transmitters)
    with tempfile.TemporaryDirectory() as folder:
        files = fatrack.write_capture(folder, scene, radar=radar, seed=seed)
        tracks = fatrack.track(fatrack.read_capture(*files))
    bodies = [
        t for t, is_own in zip(tracks, tracks.summary().ghost_of.isna(), strict=True) if is_own
    ]
    right = [
        any(
            math.dist(np.median(track.position, axis=0), person.position) < 0.3
            and abs(track.vibration_hz / person.vibration_hz - 1) < 0.03
            for track in bodies
        )
        for person in scene.targets
    ]
    return all(right), len(bodies) == 2


def pairs(runs: int = 100) -> None:
    rows = [
        [
            f"{count} × 4",
            *(f"{share:.0%}" for share in _draws(partial(own_rates, count), runs).mean(0)),
        ]
        for count in (1, 2)
    ]
    publish("side by side", ["antennas", "both rates within 3%", "just two tracks"], rows)


def is_marked(is_bounce: bool, seed: int) -> bool:
    tracks = fatrack.track(breaths.one_behind(seed, is_bounce=is_bounce))
    return bool(tracks.summary().ghost_of.notna().any())


def ghosts(runs: int = 300) -> None:
    shares = (_draws(partial(is_marked, is_bounce), runs).mean() for is_bounce in (True, False))
    header = ["the farther echo is", "a second bounce", "a second person"]
    publish("bounces", header, [["marked as a ghost", *(f"{share:.1%}" for share in shares)]])


def real() -> None:
    if not os.environ.get("FATRACK_DATA"):
        return
    data = Path(os.environ["FATRACK_DATA"])
    warnings.simplefilter("ignore", fatrack.TrackingWarning)

    def person(name: str, radar: Path | None = None) -> list[str]:
        tracks = fatrack.track(fatrack.read_capture(data / name, radar) if radar else data / name)
        main = max(tracks, key=lambda track: np.abs(track.signal).sum())
        followed = f"displacement for {np.isfinite(main.displacement).mean():.0%} of the time"
        samples, rate, _ = read_bin(data / name, radar, None).series
        plain = breaths.textbook_rate(samples, rate)
        return [f"{60 * main.vibration_hz:.1f}; {followed}", f"{60 * plain:.1f}"]

    def vibration(series, known: float, scale: float = 1) -> list[str]:
        """The textbook gets the better of the phase's spectrum and that of its steps."""
        samples, rate, _ = series
        steps = np.angle(samples[1:] * samples[:-1].conj())
        hertz, power = periodogram(steps, rate, "hann", 16 * len(steps))
        plain = [breaths.textbook_rate(samples, rate), hertz[power.argmax()]]
        best = min(plain, key=lambda found: abs(scale * found - known))
        ours = fatrack.estimate_spectrum(samples, rate).vibration_hz
        return [f"{scale * found:.4g}" for found in (ours, best)]

    def doppler(series) -> list[str]:
        power = np.abs(np.fft.fft(series.samples - series.samples.mean()))
        plain = np.fft.fftfreq(len(power), 1 / series.sample_rate)[power.argmax()]
        ours = fatrack.estimate_spectrum(series.samples, series.sample_rate).doppler_hz
        return [f"{abs(hertz):.0f}" for hertz in (ours, plain)]

    def table(name: str, **options):
        return fatrack.read_series(data / name, **options)

    def sweeps(name: str):
        return read_bin(data / name, None, None).series

    host = table("rate_25_a_minute.csv", columns={"time": 1, "i": 2, "q": 4})
    rows = [
        [
            "a seated person, Acconeer",
            "18.3 a minute (the vendor's)",
            *person("acconeer_breathing.h5"),
        ],
        ["a seated person, TI", "15 a minute", *person("ti_sitter.bin", data / "ti_sitter.toml")],
        ["breathing under a static echo", "25 a minute (its author's)", *vibration(host, 25, 60)],
        ["a vibrating surface", "0.99 Hz", *vibration(table("vibration_1hz.csv"), 0.99)],
        [
            "another, whose carrier wanders",
            "165.6 Hz",
            *vibration(table("vibration_166hz.csv"), 165.6),
        ],
        ["a third", "916 Hz", *vibration(sweeps("acconeer_vibration.h5"), 916)],
        ["flowing water", "a Doppler near 574 Hz", *doppler(sweeps("acconeer_water.h5"))],
        ["two vehicles, one real channel", "1,500 and 2,150 Hz", *doppler(table("vehicles.wav"))],
    ]
    publish("real rates", ["recording", "reference", "fatrack", "the textbook"], rows)


if __name__ == "__main__":
    run_parts(sweep, pairs, ghosts, real)
