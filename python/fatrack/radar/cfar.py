"""The peaks of a range-Doppler map that pass a constant-false-alarm-rate threshold."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv, gammainc, gammaincc, gammainccinv, gammaincinv

from fatrack._arrays import IntArray, RealArray
from fatrack.detection.cfar import reference_cells
from fatrack.errors import InputError
from fatrack.radar.transform import NEIGHBOURS

# A Hann window's main lobe ends two bins from its peak, and the noise powers of cells two bins
# apart correlate by only 1/36.
_LOBE, _STRIDE = 2, 2
_LEAST_CELLS = 4
# A receiver's offset fills these bins, and at the far end the spectrum wraps round to them.
_EDGE = 2
# Cells are looked at if the map's quietest noise would reach them this much more often than asked.
_SCREEN = 100


class Peaks(NamedTuple):
    doppler: IntArray
    range: IntArray
    noise: RealArray
    """The mean power of the noise about each, in one channel."""


def _typical_median(cells: int, channels: int) -> float:
    """The median of the cells' lower middle value, where each is a sum of unit exponentials."""
    rank = (cells + 1) // 2
    return float(gammaincinv(channels, betaincinv(rank, cells - rank + 1, 0.5)))


def _factor(arms: list[int], channels: int, false_alarm: float) -> float:
    """α such that noise exceeds α times the greatest of the arms' levels with this probability.

    With F the distribution of that level, and Q a cell's chance to exceed, it is ∫ Q(αz) dF(z).
    """
    edges = np.geomspace(1e-9, 30, 8000)
    below = np.ones_like(edges)
    for cells in arms:
        rank = (cells + 1) // 2
        share = gammainc(channels, edges * _typical_median(cells, channels))
        below *= betainc(rank, cells - rank + 1, share)
    level, weight = np.sqrt(edges[1:] * edges[:-1]), np.diff(below)

    def excess(log_factor: float) -> float:
        return float(weight @ gammaincc(channels, np.exp(log_factor) * level) - false_alarm)

    return float(np.exp(brentq(excess, -10, 40, xtol=1e-4)))


class Cfar:
    """The noise level is the greater of two medians: of cells along range, and along Doppler.

    Other targets in under half of an arm do not raise it, but a ridge along either axis does.
    """

    def __init__(
        self, shape: tuple[int, int], last: int, channels: int, false_alarm: float, reference: int
    ) -> None:
        loops, bins = self._shape = shape
        self._channels = channels
        self._searched = slice(_EDGE, min(last + 1, bins - _EDGE))
        if last < _EDGE:
            raise InputError(f"max_range ends within the first {_EDGE} bins; raise it")
        cells = min(2 * reference, (bins - 2 * _LOBE - 1) // _STRIDE)
        self._along_range = reference_cells(bins, _LOBE, cells, _STRIDE)
        steps = np.arange(_LOBE + 1, loops // 2, _STRIDE)[:reference]
        self._along_doppler = np.r_[-steps, steps] if 2 * len(steps) >= _LEAST_CELLS else steps[:0]
        arms = [count for count in (cells, len(self._along_doppler)) if count]
        self._medians = [_typical_median(count, channels) for count in arms]
        self._factor = _factor(arms, channels, false_alarm)
        self._screen = gammainccinv(channels, min(_SCREEN * false_alarm, 0.9)) / channels
        self._around = (NEIGHBOURS[:, None] * bins + NEIGHBOURS).ravel()
        self._mean = np.full(loops, 1 / loops, np.float32)

    def peaks(self, power: NDArray[np.float32], least_noise: float) -> Peaks:
        bins = self._shape[1]
        columns = (self._mean @ power)[self._searched]
        quiet = np.partition(columns, len(columns) // 10)[len(columns) // 10]
        flat = power.ravel()
        cell = np.flatnonzero(flat > np.float32(self._screen * max(quiet, least_noise)))
        if not len(cell):
            return Peaks(cell, cell, np.empty(0))
        column = cell % bins
        is_peak = flat.take(cell[:, None] + self._around, mode="wrap").max(axis=1) <= flat[cell]
        is_peak &= (column >= self._searched.start) & (column < self._searched.stop)
        cell, column = cell[is_peak], column[is_peak]
        arms = (
            (cell - column)[:, None] + self._along_range[column],
            cell[:, None] + bins * self._along_doppler,
        )
        noise = np.full(len(cell), least_noise)
        for arm, typical in zip(arms, self._medians, strict=False):
            median = np.sort(flat.take(arm, mode="wrap"))[:, (arm.shape[1] - 1) // 2]
            noise = np.maximum(noise, median / typical)
        passes = flat[cell] > self._factor * noise
        return Peaks(cell[passes] // bins, column[passes], noise[passes])
