"""Sets tracks against targets scan by scan: GOSPA, IDF1 and identity switches."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from fatrack._arrays import IntArray, RealArray


class Placed(NamedTuple):
    """A path's positions, at these scans."""

    scan: IntArray
    position: RealArray


class Matching(NamedTuple):
    gospa: RealArray
    """At each scan."""
    switches: int
    together: Counter[tuple[int, int]]
    """How many scans each (target, track) pair was matched."""
    identified: int
    """The states within the cutoff, under the best one-to-one pairing of tracks with targets."""


_PAIRS_AT_A_TIME = 500_000


def _gospa(costs: RealArray, ceiling: float) -> float:
    """Rahmathullah, García-Fernández and Svensson's metric with p = α = 2, from squared distances
    that stop at `ceiling`."""
    unpaired = abs(costs.shape[0] - costs.shape[1])
    return math.sqrt(sum(costs[linear_sum_assignment(costs)].tolist()) + unpaired * ceiling / 2)


def _costs(
    first: RealArray,
    first_starts: list[int],
    second: RealArray,
    second_starts: list[int],
    ceiling: float,
) -> Iterator[RealArray]:
    """Each scan's table of squared distances, computed many scans at a time."""
    rows, columns = np.diff(first_starts), np.diff(second_starts)
    step = max(1, _PAIRS_AT_A_TIME // max(1, int((rows * columns).max(initial=0))))
    for begin in range(0, len(rows), step):
        heights, widths = rows[begin : begin + step], columns[begin : begin + step]
        ends = np.cumsum(heights * widths)
        scan = np.repeat(np.arange(len(ends)), heights * widths)
        row, column = np.divmod(np.arange(ends[-1]) - (ends - heights * widths)[scan], widths[scan])
        row += np.array(first_starts[begin : begin + step])[scan]
        column += np.array(second_starts[begin : begin + step])[scan]
        flat = np.minimum(np.sum((first[row] - second[column]) ** 2, axis=1), ceiling)
        for height, width, end in zip(
            heights.tolist(), widths.tolist(), ends.tolist(), strict=True
        ):
            yield flat[end - height * width : end].reshape(height, width)


def _by_scan(
    paths: Sequence[Placed], scans: int, axes: int
) -> tuple[list[int], RealArray, list[int]]:
    scan = np.concatenate([np.empty(0, int), *(path.scan for path in paths)])
    order = np.argsort(scan, kind="stable")
    owner = np.repeat(np.arange(len(paths)), [len(path.scan) for path in paths])[order]
    position = np.concatenate([np.empty((0, axes)), *(path.position for path in paths)])[order]
    return owner.tolist(), position, np.searchsorted(scan[order], np.arange(scans + 1)).tolist()


def match(
    targets: Sequence[Placed], tracks: Sequence[Placed], scans: int, axes: int, cutoff: float
) -> Matching:
    """Switches follow the CLEAR MOT rule: a pair stays matched while it is within the cutoff, the
    rest are matched by least distance, and a target that gets a new track has switched."""
    target_of, true_position, true_starts = _by_scan(targets, scans, axes)
    track_of, position, starts = _by_scan(tracks, scans, axes)
    values = np.zeros(scans)
    last_track: dict[int, int] = {}
    pairs: dict[int, int] = {}
    switches = 0
    ceiling = cutoff**2
    near = np.zeros((len(targets), len(tracks)), np.int32)
    history: list[tuple[int, int]] = []
    for scan, costs in enumerate(_costs(true_position, true_starts, position, starts, ceiling)):
        values[scan] = _gospa(costs, ceiling)
        alive = target_of[true_starts[scan] : true_starts[scan + 1]]
        shown = track_of[starts[scan] : starts[scan + 1]]
        near[np.array(alive, int)[:, None], shown] += costs < ceiling
        free = {track: k for k, track in enumerate(shown)}
        before, pairs, lonely = pairs, {}, []
        for row, target in enumerate(alive):
            track = before.get(target, -1)
            if track in free and costs.item(row, free[track]) < ceiling:
                pairs[target] = track
                del free[track]
            else:
                lonely.append(row)
        if any(costs.item(row, column) < ceiling for row in lonely for column in free.values()):
            left, candidates = costs[lonely][:, list(free.values())], list(free)
            for row, column in np.transpose(linear_sum_assignment(left)).tolist():
                if left[row, column] < ceiling:
                    target, track = alive[lonely[row]], candidates[column]
                    switches += last_track.get(target, track) != track
                    pairs[target] = last_track[target] = track
        history += pairs.items()
    identified = int(near[linear_sum_assignment(near, maximize=True)].sum())
    return Matching(values, switches, Counter(history), identified)
