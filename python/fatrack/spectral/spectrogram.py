"""A series' spectrum over time."""

from typing import NamedTuple

import numpy as np

from fatrack._arrays import ComplexArray, RealArray


class Spectrogram(NamedTuple):
    time: RealArray
    frequency_hz: RealArray
    """Rising."""
    power: RealArray
    """A row for each frequency, and a column for each time. A tone of amplitude a peaks at a²."""

    @property
    def decibels(self) -> RealArray:
        return decibels(self.power) / 2

    def thinned(self, columns: int, rows: int = 1024) -> "Spectrogram":
        """To at most that size, by the mean over time and the peak over frequency."""
        across, up = (
            np.arange(0, size, -(-size // most))
            for size, most in ((len(self.time), columns), (len(self.power), rows))
        )

        def mean(values: RealArray, starts: np.ndarray) -> RealArray:
            counts = np.diff(starts, append=values.shape[-1])
            return np.asarray(np.add.reduceat(values, starts, axis=-1) / counts)

        power = np.maximum.reduceat(mean(self.power, across), up)
        return Spectrogram(mean(self.time, across), mean(self.frequency_hz, up), power)


def decibels(amplitudes: np.ndarray) -> RealArray:
    return np.asarray(20 * np.log10(np.abs(amplitudes) + 1e-300))


def _power(frames: np.ndarray, bins: int) -> RealArray:
    taper = np.hanning(frames.shape[1] + 2)[1:-1]
    return np.asarray(np.abs(np.fft.fft(frames * (taper / taper.sum()), bins)).T ** 2)


def short_time_power(samples: ComplexArray, size: int, hop: int, bins: int) -> RealArray:
    """Of Hann windows, with the frequencies in the transform's own order."""
    frames = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(samples), size)[::hop]
    return _power(frames, bins)


def _centred(time: RealArray, power: RealArray, rate: float) -> Spectrogram:
    frequency = np.fft.fftshift(np.fft.fftfreq(len(power), 1 / rate))
    return Spectrogram(time, frequency, np.fft.fftshift(power, axes=0))


def spectrogram(samples: ComplexArray, rate: float, size: int, most_columns: int) -> Spectrogram:
    hop = max(size // 4, len(samples) // most_columns, 1)
    power = short_time_power(samples, size, hop, 2 * size)
    return _centred((np.arange(power.shape[1]) * hop + (size - 1) / 2) / rate, power, rate)


def of_chirps(time: RealArray, chirps: np.ndarray, rate: float) -> Spectrogram:
    """A column for each frame, whose chirps are a row of `chirps`."""
    return _centred(time, _power(chirps, 2 * chirps.shape[1]), rate)
