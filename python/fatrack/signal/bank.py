"""A Doppler filter bank across the scans of range profiles."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from fatrack._arrays import BoolArray, ComplexArray, IntArray, RealArray, Samples
from fatrack.data.profiles import Profiles
from fatrack.data.range_time import RangeTime
from fatrack.errors import InputError
from fatrack.signal.background import BACKGROUND_SECONDS
from fatrack.signal.cfar import Maps, check_bins

# A person's echo keeps its Doppler for about the longest of these, at the usual 10 to 30 Hz.
_BLOCKS = (16, 8, 4, 1)
# The tracker needs about ten detections to confirm a target that is there a third of the time.
_LEAST_BLOCKS = 30
_SEGMENTS = 9
_CELLS_IN_CACHE = 1 << 15
# The pulse and the block are judged on this many runs of scans, spread over the recording.
_PROBES, _PROBE_SCANS = 8, 32
# In standard deviations: what noise alone does not reach.
_SIGNIFICANT = 4
# An echo that has moved by 2.4 of its widths keeps this much of its correlation. The window, whose
# power spreads over 0.29 of half a block, then smears it by under one width.
_STAYED = 1 / 16
# Bins that are coarser than the pulse blur it to about this, in bins.
_LEAST_WIDTH = 0.5
# In widths: where a pulse has fallen by 40 dB.
_LEAKAGE = 3


class Spectra(NamedTuple):
    scan: IntArray
    """The middle one of each block."""
    power: Maps
    static: RealArray
    """The power of each range bin's static echo."""


def _pulse(echoes: ComplexArray) -> tuple[float, float]:
    """Its width σ, in bins, and the angle by which the receiver turns it from bin to bin.

    The correlation of exp(−x²/2σ²) is exp(−lag²/4σ²). White noise adds only at lag 0.
    """
    flat = echoes.reshape(-1, echoes.shape[-1])
    sums = [np.vdot(flat[:, : flat.shape[1] - lag], flat[:, lag:]) for lag in range(3)]
    zero, one, two = np.abs(sums).tolist()
    pairs = [(1, zero, one)] + [(3, one, two)] * (two > _SIGNIFICANT * zero / flat.size**0.5)
    squares = [lags / 4 / math.log(high / low) for lags, high, low in pairs if high > low > 0]
    width = max([_LEAST_WIDTH**2, *squares]) ** 0.5
    return min(width, max(flat.shape[1] / 12, _LEAST_WIDTH)), float(np.angle(sums[1]))


def _block_length(echoes: ComplexArray, scans: int, cell: int) -> int:
    """The longest over half of which the echoes stay in their range cells."""
    power = echoes.real**2 + echoes.imag**2
    excess = power / (power.mean(axis=2, keepdims=True) + 1e-30) - 1
    # Noise has an excess of variance 1, and a fluctuating echo twice its own square.
    standing = (np.mean(excess**2) - 1) / 2 - _SIGNIFICANT / _STAYED / (excess.size / cell) ** 0.5
    for block in _BLOCKS[:-1]:
        half = block // 2
        if scans >= _LEAST_BLOCKS * half and (
            np.mean(excess[:, :-half] * excess[:, half:]) >= _STAYED * standing
        ):
            return block
    return _BLOCKS[-1]


