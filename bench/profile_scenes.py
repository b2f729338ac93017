"""Range profiles whose truth is known: simulated, or made from real recordings."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment

import fatrack

UWB, SIXTY_GHZ = 0.0697, 0.00496
# The median amplitude of the target's echo, the pulse's σ in bins, the wavelength, and its time.
_WEAK = {
    "breathing": (598, 0.86, SIXTY_GHZ, (0, 99)),
    "moving_target": (20960, 1.8, UWB, (1.5, 24)),
}


class Case(NamedTuple):
    profiles: fatrack.Profiles
    time: np.ndarray
    paths: np.ndarray
    """A row of ranges for each target."""
    within: float

    def held(self, tracks) -> float:
        """The share of the time that each target has one track of its own on it."""
        shares = np.zeros((len(self.paths), len(tracks) + len(self.paths)))
        for column, track in zip(shares.T, tracks, strict=False):
            own = np.interp(self.time, track.time, track.mean[:, 0], np.nan, np.nan)
            column[:] = np.mean(np.abs(own - self.paths) < self.within, axis=1)
        return shares[linear_sum_assignment(shares, maximize=True)].mean()


def hiss(random: np.random.Generator, shape: tuple[int, int], width: float) -> np.ndarray:
    """Noise of unit power with the pulse's shape, as it leaves a matched filter."""
    parts = random.standard_normal((*shape, 2))
    noise = (gaussian_filter1d(parts, width, axis=1, mode="wrap") if width else parts) @ [1, 1j]
    return noise / noise.std()


def simulated(paths, amplitudes, bins, seed=0, wavelength=UWB, rate=30.0) -> Case:
    """Pulses with a σ of 1.5 bins of 3 cm, from 1 m on. `amplitudes` may be one for each scan."""
    paths = np.asarray(paths, float)
    time, distance = np.arange(paths.shape[1]) / rate, 1 + 0.03 * np.arange(bins)
    iq = hiss(np.random.default_rng(seed), (len(time), bins), 1.5)
    for path, amplitude in zip(paths, amplitudes, strict=True):
        echo = amplitude * np.exp(-4j * np.pi * path / wavelength)
        iq += echo[:, None] * np.exp(-0.5 * ((distance - path[:, None]) / 0.045) ** 2)
    return Case(fatrack.Profiles(iq, time, distance, wavelength=wavelength), time, paths, 0.12)


def incoherent(snr_db: float, seed: int, scans: int = 600) -> Case:
    """A target that walks to and fro, and whose echo is drawn anew in each scan."""
    random = np.random.default_rng([1, seed])
    path = 2.5 + np.sin(np.arange(scans) / 120 + random.uniform(0, 2 * np.pi))
    return simulated([path], [10 ** (snr_db / 20) * hiss(random, (scans, 1), 0)[:, 0]], 100, seed)


def crowd(scans: int, bins: int = 1000, targets: int = 20) -> Case:
    """Each walks to and fro at 14 dB, and meets its neighbours."""
    random = np.random.default_rng(1)
    middles = np.linspace(3, 0.03 * bins - 1, targets)[:, None]
    turns = random.uniform(0.1, 0.25, (targets, 1)) * np.arange(scans) / 30
    paths = middles + 1.2 * np.sin(turns + random.uniform(0, 2 * np.pi, (targets, 1)))
    return simulated(paths, [5] * targets, bins)


@cache
def _recording(folder: Path, name: str) -> fatrack.Profiles:
    return fatrack.read_profiles(folder / f"{name}_profiles.npz")


def weakened(folder: Path, name: str, snr_db: float, seed: int) -> Case:
    (level, width, wavelength, span), whole = _WEAK[name], _recording(folder, name)
    noise = hiss(np.random.default_rng(seed), whole.iq.shape, width) * level / 10 ** (snr_db / 20)
    iq = whole.iq - whole.iq.mean(axis=0) + noise
    path = pd.read_csv(folder / f"{name}_path.csv")
    path = path[path.time.between(*span)]
    profiles = fatrack.Profiles(iq, whole.time, whole.range, wavelength=wavelength)
    return Case(profiles, path.time.to_numpy(), path["range"].to_numpy()[None], 0.12)


def _cut(folder: Path, known: pd.DataFrame, random: np.random.Generator, scans: int):
    """Of one walker, forwards or backwards, with an echo within 3 dB of 1."""
    name = random.choice(known.columns[1:])
    rows = random.integers(70, 730 - scans) + np.arange(scans)
    rows = rows[::-1] if random.random() < 0.5 else rows
    whole, path = _recording(folder, name), known[name].to_numpy()[rows]
    iq = whole.iq[rows]
    own = (iq - iq.mean(axis=0))[np.arange(scans), whole.range.searchsorted(path)]
    return iq * 10 ** random.uniform(-0.15, 0.15) / np.median(np.abs(own)), path


def crossing(folder: Path, seed: int, scans: int = 480) -> Case:
    """The sum of two cuts whose walkers change places, and are mostly apart."""
    random, known = np.random.default_rng(seed), pd.read_csv(folder / "node_paths.csv")
    axes = _recording(folder, known.columns[1])
    while True:
        (one, first), (other, second) = (_cut(folder, known, random, scans) for _ in range(2))
        gap = first - second
        if min(gap.max(), -gap.min()) > 0.5 and np.quantile(np.abs(gap), 0.25) > 0.25:
            profiles = fatrack.Profiles(one + other, axes.time[:scans], axes.range, wavelength=UWB)
            return Case(profiles, profiles.time, np.array([first, second]), 0.15)
