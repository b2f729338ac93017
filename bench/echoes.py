"""Real echoes made weak and detected scan by scan, and the phase as a ruler."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from tables import publish

import fatrack

# The noise of a range, the acceleration, and when the target is there.
_RECORDINGS = {"breathing": (0.03, 0.05, (0, 99)), "moving_target": (0.04, 1.0, (1.5, 24))}


def weakened(
    folder: Path, name: str, snr: float, seed: tuple[int, int]
) -> tuple[fatrack.Detections, fatrack.Config]:
    """A real recording's detections once noise is added, and the settings that suit it."""
    warnings.simplefilter("ignore", fatrack.TrackingWarning)
    whole, config, level = _strong(folder, name)
    hiss = np.random.default_rng(seed).normal(size=(*whole.iq.shape, 2)) @ [1, 1j] / 2**0.5
    echoes = whole.iq - whole.iq.mean(axis=0) + hiss * level * 10 ** (-snr / 20)
    return fatrack.detect(fatrack.Profiles(echoes, whole.time, whole.range), 0.1), config


@cache
def _strong(folder: Path, name: str) -> tuple[fatrack.Profiles, fatrack.Config, float]:
    std, accel_std, _ = _RECORDINGS[name]
    whole = fatrack.read_profiles(folder / f"{name}_profiles.npz")
    config = fatrack.Config(fatrack.ConstantVelocity(accel_std), fatrack.Cartesian(std), threads=1)
    target = max(fatrack.track(fatrack.detect(whole), config), key=len)
    return whole, config, np.nanmedian(np.abs(target.sample))


def coverage(folder: Path, name: str, tracks: fatrack.Tracks) -> float:
    """The share of the time that one track is within 0.12 m."""
    path = pd.read_csv(folder / f"{name}_path.csv")
    path = path[path.time.between(*_RECORDINGS[name][2])]
    ranges = (np.interp(path.time, own.time, own.mean[:, 0], np.nan, np.nan) for own in tracks)
    return max((np.mean(np.abs(own - path["range"]) < 0.12) for own in ranges), default=0)


def _with_and_without_phase(name: str, seed: tuple[int, int]) -> list[list[float]]:
    run, rows = fatrack.simulate(name, seed), []
    for use_phase in (False, True):
        config = run.scene.config(wavelength=run.scene.wavelength, use_phase=use_phase, threads=1)
        tracks = fatrack.track(run.detections, config, run.initial)
        filtered, smoothed = (
            fatrack.evaluate(states, run.truth, 5, vibration_hz=[])
            for states in (tracks, tracks.smooth())
        )
        rows.append([filtered.gospa, smoothed.gospa, filtered.nees / len(tracks.state_names)])
    return rows


def ruler(seed: int, runs: int = 40) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in ("paper", "crowded", "turns", "patchy", "faint"):
            one = partial(_with_and_without_phase, name)
            means = np.nanmean(list(pool.map(one, [(seed, k) for k in range(runs)])), axis=0)
            rows.append([f"`{name}`", *(f"{off:.2f} → {on:.2f}" for off, on in means.T)])
    header = ["scene", "GOSPA (m), filtered", "smoothed", "NEES over its ideal, filtered"]
    publish("ruler", header, rows)
