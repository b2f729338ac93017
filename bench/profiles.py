"""Measures tracking from range profiles, or the parts named. Writes docs/results.md.

The part `real` finds its recordings through FATRACK_DATA. FATRACK_SEED gives other draws.
"""

import os
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import profile_scenes as scenes
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from parts import run_parts
from scipy.ndimage import maximum_filter, median_filter
from scipy.signal.windows import hann
from tables import publish
from timing import medians, timed

import fatrack
from fatrack.signal.bank import FilterBank
from fatrack.signal.integration import integrate
from fatrack.tracking.ghosts import find_ghosts
from fatrack.tracking.offline import run

FIRST_SEED = 10_000 * (1 + int(os.environ.get("FATRACK_SEED", "0")))
_BLOCK, _HOP = 16, 4
_THRESHOLDS = (1.2, 1.3, 1.45, 1.6, 1.8, 2, 3)
_MOTIONS = (fatrack.Manoeuvring((0.1, 0.7)), fatrack.ConstantVelocity(0.03))


def _blocks(profiles: fatrack.Profiles) -> tuple[np.ndarray, np.ndarray]:
    """Their times, and blocks × bins × scans, less the static echoes."""
    blocks = sliding_window_view(profiles.iq - profiles.iq.mean(axis=0), _BLOCK, axis=0)[::_HOP]
    return profiles.time[_BLOCK // 2 :: _HOP][: len(blocks)], blocks


def _tracked(found: fatrack.Detections, sensor, method: str = "jpda") -> list[fatrack.Tracks]:
    configs = (fatrack.Config(motion, sensor, method, threads=1) for motion in _MOTIONS)
    return [run(found, config).smooth() for config in configs]


def each_scan(profiles: fatrack.Profiles) -> list[fatrack.Tracks]:
    """Like the other plain methods, it gives a result for each threshold and motion."""
    return [
        tracks
        for chance in (1e-4, 1e-2, 0.1)
        for tracks in _tracked(fatrack.detect(profiles, chance), fatrack.Cartesian(0.05), "fa-jpda")
    ]


def summed_power(profiles: fatrack.Profiles, thresholds=_THRESHOLDS) -> list[fatrack.Tracks]:
    time, blocks = _blocks(profiles)
    power = np.mean(np.abs(blocks) ** 2, axis=2)
    snr = power / median_filter(power, (1, 31))
    is_peak, results = power == maximum_filter(power, (1, 7)), []
    for threshold in thresholds:
        block, cell = np.nonzero(is_peak & (snr > threshold))
        found = fatrack.Detections(time[block], profiles.range[cell], scan_time=time)
        results += _tracked(found, fatrack.Cartesian(0.07))
    return results


def filter_bank(profiles: fatrack.Profiles) -> list[fatrack.Tracks]:
    """It is told the phase's sign."""
    time, blocks = _blocks(profiles)
    power = np.abs(scipy.fft.fft(blocks * hann(_BLOCK + 2)[1:-1], 2 * _BLOCK)) ** 2
    level = np.maximum(median_filter(power, (1, 31, 1)), np.median(power, 2, keepdims=True) / 4)
    is_peak = power == maximum_filter(power, (1, 13, 9), mode=("nearest", "nearest", "wrap"))
    is_peak &= power > 0.06 * maximum_filter(power.max(axis=2, keepdims=True), (1, 17, 1))
    period = np.median(np.diff(profiles.time))
    rates, results = -scipy.fft.fftfreq(2 * _BLOCK, period) * profiles.wavelength / 2, []
    for threshold in (5, 8, 12):
        block, cell, row = np.nonzero(is_peak & (power > threshold * level))
        position = np.c_[profiles.range[cell], rates[row]]
        found = fatrack.Detections(time[block], position, scan_time=time)
        for std in (0.07, 0.1 * rates.max()):
            results += _tracked(found, fatrack.Cartesian(0.07, range_rate_std=std))
    return results


def ours(profiles: fatrack.Profiles) -> list[list[fatrack.Track]]:
    tracks = fatrack.track(profiles)
    ghosts = find_ghosts(tracks)
    return [[track for track in tracks if track.id not in ghosts]]


def scrambled(profiles: fatrack.Profiles) -> list[list[fatrack.Track]]:
    """Each scan is turned by a random angle, once the static echoes are out."""
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((len(profiles.time), 1)))
    iq = (profiles.iq - profiles.iq.mean(axis=0)) * turns
    return ours(fatrack.Profiles(iq, profiles.time, profiles.range, wavelength=profiles.wavelength))


def _shares(make, methods, seed: int) -> list[list[float]]:
    warnings.simplefilter("ignore", fatrack.TrackingWarning)
    case = make(seed)
    return [[case.held(tracks) for tracks in method(case.profiles)] for method in methods]


def _compared(name: str, cases: dict, methods: dict, runs: int) -> None:
    """Each plain method has the settings that are best for that column, on these very runs."""
    columns, seeds = [], range(FIRST_SEED, FIRST_SEED + runs)
    with ProcessPoolExecutor() as pool:
        for make in cases.values():
            shares = pool.map(partial(_shares, make, list(methods.values())), seeds)
            columns.append([np.mean(own, axis=0).max() for own in zip(*shares, strict=True)])
    rows = zip(methods, np.transpose(columns), strict=True)
    publish(name, ["method", *cases], [[key, *map("{:.0%}".format, own)] for key, own in rows])


