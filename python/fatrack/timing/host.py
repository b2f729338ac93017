"""Evenly spaced samples that a host stamped as they reached it: late, and perhaps in bursts."""

from typing import NamedTuple

import numpy as np

from fatrack._arrays import IntArray, RealArray

# Among this many samples in a row, one is taken to have arrived promptly.
_SPAN = 32
_LEAST_SPAN = 4


class Grid(NamedTuple):
    places: IntArray
    period: float
    jitter: float
    """The furthest that a stamp lies from its place, in seconds."""


def grid_behind(stamps: RealArray, given_period: float | None) -> Grid | None:
    """None if no steady clock explains the stamps, which are sorted.

    A delay passes, and a loss lasts: samples were lost where even the promptest of the following
    stamps is whole periods later than the promptest of those before.
    """
    span = min(_SPAN, len(stamps) // 4)
    if span < _LEAST_SPAN:
        return None
    # Over unequal runs, since bursts would make equal ones too long or too short alike.
    runs = [(stamps[run:] - stamps[:-run]) / run for run in range(span, 2 * span, 3)]
    period = given_period or float(np.median(np.concatenate(runs)))
    for _ in range(2):
        if not 0 < np.ptp(stamps) < period * 1e15:
            return None
        places = _places(stamps / period, span)
        slope, start = np.polyfit(places, stamps - stamps[0], 1)
        period = given_period or float(slope)
    jitter = float(np.abs(stamps - stamps[0] - start - slope * places).max())
    return Grid(places, period, jitter) if jitter < span * period else None


def _places(periods: RealArray, span: int) -> IntArray:
    delay, gaps = periods - np.arange(len(periods)), np.diff(periods)
    lost = np.zeros(len(periods), np.int64)
    # The last few stamps cannot tell a loss from a delay.
    last_loss, level = -span, 0.0
    for after in (np.flatnonzero(gaps[: -span // 2] > 1.5) + 1).tolist():
        # A loss may have been put a little early, so the stamps just after it set no new level.
        if after - last_loss >= span:
            level = delay[max(after - span, 0) : after].min()
        step = min(delay[after : after + span].min() - level, gaps[after - 1] - 1)
        if round(step) > 0:
            lost[after], last_loss, level = round(step), after, level + round(step)
    return np.asarray(np.arange(len(periods)) + lost.cumsum())