class FilterBank:
    """Hann-windowed blocks, a quarter of their length apart. The noise powers of blocks that are
    `half` apart correlate by only 1/36, so those count as independent."""

    def __init__(self, profiles: Profiles) -> None:
        self.profiles = profiles
        iq, scans = profiles.iq, len(profiles.time)
        check_bins(len(profiles.range))
        if scans < 2:
            raise InputError(
                "one scan cannot tell static echoes from moving ones, nor make a track"
            )
        self.period = float(np.median(np.diff(profiles.time)))
        self.mean: ComplexArray = iq.mean(axis=0)
        # Single precision then holds a recording in any unit.
        parts = iq.ravel("K").view(np.float64)
        largest = max(parts.max(), -parts.min())
        self.gain = 1 / max(float(largest), 1e-300)
        length = min(_PROBE_SCANS, scans)
        starts = np.linspace(0, scans - length, min(_PROBES, scans // length)).astype(np.int64)
        probes = self._single(iq[starts[:, None] + np.arange(length)] - self.mean)
        self.width, self.ramp = _pulse(probes)
        self.cell = round(2 * self.width)
        # At an edge, a wide pulse may be the flank of something outside. At zero range it is the
        # transmitter's leakage.
        index, distance = np.arange(iq.shape[1]), profiles.range
        self.is_searched: BoolArray = (np.minimum(index, index[::-1]) >= int(self.width)) & (
            np.abs(distance) > _LEAKAGE * self.width * np.gradient(distance)
        )
        self.block = _block_length(probes, scans, self.cell)
        self.hop, self.half = max(self.block // 4, 1), max(self.block // 2, 1)
        self.apart = self.half // self.hop
        self.count = (scans - self.block) // self.hop + 1
        window = np.cos(np.pi * (np.arange(self.block) - self.block // 2) / self.block) ** 2
        self.window: RealArray = window / window.sum()
        self.looks = float(np.sum(window**2) ** 2 / np.sum(window**4))
        """The independent samples in the power summed over all Dopplers."""
        # At least a block, so that the median leaves little noise behind. A recording that has no
        # room for it to run in is one segment.
        segment = max(BACKGROUND_SECONDS / _SEGMENTS / self.period, _BLOCKS[0])
        self._segment = int(segment) if _SEGMENTS * segment <= scans else scans

    def blank_picture(self) -> RangeTime:
        middles = self.hop * np.arange(self.count) + self.block // 2
        return RangeTime(self.profiles.time[middles], self.profiles.range)

    def _single(self, samples: ComplexArray) -> Samples:
        single = np.empty(samples.shape, np.complex64)
        return np.multiply(samples, self.gain, out=single, casting="same_kind")

    def spectra(self, at_a_time: int, picture: RangeTime | None = None) -> Iterator[Spectra]:
        """The static echoes are a running median, which a target that passes, comes or leaves
        does not pull as it would a mean. `picture` is filled in on the way."""
        iq, segment = self.profiles.iq, self._segment
        segments = len(iq) // segment

        @lru_cache(2 * _SEGMENTS)
        def mean_of(index: int) -> Samples:
            return self._single(iq[index * segment : (index + 1) * segment].mean(axis=0))

        @lru_cache(1)
        def median_from(first: int) -> Samples:
            means = np.stack([*map(mean_of, range(first, min(first + _SEGMENTS, segments)))], -1)
            real, imaginary = (
                np.sort(part)[:, part.shape[1] // 2] for part in (means.real, means.imag)
            )
            return np.asarray(real + 1j * imaginary)

        window = self.window.astype(np.float32)[:, None]
        leak = np.fft.fft(self.window).astype(np.complex64)
        step = min(max(_CELLS_IN_CACHE // (self.block * iq.shape[1]), 1), at_a_time)
        for begin in range(0, self.count, at_a_time):
            starts = self.hop * np.arange(begin, min(begin + at_a_time, self.count))
            middle = starts + self.block // 2
            firsts = (middle // segment - _SEGMENTS // 2).clip(0, max(segments - _SEGMENTS, 0))
            static = np.stack([*map(median_from, firsts.tolist())])
            parts = self._single(iq[starts[0] : starts[-1] + self.block]).view(np.float32)
            blocks = sliding_window_view(parts, self.block, axis=0)[:: self.hop].swapaxes(1, 2)
            power = np.empty((len(starts), self.block, iq.shape[1]), np.float32)
            for part in map(
                slice, range(0, len(starts), step), range(step, 2 * at_a_time + 1, step)
            ):
                windowed = np.multiply(blocks[part], window, order="C").view(np.complex64)
                spectrum = scipy.fft.fft(windowed, axis=1, overwrite_x=True)
                for row in {0, 1 % self.block, self.block - 1}:
                    spectrum[:, row] -= leak[row] * static[part]
                squares = np.square(spectrum.view(np.float32), out=spectrum.view(np.float32))
                np.add(squares[..., ::2], squares[..., 1::2], out=power[part])
            static_power = np.mean(np.abs(static) ** 2, axis=0)
            if picture is not None:
                picture.add(begin, power)
                picture.add_static(static_power)
            yield Spectra(middle, power, static_power)
