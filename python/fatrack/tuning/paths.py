"""The detections that tracks took, and how well a model foretells each from those before it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fatrack._arrays import IntArray, RealArray
from fatrack._native import core
from fatrack.data.config import Config, layout_of
from fatrack.data.detections import Detections
from fatrack.data.track import Track
from fatrack.data.tracks import Tracks

_LEAST_HITS = 5
TURN_SCANS = 15  # as long as a mode lasts: see MotionOptions::dwell


class Paths(NamedTuple):
    starts: IntArray
    time: RealArray
    position: RealArray
    period: float
    speed: float
    axes: int

    def cruise(self, metres: RealArray) -> float:
        """The usual speed of the fastest path, from detections so far apart that noise is little of
        it. `metres` is each column's unit."""
        lag, speeds = min(TURN_SCANS, int(np.diff(self.starts).max()) // 2), []
        for begin, end in pairwise(self.starts):
            if end - begin > lag:
                places, time = self.position[begin:end] * metres, self.time[begin:end]
                moved = np.linalg.norm(places[lag:] - places[:-lag], axis=1)
                speeds.append(np.median(moved / (time[lag:] - time[:-lag])))
        return float(max(speeds))

    def sums(self, values: RealArray) -> RealArray:
        """For each path, of values such as `score` gives."""
        return np.add.reduceat(values, self.starts[:-1] - 2 * np.arange(len(self.starts) - 1))

    def score(self, config: Config, tails: float = 0.0) -> tuple[RealArray, RealArray]:
        """Log densities and squared Mahalanobis distances, from each path's third detection on."""
        layout = layout_of(config, self.axes)
        position, channel = self.position.copy(), layout.channels[0]
        position[:, -1] *= channel.model.range_rate_sign
        # A missed scan lengthens a step, which must not change what an acceleration means.
        options = layout.motion | {"is_continuous": True}
        density, distance = core.score_paths(
            options, layout.sensor, self.starts, self.time, position, self.period, self.speed, tails
        )
        is_kept = np.ones(len(density), bool)
        is_kept[self.starts[:-1]] = is_kept[self.starts[:-1] + 1] = False
        return np.nan_to_num(density[is_kept], nan=-1e3), distance[is_kept]


def scan_means(track: Track, time: RealArray, values: RealArray) -> tuple[RealArray, RealArray]:
    """The times of its detections, and their rows of `values`; of a cloud, each scan's mean."""
    rows = (
        track.detection[track.detection >= 0] if track._members is None else np.sort(track._members)
    )
    if ((stamps := time[rows])[1:] > stamps[:-1]).all():
        return stamps, values[rows]
    stamps, firsts, counts = np.unique(stamps, return_index=True, return_counts=True)
    return stamps, np.add.reduceat(values[rows], firsts) / counts[:, None]


def paths_of(results: Sequence[tuple[Tracks, Detections]], about: int = 2500) -> Paths | None:
    """`about` so many detections."""
    counted = [(track.hits, track, found) for tracks, found in results for track in tracks]
    hits = [own[0] for own in counted if own[0] >= _LEAST_HITS]
    most = max(about // max(len(hits), 1), 40) if sum(hits) > about else about
    stride = sum(min(own, most) for own in hits) // (2 * about) + 1
    chosen = [own[1:] for own in counted if own[0] >= _LEAST_HITS][::stride]
    parts = []
    for track, found in chosen:
        stamps, places = scan_means(track, found.time, found._scans.position)
        # A sensor that repeats its last fix would have no noise, by the likelihood.
        is_new = np.concatenate([[True], (places[1:] != places[:-1]).any(axis=1)])
        if is_new.sum() >= _LEAST_HITS:
            parts.append([own[is_new][:most] for own in (stamps, places)])
    if not parts:
        return None
    axes = chosen[0][0]._origin.layout.axes
    period = float(np.median(np.concatenate([np.diff(track.time) for track, _ in chosen])))
    speed = max(float(np.abs(track.mean[1:, axes : 2 * axes]).max()) for track, _ in chosen)
    starts = np.cumsum([0, *(len(part[0]) for part in parts)])
    times, positions = map(np.concatenate, zip(*parts, strict=True))
    return Paths(starts, times, positions, period, speed, axes)