def real(runs: int = 60) -> None:
    folder = Path(os.environ["FATRACK_DATA"])
    weak = partial(partial, scenes.weakened, folder)
    cases = {
        "two walkers cross": partial(scenes.crossing, folder),
        "breathing, −3 dB": weak("breathing", -3),
        "−6 dB": weak("breathing", -6),
        "a walker, 0 dB": weak("moving_target", 0),
        "−3 dB": weak("moving_target", -3),
    }
    methods = {
        "each scan thresholded alone": each_scan,
        "power summed": summed_power,
        "the textbook filter bank": filter_bank,
        "fatrack": ours,
        "fatrack, phase scrambled": scrambled,
    }
    _compared("real echoes", cases, methods, runs)


def _summed_noise(seed: int) -> list[int]:
    warnings.simplefilter("ignore", fatrack.TrackingWarning)
    return list(map(len, summed_power(scenes.incoherent(-np.inf, seed, 1000).profiles)))


def incoherent(runs: int = 40) -> None:
    with ProcessPoolExecutor() as pool:
        false = np.mean(list(pool.map(_summed_noise, range(FIRST_SEED, FIRST_SEED + runs))), axis=0)
    false = false.reshape(len(_THRESHOLDS), -1).min(axis=1)
    print("false tracks a recording, by threshold:", dict(zip(_THRESHOLDS, false, strict=True)))
    methods = {
        "power summed, at its best threshold": summed_power,
        "the same, with at most one false track in ten recordings": partial(
            summed_power, thresholds=np.compress(false <= 0.1, _THRESHOLDS)
        ),
        "fatrack": ours,
    }
    cases = {
        f"{snr} dB".replace("-", "−"): partial(scenes.incoherent, snr) for snr in (-3, 0, 3, 10, 30)
    }
    _compared("incoherent", cases, methods, runs)


def _false_tracks(bins: int, seed: int) -> int:
    warnings.simplefilter("ignore", fatrack.TrackingWarning)
    random = np.random.default_rng([bins, seed])
    iq = scenes.hiss(random, (1000, bins), random.choice([0, 0.9, 1.8]))
    iq = (iq + seed % 2 * 30 * scenes.hiss(random, (1, bins), 1.8)) * 10 ** random.uniform(-9, 9)
    return len(fatrack.track(fatrack.Profiles(iq, np.arange(1000) / 20, 1 + np.arange(bins) / 20)))


def noise(runs: int = 200) -> None:
    sizes, seeds = (6, 12, 50, 200, 1000), range(FIRST_SEED, FIRST_SEED + runs)
    with ProcessPoolExecutor() as pool:
        counts = list(pool.map(_false_tracks, *zip(*product(sizes, seeds), strict=True)))
    totals = np.reshape(counts, (len(sizes), runs)).sum(axis=1)
    publish("noise alone", ["bins", *sizes], [[f"tracks in {runs} recordings", *totals]])


def _bare_transforms(scans: int, length: int, precision: type) -> None:
    """Blocks that are ready and in the cache, so that nothing but the transform is timed."""
    blocks = np.ones((4, _BLOCK, 1000), precision)
    for _ in range(scans // _HOP // len(blocks)):
        scipy.fft.fft(blocks, length, axis=1)


def _detector_megabytes(profiles: fatrack.Profiles) -> float:
    tracemalloc.start()
    echoes = integrate(FilterBank(profiles))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - sum(column.nbytes for column in echoes)) / 1e6


def cost(scans: int = 2000) -> None:
    short, long = (scenes.crowd(count).profiles for count in (scans, 10 * scans))
    works = (
        lambda: fatrack.track(short),
        lambda: _bare_transforms(scans, 2 * _BLOCK, np.complex128),
        lambda: _bare_transforms(scans, _BLOCK, np.complex64),
        lambda: fatrack.track(long),
    )
    whole, textbook, own, longer = medians([timed(work)[0] for work in works] for _ in range(7))
    small, large = map(_detector_megabytes, (short, long))
    time = f"{scans:,} scans, from profiles to tracks"
    rows = [
        (time, whole, "the textbook bank's bare FFTs (32 points, double precision)", textbook, "s"),
        ("the same", whole, "our own bank's bare FFTs (16 points, single precision)", own, "s"),
        (f"{10 * scans:,} scans", longer, f"{scans:,} scans", whole, "s"),
        (f"the detector's memory for {10 * scans:,} scans", large, f"{scans:,} scans", small, "MB"),
    ]
    publish(
        "profiles cost",
        ["what", "measured", "against", "ratio"],
        [
            [what, f"{mine:.3g} {unit}", f"{other}, {theirs:.3g} {unit}", f"{mine / theirs:.1f}"]
            for what, mine, other, theirs, unit in rows
        ],
    )


if __name__ == "__main__":
    run_parts(real, incoherent, noise, cost)
