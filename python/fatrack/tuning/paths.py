"""The detections that tracks took, and how well a model foretells each from those before it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fatrack._arrays import IntArray, RealArray
from fatrack._native import core
from fatrack.data.detections import Detections
from fatrack.data.layout import make_layout
from fatrack.data.motion import Motion
from fatrack.data.sensors import Sensor
from fatrack.data.tracks import Tracks

_LEAST_HITS = 5
_SCANS_A_JUMP_LASTS = 16


class Paths(NamedTuple):
    starts: IntArray
    time: RealArray
    position: RealArray
    period: float
    speed: float
    axes: int

    def thinned(self) -> "Paths":
        """Each path as several, of detections so far apart that an echo's wander looks like noise.
        From one scan to the next its jumps look like turns."""
        step = min(_SCANS_A_JUMP_LASTS, int(np.diff(self.starts).max()) // 4)
        rows = [
            np.arange(begin + k, end, step)
            for begin, end in pairwise(self.starts)
            for k in range(step)
        ]
        order = np.concatenate(rows)
        starts = np.cumsum([0, *map(len, rows)])
        return self._replace(starts=starts, time=self.time[order], position=self.position[order])

    def score(self, motion: Motion, sensor: Sensor) -> tuple[RealArray, RealArray]:
        """Log densities and squared Mahalanobis distances, from each path's third detection on."""
        layout = make_layout(motion, sensor, self.axes)
        # A missed scan lengthens a step, which must not change what an acceleration means.
        options = layout.motion | {"is_continuous": True}
        density, distance = core.score_paths(options, layout.sensor, *self[:5])
        is_settled = np.isfinite(density) & np.isfinite(np.roll(density, 1))
        return density[is_settled], distance[is_settled]


def paths_of(tracks: Tracks, detections: Detections, about: int = 2500) -> Paths | None:
    """`about` so many detections. Of a target with an extent, its returns' mean in each scan."""
    time, position, parts = detections.time, detections._scans.position, []
    chosen = [track for track in tracks if track.hits >= _LEAST_HITS]
    most = max(about // max(len(chosen), 1), 40)
    chosen = chosen[:: len(chosen) * most // (2 * about) + 1]
    for track in chosen:
        rows = (
            track.detection[track.detection >= 0]
            if track._members is None
            else np.sort(track._members)
        )
        stamps, firsts, counts = np.unique(time[rows], return_index=True, return_counts=True)
        places = np.add.reduceat(position[rows], firsts) / counts[:, None]
        # A sensor that repeats its last fix would have no noise, by the likelihood.
        is_new = np.r_[True, np.diff(places, axis=0).any(axis=1)]
        if is_new.sum() >= _LEAST_HITS:
            parts.append((stamps[is_new][:most], places[is_new][:most]))
    if not parts:
        return None
    axes = tracks._origin.layout.axes
    period = float(np.median(np.concatenate([np.diff(track.time) for track in chosen])))
    speed = max(float(np.abs(track.mean[1:, axes : 2 * axes]).max()) for track in chosen)
    starts = np.cumsum([0, *(len(stamps) for stamps, _ in parts)])
    times, positions = map(np.concatenate, zip(*parts, strict=True))
    return Paths(starts, times, positions, period, speed, axes)
