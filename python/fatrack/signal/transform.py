"""The range and Doppler transforms, and the place of a peak between their bins."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fatrack._arrays import ComplexArray, IntArray, RealArray, Samples
from fatrack.data.radar import Radar

NEIGHBOURS = np.arange(-1, 2)
# The bins about a peak that place it. Three would leave twice the Cramér-Rao bound.
PATCH = np.arange(-2, 3)
MIDDLE = len(PATCH) // 2
# A second target in a peak's cell may lie a bin from it, but no further, or it has its own peak.
REACH = 1.25
_OFFSETS = np.linspace(-REACH, REACH, 81)


class Axis:
    """A Hann-windowed transform of `size` samples, with its phase referred to the middle one.

    A tone δ bins from a peak's bin gives a·h(δ) in the five bins about it, in noise of covariance
    σ²C. The likeliest δ maximises |hᴴC⁻¹y|² / hᴴC⁻¹h, which wins back part of the window's loss.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        self.window: RealArray = window / window.sum()
        self.noise_gain = float(self.window @ self.window)
        turn = 2j * np.pi * (np.arange(size) - size // 2) / size
        rows = self.window * np.exp(-np.outer(PATCH, turn))
        tones = np.exp(np.outer(turn, _OFFSETS))
        shape, slope = rows @ tones, rows @ (turn[:, None] * tones)
        inverse = self._inverse = np.linalg.pinv(rows @ rows.conj().T, 1e-9)

        def product(left: ComplexArray, right: ComplexArray) -> ComplexArray:
            return np.asarray((left.conj() * (inverse @ right)).sum(axis=0))

        gain = product(shape, shape).real
        self._filters = ((inverse @ shape).conj() / np.sqrt(gain)).T
        # The real part of Σ yᵢ ȳⱼ fᵢ f̄ⱼ, as one real product.
        pairs = self._filters.conj()[:, :, None] * self._filters[:, None]
        self._scores = np.ascontiguousarray(pairs).reshape(len(_OFFSETS), -1).view(float).T
        self._response = shape[MIDDLE]
        self._information = 2 * (
            product(slope, slope).real / gain - np.abs(product(slope, shape) / gain) ** 2
        )

    def centring(self, bins: IntArray) -> ComplexArray:
        """Moves these bins' phase from the first sample to the middle one."""
        return np.asarray(np.exp(2j * np.pi * (self.size // 2) / self.size * bins))

    def locate(self, bins: ComplexArray) -> RealArray:
        """Each peak's δ, from its five bins in any number of channels: (peaks, 5, channels)."""
        if self.size == 1:
            return np.zeros(len(bins))
        score = (bins @ bins.conj().swapaxes(1, 2)).reshape(len(bins), -1).view(
            float
        ) @ self._scores
        if self.size == 2:  # its spectrum repeats within the reach
            score[:, np.abs(_OFFSETS) > 0.75] = 0
        best = score.argmax(axis=1).clip(1, len(_OFFSETS) - 2)
        low, top, high = np.take_along_axis(score, best[:, None] + NEIGHBOURS, axis=1).T
        shift = (high - low) / np.maximum(2 * (2 * top - low - high), 1e-9 * top + 1e-300)
        return np.asarray(_OFFSETS[best] + shift.clip(-1, 1) * (_OFFSETS[1] - _OFFSETS[0]))

    def filters(self, offset: RealArray) -> ComplexArray:
        """Weights for the five bins, matched to δ, that pass one sample's noise power."""
        nearest = np.rint((offset + REACH) / (_OFFSETS[1] - _OFFSETS[0])).astype(np.int64)
        return np.asarray(self._filters[nearest])

    def energy(self, bins: ComplexArray) -> RealArray:
        """yᴴC⁻¹y, of which the matched filter takes all, if there is one tone and no noise."""
        return np.asarray((bins.conj() * (bins @ self._inverse.T)).sum(axis=1).real)

    def response(self, offset: RealArray) -> ComplexArray:
        """What a unit tone δ bins away gives in a bin."""
        return np.asarray(np.interp(offset, _OFFSETS, self._response, 0, 0), complex)

    def variance(self, offset: RealArray, snr: RealArray) -> RealArray:
        return np.asarray(1 / (snr * np.interp(offset, _OFFSETS, self._information) + 1e-300))


class RangeDoppler:
    """Turns a frame into a spectrum of Doppler bins × channels × range bins.

    A tone of amplitude 1 on a bin gives 1 there, or 1/2 if the samples are real.
    """

    def __init__(self, radar: Radar) -> None:
        self._radar = radar
        self.range, self.doppler = Axis(radar.samples), Axis(radar.loops)
        self._shape = (radar.loops, radar.channels, radar.samples)
        self._work = np.empty(self._shape, np.float32 if radar.real else np.complex64)
        # Whole, and for I and Q apart, since NumPy multiplies equal shapes fastest.
        window = np.repeat(self.range.window, 1 if radar.real else 2)
        window = self.doppler.window[:, None, None] * np.tile(window, (radar.channels, 1))
        self._window = window.astype(np.float32)
        self._across = self.doppler.window.astype(np.float32)
        self._along = self.range.window.astype(np.float32)
        spread = np.fft.fft(self.doppler.window).astype(np.complex64)
        self._spread = {row: spread[row] for row in (NEIGHBOURS % radar.loops).tolist()}

    def _cube(self, frame: Samples) -> Samples:
        """A falling chirp, read backwards, is a rising one."""
        rising = frame if self._radar.slope > 0 else frame[..., ::-1]
        return np.ascontiguousarray(rising, self._work.dtype).reshape(self._shape)

    def _along_range(self, samples: Samples) -> Samples:
        transform = scipy.fft.rfft if self._radar.real else scipy.fft.fft
        return np.asarray(transform(samples, overwrite_x=True))

    def spectrum(self, frame: Samples) -> Samples:
        """The next call overwrites it."""
        samples = self._cube(frame).view(np.float32)
        np.multiply(samples, self._window, out=self._work.view(np.float32))
        return np.asarray(scipy.fft.fft(self._along_range(self._work), axis=0, overwrite_x=True))

    def still(self, frame: Samples) -> Samples:
        """The spectrum's row of zero Doppler alone, at a fraction of its cost."""
        samples = self._cube(frame).view(np.float32).reshape(self._radar.loops, -1)
        mean = (self._across @ samples).view(self._work.dtype)
        return self._along_range(mean.reshape(self._shape[1:]) * self._along)

    def subtract(self, spectrum: Samples, static: Samples) -> None:
        """The window spreads a static echo over exactly three Doppler bins."""
        for row, share in self._spread.items():
            spectrum[row] -= share * static


def unexplained(misfit: RealArray, power: RealArray, noise: RealArray, freedom: int) -> RealArray:
    """The share of an echo that neither a point target nor noise, to four deviations, explains."""
    excess = np.maximum(misfit - (freedom + 4 * freedom**0.5) * noise, 0)
    return np.asarray(excess / (excess + power + 1e-300))


def total_power(spectrum: Samples) -> NDArray[np.float32]:
    """Summed over the channels."""
    parts = spectrum.view(np.float32)
    squares = np.einsum("dck,dck->dk", parts, parts)
    return np.asarray(squares[:, ::2] + squares[:, 1::2])
