"""The peaks of range-Doppler maps, and the constant-false-alarm-rate (CFAR) level about each."""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv, gammainc, gammaincc, gammainccinv, gammaincinv

from fatrack._arrays import BoolArray, IntArray, RealArray
from fatrack._native import core
from fatrack.errors import InputError

Maps: TypeAlias = NDArray[np.float32]
"""In order of time, each of Doppler bins × range bins."""

# A Hann window's main lobe ends two bins from its peak, and the noise powers of cells two bins
# apart correlate by only 1/36.
LOBE, STRIDE = 2, 2
_LEAST_CELLS = 4
LEAST_BINS = 3
# Single precision leaves errors of up to this share of the strongest echo's power.
ROUNDING = 1e-12


class Peaks(NamedTuple):
    map: IntArray
    doppler: IntArray
    range: IntArray
    range_level: RealArray
    """The mean power of the noise in one look, as the cells along range show it; else 0."""
    doppler_level: RealArray

    @property
    def cells(self) -> tuple[IntArray, IntArray, IntArray]:
        return self.map, self.doppler, self.range

    def chosen(self, which: BoolArray) -> "Peaks":
        return Peaks._make(column[which] for column in self)


def check_bins(bins: int) -> None:
    if bins < LEAST_BINS:
        raise InputError(
            f"there are {bins} range bin(s), too few to find targets in; for the vibration in one, "
            "run fatrack spectrum"
        )


@lru_cache
def _typical_median(cells: int, looks: float) -> float:
    """The median of the cells' lower middle value, where each is a sum of unit exponentials."""
    rank = (cells + 1) // 2
    return float(gammaincinv(looks, float(betaincinv(rank, cells - rank + 1, 0.5))))


@lru_cache
def threshold_factor(arms: tuple[int, ...], looks: float, false_alarm: float) -> float:
    """α such that noise exceeds α times the greatest of the arms' levels with this probability.

    With F the distribution of that level, and Q a cell's chance to exceed, it is ∫ Q(αz) dF(z).
    Without arms, the level is taken to be exact.
    """
    if not arms:
        return float(gammainccinv(looks, false_alarm))
    edges = np.geomspace(1e-9, 30, 3000, dtype=np.float64)
    below = np.ones_like(edges)
    for cells in arms:
        rank = (cells + 1) // 2
        share = gammainc(looks, edges * _typical_median(cells, looks))
        below *= betainc(rank, cells - rank + 1, share)
    level, weight = np.sqrt(edges[1:] * edges[:-1]), np.diff(below)

    def excess(log_factor: float) -> float:
        return float(weight @ gammaincc(looks, np.exp(log_factor) * level) - false_alarm)

    return float(np.exp(brentq(excess, -10, 40, xtol=1e-4)))


def _along_range(bins: int, guard: int, cells: int, stride: int) -> IntArray:
    """From each bin to the nearest cells beyond its guard. Near an edge they lie to one side."""
    steps = guard + 1 + stride * np.arange(cells)
    offsets = np.column_stack([-steps, steps]).ravel()
    around = np.arange(bins)[:, None] + offsets
    outside = (around < 0) | (around >= bins)
    return np.asarray(offsets[np.argsort(outside, axis=1, kind="stable")[:, :cells]])


class Cfar:
    """Each cell is the power of `looks` independent samples. Its level is a median along range,
    of `reference` cells on each side, `stride` bins apart and beyond `guard`; and one along
    Doppler. An arm that has no room is left out.

    Other targets in under half of an arm do not raise it, but a ridge along its axis does.
    """

    def __init__(
        self, shape: tuple[int, int], looks: float, reference: int, guard: int, stride: int
    ) -> None:
        """A `shape` of one row has no Doppler arm, whatever the maps have."""
        rows, bins = shape
        self._looks = looks
        cells = min(2 * reference, (bins - 2 * guard - 1) // stride)
        steps = np.arange(LOBE + 1, rows // 2, STRIDE)[:reference]
        arms = (
            _along_range(bins, guard, max(cells, 0), stride),
            np.tile(bins * np.r_[-steps, steps], (bins, 1)),
        )
        self._arms = [arm if arm.shape[1] >= _LEAST_CELLS else None for arm in arms]
        self.counts = tuple(arm.shape[1] for arm in self._arms if arm is not None)
        self.is_roomy = cells == 2 * reference

    def factor(self, false_alarm: float) -> float:
        """Of the greater level."""
        return threshold_factor(self.counts, self._looks, false_alarm)

    def peaks(
        self, power: Maps, candidates: BoolArray, guard: int, levelled: Maps | None = None
    ) -> Peaks:
        """The candidates that are highest within `guard` range bins and one Doppler bin.

        The levels are those of `levelled`, if it is given: the power over a noise floor.
        """
        cells = core.local_maxima(power, candidates, guard)
        along, across = (
            np.zeros(len(cells))
            if arm is None
            else core.reference_medians(power if levelled is None else levelled, cells, arm)
            / _typical_median(arm.shape[1], self._looks)
            for arm in self._arms
        )
        return Peaks(cells[:, 0], cells[:, 1], cells[:, 2], along, across)


def vertex(low: RealArray, top: RealArray, high: RealArray) -> RealArray:
    """A peak's offset from its bin, from three logarithms. It is exact for a Gaussian pulse."""
    return np.asarray((low - high) / (2 * np.minimum(low + high - 2 * top, -1e-12)))
