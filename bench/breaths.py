"""Simulated breathing, and the textbook's way to its rate."""

import math
from typing import NamedTuple

import numpy as np
import profile_scenes
from scipy.signal import periodogram

import fatrack

RATE = 20.0


class Breath(NamedTuple):
    samples: np.ndarray
    hertz: float
    depth: float
    static: float


def _wander(random: np.random.Generator, count: int) -> np.ndarray:
    """A random walk that is expected to end 1 from its start."""
    return np.cumsum(random.standard_normal(count)) / count**0.5


def breath(seed: int, seconds: float = 60) -> Breath:
    """A unit echo at 10 dB. The chest, the rhythm and the static echo all drift."""
    random, count = np.random.default_rng([24, seed]), round(seconds * RATE)
    hertz, depth = random.uniform(0.15, 0.6), np.exp(random.uniform(*np.log([0.05, 6])))
    static = 0 if random.random() < 0.15 else np.exp(random.uniform(*np.log([0.3, 30])))
    share, turn = np.linspace(0, 1, count), np.exp(2j * np.pi * random.random(3))
    rhythm = 2 * np.pi * (hertz * np.arange(count) / RATE + random.random())
    rhythm += 0.5 * _wander(random, count)
    chest = depth * (np.sin(rhythm) + random.uniform(0, 0.3) * np.sin(2 * rhythm + 1))
    chest += random.normal() * share + 0.2 * _wander(random, count)
    echo = turn[0] * np.exp(1j * chest) + static * turn[1] * (1 + 0.02 * turn[2] * share)
    noise = random.standard_normal((count, 2)) @ [1, 1j] * 0.05**0.5
    return Breath(echo + noise, hertz, depth, static)


def _two_rates(random: np.random.Generator) -> np.ndarray:
    """At least two breaths a minute apart."""
    return random.permutation(np.cumsum(random.uniform([0.17, 2 / 60], [0.3, 0.2])))


def side_by_side(seed: int, seconds: float = 30) -> fatrack.Scene:
    """Two people at one range, 40° apart and up to 10 dB apart, among stronger furniture."""
    random = np.random.default_rng([40, seed])
    distance, first = random.uniform(1, 3), math.radians(random.uniform(-40, 0))
    people = [
        fatrack.Target(
            (distance * math.cos(bearing), distance * math.sin(bearing)),
            vibration_hz=hertz,
            vibration_amplitude=random.uniform(5e-4, 4e-3),
            amplitude=10 ** random.uniform(-0.25, 0.25),
        )
        for bearing, hertz in zip(
            (first, first + math.radians(40)), _two_rates(random), strict=True
        )
    ]
    return fatrack.Scene(
        people,
        [[0.5, 4], [-2.5, 2.5]],
        scans=round(seconds * RATE),
        scan_period=1 / RATE,
        clutter_density=0.4,
        clutter_amplitude=(1, 10),
        snr_db=10,
    )


def one_behind(seed: int, *, is_bounce: bool, seconds: float = 30) -> fatrack.Profiles:
    """A person at 1.3 m, and 12 dB less at twice that: their second bounce, or someone else."""
    random, count = np.random.default_rng([2, seed]), round(seconds * RATE)
    near, other = (
        random.uniform(5e-4, 2e-3)
        * np.sin(
            2 * np.pi * (hertz * np.arange(count) / RATE + random.random()) + _wander(random, count)
        )
        for hertz in random.uniform(0.15, 0.5, 2)
    )
    paths = [1.3 + near, 2.6 + (2 * near if is_bounce else other)]
    return profile_scenes.simulated(
        paths, [30, 7.5], 70, seed, profile_scenes.SIXTY_GHZ, RATE
    ).profiles


def textbook_rate(samples: np.ndarray, rate: float = RATE) -> float:
    """The peak above 0.1 Hz of the unwrapped phase about the median I/Q, less a parabola."""
    centre = np.median(samples.real) + 1j * np.median(samples.imag)
    phase, place = np.unwrap(np.angle(samples - centre)), np.linspace(-1, 1, len(samples))
    trend = np.polynomial.Polynomial.fit(place, phase, 2)(place)
    hertz, power = periodogram(phase - trend, rate, "hann", max(16384, len(samples)))
    return float(hertz[np.where(hertz > 0.1, power, 0).argmax()])
