"""What the pictures of a capture need, gathered frame by frame in bounded memory."""

import math

import numpy as np
from numpy.typing import NDArray

from fatrack._arrays import RealArray
from fatrack.formats.capture import Capture

_MOST_TIMES = 1000


class PowerMaps:
    """The greatest power at each time and range, and at each Doppler and range."""

    def __init__(self, capture: Capture) -> None:
        radar = capture.radar
        self._step = math.ceil(len(capture) / _MOST_TIMES)
        starts = np.arange(0, len(capture), self._step) + (self._step - 1) / 2
        self.time: RealArray = starts * radar.frame_period + radar.delay
        self.range: RealArray = np.arange(radar.bins) * radar.bin_size - radar.range_bias
        fold = radar.max_range_rate
        self.doppler = np.fft.fftshift(np.fft.fftfreq(radar.loops)) * (2 * fold if fold else 1)
        """In m/s, or in turns from chirp to chirp if their period is not known."""
        self.range_time = np.zeros((len(starts), radar.bins), np.float32)
        self._range_doppler = np.zeros((radar.loops, radar.bins), np.float32)

    def add(self, frame: int, power: NDArray[np.float32]) -> None:
        row = self.range_time[frame // self._step]
        np.maximum(row, power.max(axis=0), out=row)
        np.maximum(self._range_doppler, power, out=self._range_doppler)

    @property
    def range_doppler(self) -> NDArray[np.float32]:
        return np.fft.fftshift(self._range_doppler, axes=0)
