"""The dual polynomial, and the lines that it marks."""

import numpy as np

from fatrack._arrays import ComplexArray, RealArray


def atoms(frequencies: RealArray, size: int) -> ComplexArray:
    """A column a(f, 0) for each frequency."""
    return np.exp(2j * np.pi * np.outer(np.arange(size), frequencies))


def peaks(dual: ComplexArray, share: float = 0.85) -> tuple[RealArray, ComplexArray]:
    """The frequencies and values of Y's local maxima, down to `share` of the highest."""
    size = len(dual)
    heights = np.abs(np.fft.fft(dual, 32 * size))
    is_peak = (heights >= np.roll(heights, 1)) & (heights > np.roll(heights, -1))
    is_peak[np.argmax(heights)] = True
    frequencies = np.flatnonzero(is_peak & (heights >= share * heights.max())) / len(heights)
    lever = -2j * np.pi * np.arange(size)
    for _ in range(3):  # Newton's method on |Y|²
        value, slope, bend = (dual * lever ** np.arange(3)[:, None]) @ atoms(-frequencies, size)
        curvature = np.minimum((bend * value.conj()).real + np.abs(slope) ** 2, -1e-300)
        limit = -curvature / len(heights)
        frequencies = frequencies - np.clip((slope * value.conj()).real, -limit, limit) / curvature
    return (frequencies + 0.5) % 1 - 0.5, dual @ atoms(-frequencies, size)


def lines(
    signal: ComplexArray, dual: ComplexArray, gamma: float, gap: float
) -> tuple[RealArray, ComplexArray]:
    """Lemma 1: lines stand where |Y| reaches γ. Their amplitudes are then fitted to the signal."""
    frequencies, values = peaks(dual)
    reached = np.abs(values) >= gamma * (1 - min(0.1, 3 * np.sqrt(gap) + 1e-6))
    frequencies = frequencies[reached]
    amplitudes = np.linalg.lstsq(atoms(frequencies, len(signal)), signal)[0].astype(complex)
    least = min(0.01, 10 * gap + 1e-7) * np.abs(amplitudes).max(initial=0)
    order = np.argsort(-np.abs(amplitudes))
    order = order[(amplitudes * values[reached].conj()).real[order] > least * gamma]
    return frequencies[order], amplitudes[order]
