"""What is gathered from a capture's maps of power, frame by frame in bounded memory."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from fatrack._arrays import RealArray
from fatrack.data.radar import Radar
from fatrack.data.range_time import RangeTime
from fatrack.formats.capture import Capture

_FRAMES_JUDGED = 64
# As many range bins as give the detector its level of clutter.
_BINS_JUDGED = 21


def _ranges(radar: Radar) -> RealArray:
    return np.asarray(np.arange(radar.bins) * radar.bin_size - radar.range_bias)


def blank_picture(capture: Capture) -> RangeTime:
    radar = capture.radar
    return RangeTime(np.arange(len(capture)) * radar.frame_period + radar.delay, _ranges(radar))


class PowerMaps:
    """The greatest power at each time and range, and at each Doppler and range."""

    def __init__(self, capture: Capture) -> None:
        radar = capture.radar
        self.range = _ranges(radar)
        fold = radar.max_range_rate
        self.doppler = np.fft.fftshift(np.fft.fftfreq(radar.loops)) * (2 * fold if fold else 1)
        """In m/s, or in turns from chirp to chirp if their period is not known."""
        self.range_time = blank_picture(capture)
        self._range_doppler = np.zeros((radar.loops, radar.bins), np.float32)

    def add(self, frame: int, power: NDArray[np.float32]) -> None:
        self.range_time.add(frame, power[None])
        np.maximum(self._range_doppler, power, out=self._range_doppler)

    @property
    def range_doppler(self) -> NDArray[np.float32]:
        return np.fft.fftshift(self._range_doppler, axes=0)


class Reverberation:
    """Diffuse multipath over the noise, which is that of the quieter Dopplers at each range."""

    def __init__(self, capture: Capture) -> None:
        self._radar, self._step = capture.radar, math.ceil(len(capture) / _FRAMES_JUDGED)
        # A geometric mean, which someone who passes hardly raises.
        self._logs, self._count = np.zeros((capture.radar.loops, capture.radar.bins)), 0

    def add(self, frame: int, power: NDArray[np.float32]) -> None:
        if not frame % self._step:
            self._logs += np.log(power + 1e-30)
            self._count += 1

    def at(self, ranges: RealArray) -> RealArray:
        loud, quiet = self._logs.max(axis=0), np.quantile(self._logs, 0.25, axis=0, method="lower")
        logs = median_filter((loud - quiet) / max(self._count, 1), _BINS_JUDGED, mode="reflect")
        places = (ranges + self._radar.range_bias) / self._radar.bin_size
        return np.exp(np.interp(places, np.arange(len(logs)), logs))
