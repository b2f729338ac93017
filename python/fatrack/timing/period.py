"""The scan period, and the scans that left no detection."""

import statistics
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fatrack._arrays import BoolArray, IntArray, RealArray
from fatrack.errors import InputError

MAX_GAP = 100_000
# A longer gap, in periods, is a pause, which is crossed in one step.
PAUSE = 1000
MAX_PAUSE = 100_000_000  # beyond which a stamp is surely wrong
MAX_INFERRED = 5_000_000
# How far a gap may be from a whole number of periods, as a share of one period: to count in the
# estimate, and to count as regular at all.
_CLOSE = 0.3
_JITTER = 0.4
# Over more periods than this, the period's own error outweighs the jitter.
_LONG_GAP = 8


def estimate_period(stamps: Sequence[float]) -> float | None:
    """The period of which the gaps are whole multiples, or None if they are irregular."""
    gaps = sorted([later - earlier for earlier, later in pairwise(stamps)])
    if not gaps:
        return None
    if gaps[-1] < 1.2 * gaps[0]:
        return (stamps[-1] - stamps[0]) / len(gaps)
    best: tuple[int, float | None] = (int(0.85 * len(gaps) - 1e-9), None)
    for scans_in_usual_gap in (1, 2, 3, 4):
        guess = statistics.median_low(gaps) / scans_in_usual_gap
        shortest = [gap for gap in gaps if abs(gap - guess) < 0.5 * guess]
        if not shortest:
            continue
        guess = statistics.fmean(shortest)
        # A finer grid fits by chance more easily, so it must fit more closely.
        close = _CLOSE / scans_in_usual_gap
        counts = [min(gap / guess, 1e15) for gap in gaps]
        fitting = [
            (gap, round(count))
            for gap, count in zip(gaps, counts, strict=True)
            if count > _LONG_GAP or (count > 0.5 and abs(count - round(count)) <= close)
        ]
        short = [pair for pair in fitting if pair[1] <= _LONG_GAP]
        if len(short) > len(gaps) / 2 and len(fitting) > best[0]:
            best = (len(fitting), sum(gap for gap, _ in short) / sum(count for _, count in short))
    return best[1]


def usual_gap(stamps: Sequence[float]) -> float:
    """What stands in for the period of irregular scans."""
    return statistics.median([later - earlier for earlier, later in pairwise(stamps)] or [1.0])


def is_irregular(periods: RealArray, counts: RealArray | IntArray) -> BoolArray:
    """Which gaps, measured in periods, are too far from their whole counts."""
    return (np.abs(periods - counts) > _JITTER) & (counts <= _LONG_GAP)


def fill_gaps(
    previous: float, stamps: RealArray, period: float, *, may_pause: bool
) -> tuple[RealArray, IntArray | None, list[int]]:
    """Add the scans that the period implies between `previous` and each stamp.

    Returns all the times after `previous`; where the stamps stand among them, or None if nothing
    was added; and which of them follow an irregular gap.
    """
    gaps = stamps.copy()
    gaps[1:] -= stamps[:-1]
    gaps[0] -= previous
    periods = gaps / period
    if np.abs(periods - 1).max() <= _JITTER:
        return stamps, None, []
    is_pause = (periods > PAUSE) & (periods <= MAX_PAUSE) & may_pause
    periods[is_pause] = 1
    if periods.max() > MAX_GAP:
        late = int(np.argmax(periods))
        raise InputError(
            f"the gap of {gaps[late]:g} s before time {stamps[late]} "
            f"spans {periods[late]:.0f} scans "
            f"of {period:g} s; the limit is {MAX_PAUSE if may_pause else MAX_GAP}. Split "
            "the recording there, or set scan_period"
        )
    counts = np.maximum(np.rint(periods), 1).astype(np.int64)
    irregular = is_irregular(periods, counts)
    counts[irregular] = np.maximum(periods[irregular], 1)
    irregular |= is_pause
    if counts.sum() - len(counts) > MAX_INFERRED:
        raise InputError(
            f"a scan period of {period:g} s implies {counts.sum() - len(counts)} empty scans; "
            f"the limit is {MAX_INFERRED}. Split the recording, or set scan_period"
        )
    places = np.cumsum(counts) - 1
    ahead = np.repeat(places, counts) - np.arange(places[-1] + 1)
    times = np.repeat(stamps, counts) - ahead * np.repeat(gaps / counts, counts)
    if times[0] <= previous or (times[1:] <= times[:-1]).any():
        raise InputError(f"times near {stamps[0]} are too coarse for a scan period of {period:g} s")
    return times, places, places[irregular].tolist()
