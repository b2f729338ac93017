"""Integration across maps: where a target is likely, given every path that leads there."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.special import digamma

from fatrack._arrays import BoolArray, IntArray, RealArray
from fatrack._native import core
from fatrack.signal.cfar import Maps

# The chance of a new target in a resolution cell and map. Noise then gives a path at most as often
# (Shiryaev and Roberts).
BIRTH = 1e-6
# A target's SNR in one map is drawn anew from these. Below the first, no path stands out within
# a target's life; above the last, one map suffices.
_SNRS = np.array([1.0, 2.0, 4.0, 12.0])
# Beyond this many nats a ratio hardly grows. One map alone then makes no path, so that a burst of
# interference does not pass for a target that fades. Simulated bursts start tracks from 7 on.
_CERTAIN = 6.0
# In resolution cells: twice as far as a target moves from map to map, so that none of its odds
# escape to become a second one.
_REACH = 4
# The noise floor is a median over this many resolution cells on each side.
_FLOOR_CELLS = 8
# Nearly all of a target's probability is in cells that have more than this.
_LEAST_PROBABILITY = 1e-3
# Noise alone seldom takes a median of a dozen cells past this many times the floor.
CLUTTERED = 2.0
# A float's leading bits are a logarithmic scale, with 32 steps to the octave.
_DROPPED_BITS = 18


def log_mean(power: Maps) -> RealArray:
    """For each range bin, over time and Doppler. A coherent echo fills few of those cells."""
    return np.asarray(np.log(power + np.float32(1e-37)).mean(axis=(0, 1)), np.float64)


def own_level(logs: RealArray, looks: float) -> RealArray:
    """The mean power of the noise that has this `log_mean`."""
    return np.asarray(np.exp(logs - digamma(looks)) * looks)


def noise_floor(own: RealArray, cell: int) -> RealArray:
    """A running median keeps the slopes and steps of a receiver's gain, but not a target's bump."""
    return np.asarray(median_filter(own, 2 * _FLOOR_CELLS * cell + 1, mode="nearest"))


@lru_cache
def _ratio_table(looks: float) -> NDArray[np.float32]:
    """The mean over s of exp(n·x·s / (1 + s)) / (1 + s)ⁿ, for a mean power x in n looks.

    Summing n looks gains √n, so the SNRs s of one look are that much lower.
    """
    leading = np.arange(np.float32(1e9).view(np.int32) >> _DROPPED_BITS, dtype=np.int32)
    power = ((2 * leading + 1) << (_DROPPED_BITS - 1)).view(np.float32)
    snr = _SNRS[:, None] / looks**0.5
    nats = looks * (power * snr / (1 + snr) - np.log1p(snr))
    ratio = np.exp(nats.clip(-30, _CERTAIN)) * (1 + np.log(np.maximum(nats / _CERTAIN, 1)))
    return np.asarray(ratio.mean(axis=0), np.float32)


def likelihood_ratios(levelled: Maps, looks: float, looks_in_all: float) -> Maps:
    """Of a target to noise, from the power over the floor. A last row is added for an echo that
    fills all Dopplers, whose sum has `looks_in_all`."""
    count, rows, bins = levelled.shape
    ratios = np.empty((count, rows + 1, bins), np.float32)
    ratios[:, :-1] = _looked_up(levelled, looks)
    ratios[:, -1] = _looked_up(levelled.mean(axis=1), looks_in_all)
    return ratios


def _looked_up(power: Maps, looks: float) -> Maps:
    return _ratio_table(looks).take(power.view(np.int32) >> _DROPPED_BITS, mode="clip")


class Evidence(NamedTuple):
    probability: Maps
    """That the neighbourhood's target is in each cell of the `likelihood_ratios`."""
    is_occupied: BoolArray
    """For each map and range bin: whether its neighbourhood more likely has a target than not."""
    reach: int

    @property
    def is_likely(self) -> BoolArray:
        return (self.probability > _LEAST_PROBABILITY) & self.is_occupied[:, None]

    def likeliest(
        self, maps: IntArray, rows: IntArray, bins: IntArray, apart: int = 1
    ) -> BoolArray:
        """Which of these peaks is the one of its neighbourhood, if that is occupied. The evidence
        may be that of every `apart`-th map."""
        own = self.probability[maps // apart, rows, bins]
        count, width = self.is_occupied.shape
        best = greatest_near(maps, bins, own, (apart * count, width), self.reach)
        is_likely = (own > _LEAST_PROBABILITY) & self.is_occupied[maps // apart, bins]
        return np.asarray(is_likely & (own == best))


def greatest_near(
    maps: IntArray, bins: IntArray, values: np.ndarray, shape: tuple[int, int], reach: int
) -> np.ndarray:
    """For each peak, the greatest value of any in its map within `reach` range bins."""
    grid = np.zeros((shape[0], shape[1] + 2 * reach), values.dtype)
    np.maximum.at(grid, (maps, bins + reach), values)
    return np.asarray(grid[maps, bins + np.arange(2 * reach + 1)[:, None]].max(axis=0))


class Paths:
    """Carries the odds from one call to the next. `cell` is the bins in a resolution cell."""

    def __init__(self, cell: int) -> None:
        self._cell = cell
        self._odds: Maps | None = None

    def follow(self, ratios: Maps, count: int) -> Evidence:
        """For the first `count` maps. The rest look ahead, and must come again."""
        reach = _REACH * self._cell
        probability, presence, self._odds = core.follow_paths(
            ratios, count, self._odds, self._cell, reach, BIRTH
        )
        return Evidence(probability, presence > 0.5, reach)
