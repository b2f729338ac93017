"""An ordered-statistic constant-false-alarm-rate threshold along range."""

import numpy as np
from scipy.optimize import brentq

from fatrack._arrays import IntArray, RealArray

_CELLS_AT_A_TIME = 200_000


def threshold_factor(cells: int, rank: int, false_alarm: float) -> float:
    """α such that complex Gaussian noise exceeds α times the rank-th lowest of `cells` powers with
    this probability: P = Π (cells − i) / (cells − i + α), for i below rank (Rohling)."""
    counts = cells - np.arange(rank)

    def excess(log_factor: float) -> float:
        return float(np.log1p(np.exp(log_factor) / counts).sum() + np.log(false_alarm))

    return float(np.exp(brentq(excess, -50, 100)))


def reference_cells(bins: int, guard: int, cells: int, stride: int) -> IntArray:
    """For each bin, the nearest cells beyond its guard. Near an edge they lie to one side."""
    steps = guard + 1 + stride * np.arange(cells)
    around = np.arange(bins)[:, None] + np.column_stack([-steps, steps]).ravel()
    outside = (around < 0) | (around >= bins)
    return np.take_along_axis(around, np.argsort(outside, axis=1, kind="stable")[:, :cells], axis=1)


def thresholds(
    power: RealArray, false_alarm: float, guard: int, reference: int, stride: int
) -> RealArray:
    """The median is used, so other targets and multipath in half the cells do not raise it.

    Reference cells are `stride` bins apart, where there is room, so that their noise is
    independent.
    """
    bins = power.shape[1]
    room = bins - 2 * guard - 1
    stride = max(1, min(stride, room // (2 * reference)))
    cells = min(2 * reference, room)
    rank = cells // 2
    around = reference_cells(bins, guard, cells, stride)
    level = np.empty_like(power)
    step = max(1, _CELLS_AT_A_TIME // bins)
    for start in range(0, len(power), step):
        block = power[start : start + step][:, around]
        level[start : start + step] = np.partition(block, rank - 1, axis=2)[:, :, rank - 1]
    return threshold_factor(cells, rank, false_alarm) * level
