"""The peaks of a range-Doppler map that pass a constant-false-alarm-rate threshold."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv, gammainc, gammaincc, gammainccinv, gammaincinv

from fatrack._arrays import IntArray, RealArray
from fatrack.errors import InputError
from fatrack.signal.cfar import reference_cells
from fatrack.signal.transform import NEIGHBOURS

# A Hann window's main lobe ends two bins from its peak, and the noise powers of cells two bins
# apart correlate by only 1/36.
_LOBE, _STRIDE = 2, 2
_LEAST_CELLS = 4
# A receiver's offset fills these bins, and at the far end the spectrum wraps round to them.
_EDGE = 2
# Cells are looked at if the map's quietest noise would reach them this much more often than asked.
_SCREEN = 100
# Single precision leaves errors of up to this share of the strongest echo's power.
_ROUNDING = 1e-12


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
    edges = np.geomspace(1e-9, 30, 3000)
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
        loops, bins = shape
        if last < _EDGE:
            raise InputError(f"max_range ends within the first {_EDGE} bins; raise it")
        self._searched = slice(_EDGE, min(last + 1, bins - _EDGE))
        self._is_searched = np.zeros(bins, bool)
        self._is_searched[self._searched] = True
        cells = min(2 * reference, (bins - 2 * _LOBE - 1) // _STRIDE)
        along_range = reference_cells(bins, _LOBE, cells, _STRIDE) - np.arange(bins)[:, None]
        steps = np.arange(_LOBE + 1, loops // 2, _STRIDE)[:reference]
        steps = np.r_[-steps, steps] if 2 * len(steps) >= _LEAST_CELLS else steps[:0]
        # For each range bin, as offsets in the flattened map.
        self._reference = np.hstack([along_range, np.tile(bins * steps, (bins, 1))])
        self._around = (NEIGHBOURS[:, None] * bins + NEIGHBOURS).reshape(-1, 1)
        counts = [count for count in (cells, len(steps)) if count]
        self._arms = [
            (slice(start, start + count), _typical_median(count, channels))
            for start, count in zip((0, cells), counts, strict=False)
        ]
        self._factor = _factor(counts, channels, false_alarm)
        self._screen = float(gammainccinv(channels, min(_SCREEN * false_alarm, 0.9))) / channels
        self._mean = np.full(loops, 1 / loops, np.float32)

    def peaks(self, power: NDArray[np.float32], removed: float) -> Peaks:
        """`removed` is the power of the static echoes that were taken out of the map."""
        columns = (self._mean @ power)[self._searched]
        columns.sort()
        quiet, loud = float(columns[len(columns) // 10]), float(columns[-1])
        least_noise = _ROUNDING * max(removed, loud * len(power)) + 1e-37
        flat = power.ravel()
        (cell,) = (flat > self._screen * max(quiet, least_noise)).nonzero()
        value = flat[cell]
        row, column = np.divmod(cell, power.shape[1])
        is_peak = flat.take(cell + self._around, mode="wrap").max(axis=0) <= value
        (kept,) = (is_peak & self._is_searched[column]).nonzero()
        around = flat.take(cell[kept, None] + self._reference[column[kept]], mode="wrap")
        noise = np.float64(least_noise)
        for arm, typical in self._arms:
            cells = around[:, arm]
            cells.sort()
            noise = np.maximum(noise, cells[:, (cells.shape[1] - 1) // 2] / typical)
        passes = value[kept] > self._factor * noise
        kept = kept[passes]
        return Peaks(row[kept], column[kept], np.asarray(noise)[passes])
