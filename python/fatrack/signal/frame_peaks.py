"""The peaks of each frame's range-Doppler map that count as echoes."""

import numpy as np

from fatrack._arrays import BoolArray, IntArray, RealArray
from fatrack.data.radar import Radar
from fatrack.errors import InputError
from fatrack.signal.cfar import LOBE, ROUNDING, STRIDE, Cfar, Maps, threshold_factor
from fatrack.signal.paths import (
    CLUTTERED,
    Evidence,
    Paths,
    likelihood_ratios,
    log_mean,
    noise_floor,
    own_level,
)

# A receiver's offset fills these bins, and at the far end the spectrum wraps round to them.
EDGE = 2
# Cells are looked at if the map's quietest noise would reach them this much more often than asked.
_SCREEN = 100
# The floor is a mean over about this many cells of each range bin, which gives it to 4%.
_FLOOR_CELLS = 1000
# Of the samples under a Hann window, this share are independent in their summed power.
_INDEPENDENT = 18 / 35


class FramePeaks:
    """A live frame cannot wait for later ones, so its paths come from the past alone."""

    def __init__(
        self, radar: Radar, false_alarm: float, reference: int, *, follows_paths: bool
    ) -> None:
        bins, self._looks = radar.bins, radar.channels
        last = bins if radar.max_range is None else int(radar.max_range / radar.bin_size)
        if last < EDGE:
            raise InputError(f"max_range ends within the first {EDGE} bins; raise it")
        self._is_searched = np.zeros(bins, bool)
        self._is_searched[EDGE : min(last + 1, bins - EDGE)] = True
        self._cfar = Cfar((radar.loops, bins), self._looks, reference, LOBE, STRIDE)
        self._factor = self._cfar.factor(false_alarm)
        screen = threshold_factor((), self._looks, min(_SCREEN * false_alarm, 0.9))
        self._screen = screen / self._looks
        self._mean = np.full(radar.loops, 1 / radar.loops, np.float32)
        self._paths = Paths(STRIDE) if follows_paths else None
        self._logs, self._floor, self._frames = np.zeros(bins), np.zeros(bins), 0

    def find(self, power: Maps, removed: float) -> tuple[IntArray, IntArray, RealArray, BoolArray]:
        """The Doppler and range bins, the noise in one channel, and which are under the threshold.

        `removed` is the power of the static echoes that were taken out of the map.
        """
        columns = np.sort((self._mean @ power)[self._is_searched])
        quiet, loud = float(columns[len(columns) // 10]), float(columns[-1])
        least_noise = ROUNDING * max(removed, loud * len(power)) + 1e-37
        maps = power[None]
        candidates = maps > self._screen * max(quiet, least_noise)
        evidence = self._follow(maps, least_noise)
        if evidence is not None:
            candidates |= evidence.is_likely[:, :-1]
        peaks = self._cfar.peaks(maps, candidates & self._is_searched, 1)
        noise = np.maximum(np.maximum(peaks.range_level, peaks.doppler_level), least_noise)
        is_kept = is_high = maps[peaks.cells] > self._factor * noise
        if evidence is not None:
            is_quiet = self._looks * noise < CLUTTERED * self._floor[peaks.range]
            is_kept = is_high | (is_quiet & evidence.likeliest(*peaks.cells))
        return peaks.doppler[is_kept], peaks.range[is_kept], noise[is_kept], ~is_high[is_kept]

    def _follow(self, maps: Maps, least_noise: float) -> Evidence | None:
        if self._paths is None:
            return None
        looks, rows = self._looks, maps.shape[1]
        self._frames += 1
        self._logs += (log_mean(maps) - self._logs) * min(
            1, max(1 / self._frames, rows / _FLOOR_CELLS)
        )
        self._floor = noise_floor(own_level(self._logs, looks), STRIDE) + looks * least_noise
        levelled = maps * (1 / self._floor).astype(np.float32)
        in_all = looks * max(_INDEPENDENT * rows, 1)
        return self._paths.follow(likelihood_ratios(levelled, looks, in_all), 1)
