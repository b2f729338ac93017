"""Sets tracks against targets scan by scan: GOSPA and identity switches."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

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


def gospa(distances: RealArray, cutoff: float, order: float = 2) -> float:
    """Rahmathullah, García-Fernández and Svensson's metric with α = 2, from all pairs' distances."""
    costs = np.minimum(distances, cutoff) ** order
    unpaired = abs(distances.shape[0] - distances.shape[1])
    total = costs[linear_sum_assignment(costs)].sum() + unpaired * cutoff**order / 2
    return float(total ** (1 / order))


def _by_scan(paths: Sequence[Placed], scans: int, axes: int) -> tuple[list[int], RealArray, list[int]]:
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
    together: Counter[tuple[int, int]] = Counter()
    switches = 0
    for scan in range(scans):
        rows, columns = slice(*true_starts[scan : scan + 2]), slice(*starts[scan : scan + 2])
        distances = cdist(true_position[rows], position[columns])
        values[scan] = gospa(distances, cutoff)
        alive, free = target_of[rows], {track: k for k, track in enumerate(track_of[columns])}
        before, pairs, lonely = pairs, {}, []
        for row, target in enumerate(alive):
            track = before.get(target, -1)
            if track in free and distances[row, free[track]] < cutoff:
                pairs[target] = track
                del free[track]
            else:
                lonely.append(row)
        if lonely and free:
            costs = np.minimum(distances[np.ix_(lonely, list(free.values()))], cutoff)
            candidates = list(free)
            for row, column in zip(*linear_sum_assignment(costs**2), strict=True):
                if costs[row, column] < cutoff:
                    target, track = alive[lonely[row]], candidates[column]
                    switches += last_track.get(target, track) != track
                    pairs[target] = last_track[target] = track
        together.update(pairs.items())
    return Matching(values, switches, together)
