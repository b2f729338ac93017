"""A recording's power over time and range, thinned to the size of a picture."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fatrack._arrays import IntArray, RealArray

_MOST_TIMES, _MOST_RANGES = 1200, 360
# The shades run from the noise to the strongest echoes, a few cells of which may saturate.
_NOISE, _STRONGEST = 0.3, 0.998
# In dB. Over fewer, noise alone would fill the scale; over more, rounding would show.
_LEAST_SPAN, _MOST_SPAN = 12, 50
# In columns: the shortest that has room for two blank ones.
_PAUSE = 3


class Levels(NamedTuple):
    """In dB over the faintest level that is worth a shade."""

    time: RealArray
    moving: RealArray
    """A row for each range, and a column for each time."""
    static: RealArray
    span: float
    """The darkest shade's."""


def _middles(values: RealArray, step: int) -> RealArray:
    starts = np.arange(0, len(values), step)
    sizes = np.diff(starts, append=len(values))
    return np.asarray((values[starts + (sizes - 1) // 2] + values[starts + sizes // 2]) / 2)


class RangeTime:
    """Each cell holds the greatest power that fell in it, so no brief or narrow echo is lost."""

    def __init__(self, time: RealArray, distance: RealArray) -> None:
        self._scans = math.ceil(len(time) / _MOST_TIMES)
        self._bins = math.ceil(len(distance) / _MOST_RANGES)
        self.time, self.range = _middles(time, self._scans), _middles(distance, self._bins)
        self.moving = np.zeros((len(self.time), len(self.range)), np.float32)
        self.static = np.zeros(len(self.range))

    def _thinned(self, power: NDArray[np.floating]) -> NDArray[np.floating]:
        return np.maximum.reduceat(power, np.arange(0, power.shape[-1], self._bins), axis=-1)

    def add(self, first: int, power: NDArray[np.float32]) -> None:
        """Maps of Doppler × range, for the times from number `first` on."""
        rows: IntArray = (first + np.arange(len(power))) // self._scans
        starts = np.flatnonzero(np.diff(rows, prepend=-1))
        own = self.moving[rows[0] : rows[-1] + 1]
        np.maximum(own, self._thinned(np.maximum.reduceat(power.max(axis=1), starts)), out=own)

    def add_static(self, power: NDArray[np.floating]) -> None:
        np.maximum(self.static, self._thinned(power), out=self.static)

    def levels(self) -> Levels:
        moving, static = (10 * np.log10(p + 1e-37, dtype=float) for p in (self.moving, self.static))
        noise, top = np.quantile(moving, [_NOISE, _STRONGEST]).tolist()
        floor = max(noise, top - _MOST_SPAN)
        span = max(top - floor, _LEAST_SPAN)
        # A blank column at each end of a pause keeps the echoes from being drawn across it.
        gaps = np.diff(self.time)
        step = np.median(gaps) if len(gaps) else 0
        before = np.repeat(np.flatnonzero(gaps > _PAUSE * step), 2)
        is_end = np.arange(len(before)) % 2
        time = np.insert(
            self.time, before + 1, self.time[before + is_end] + step * (1 - 2 * is_end)
        )
        moving = np.insert((moving - floor).clip(0, span), before + 1, 0, axis=0)
        return Levels(time, moving.T, np.maximum(static - floor, 0), span)
