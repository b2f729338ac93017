"""A series' spectrum over time."""

import numpy as np

from fatrack._arrays import ComplexArray, RealArray


def decibels(amplitudes: np.ndarray) -> RealArray:
    return np.asarray(20 * np.log10(np.abs(amplitudes) + 1e-300))


def spectrogram(
    samples: ComplexArray, rate: float, size: int, most_columns: int
) -> tuple[RealArray, RealArray, RealArray]:
    """Times from the first sample, frequencies, and the level in dB at each."""
    hop = max(size // 4, len(samples) // most_columns, 1)
    frames = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(samples), size)[::hop]
    taper = np.hanning(size + 2)[1:-1]
    spectra = np.fft.fftshift(np.fft.fft(frames * (taper / taper.sum()), 2 * size), axes=1)
    frequency = np.fft.fftshift(np.fft.fftfreq(2 * size, 1 / rate))
    return (np.arange(len(frames)) * hop + (size - 1) / 2) / rate, frequency, decibels(spectra).T
