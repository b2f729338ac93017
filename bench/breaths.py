"""Simulated breathing in one range bin, and the textbook's way to its rate."""

from typing import NamedTuple

import numpy as np
from scipy.signal import periodogram

RATE = 20.0


class Breath(NamedTuple):
    samples: np.ndarray
    hertz: float
    depth: float
    static: float


def _wander(random: np.random.Generator, count: int) -> np.ndarray:
    """A random walk that is expected to end 1 from its start."""
    return np.cumsum(random.standard_normal(count)) / count**0.5


def breath(seed: int, seconds: float = 60, depths: tuple[float, float] = (0.05, 6)) -> Breath:
    """A unit echo at 10 dB. The chest, the rhythm and the static echo all drift."""
    random, count = np.random.default_rng([24, seed]), round(seconds * RATE)
    hertz, depth = random.uniform(0.15, 0.6), np.exp(random.uniform(*np.log(depths)))
    static = 0 if random.random() < 0.15 else np.exp(random.uniform(*np.log([0.3, 30])))
    share, turn = np.linspace(0, 1, count), np.exp(2j * np.pi * random.random(3))
    rhythm = 2 * np.pi * (hertz * np.arange(count) / RATE + random.random())
    rhythm += 0.5 * _wander(random, count)
    chest = depth * (np.sin(rhythm) + random.uniform(0, 0.3) * np.sin(2 * rhythm + 1))
    chest += random.normal() * share + 0.2 * _wander(random, count)
    echo = turn[0] * np.exp(1j * chest) + static * turn[1] * (1 + 0.02 * turn[2] * share)
    noise = random.standard_normal((count, 2)) @ [1, 1j] * 0.05**0.5
    return Breath(echo + noise, hertz, depth, static)


def textbook_rate(samples: np.ndarray, rate: float = RATE) -> float:
    """The peak above 0.1 Hz of the unwrapped phase about the median I/Q, less a parabola."""
    centre = np.median(samples.real) + 1j * np.median(samples.imag)
    phase, place = np.unwrap(np.angle(samples - centre)), np.linspace(-1, 1, len(samples))
    trend = np.polynomial.Polynomial.fit(place, phase, 2)(place)
    hertz, power = periodogram(phase - trend, rate, "hann", max(16384, len(samples)))
    return float(hertz[np.where(hertz > 0.1, power, 0).argmax()])
