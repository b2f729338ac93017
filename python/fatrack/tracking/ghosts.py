"""Multipath ghosts: tracks that only mirror a nearer one's movement."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fatrack._arrays import BoolArray, RealArray
from fatrack.data.track import Track

_LEAST_SCANS = 20
_MOST_TRACKS_TRIED = 16
# Of the ghost's change of range, the share that the target's must explain.
_EXPLAINED = 2 / 3
# Of the variance of a companion's position, the most that is not the other's too.
_SHARED = 0.1
# A path by a wall changes at most as fast as the direct one, or twice that if it bounces back.
_SLOWEST, _FASTEST = 0.2, 2.2

# Diffuse multipath shows as clutter this many times the noise. Its strongest single paths stood up
# to 18 dB above that clutter in two ultra-wideband recordings of a room, and the target 17 to 26.
_REVERBERANT, _STRONGEST_PATH = 3, 100
# The share of a ghost's detections that must fit; the rest may be another echo's.
_NEARLY_ALL = 0.9


def in_reverberation(
    tracks: Sequence[Track], power: RealArray, snr: RealArray, reverberation: RealArray
) -> dict[int, int]:
    """From a ghost's id to its source's: multipath comes later than its source, and is weaker.

    So may a second target, and therefore the room must be seen to echo there. The arrays have an
    entry for each detection; see `Echoes`.
    """
    ghosts = {}
    for ghost in tracks:
        is_hit = ghost.detection >= 0
        rows, time = ghost.detection[is_hit], ghost.time[is_hit]
        is_lit = reverberation[rows] > _REVERBERANT
        if not len(rows) or is_lit.mean() <= _NEARLY_ALL or np.median(snr[rows]) > _STRONGEST_PATH:
            continue
        sources = [
            track
            for track in tracks
            if track is not ghost and track.time[0] <= time[-1] and time[0] <= track.time[-1]
        ]
        is_cast = np.zeros((len(sources), len(rows)), bool)
        for source, is_behind in zip(sources, is_cast, strict=True):
            # An echo fades for a block or two while its multipath does not.
            own = np.pad(np.where(source.detection < 0, 0, power[source.detection]), 2)
            loudest = sliding_window_view(own, 5).max(axis=1)
            is_behind[:] = (np.interp(time, source.time, loudest, 0, 0) > power[rows]) & (
                np.interp(time, source.time, source.mean[:, 0]) < ghost.mean[is_hit, 0]
            )
        if np.mean(is_lit & is_cast.any(axis=0)) > _NEARLY_ALL:
            ghosts[ghost.id] = sources[int(is_cast.sum(axis=1).argmax())].id
    return ghosts


def in_shared_cell(tracks: Sequence[Track], is_strongest: BoolArray) -> dict[int, int]:
    """The same for a sideband or a limb: it never leaves the range cell of a stronger echo."""
    parts = {}
    for part in tracks:
        rows = part.detection[part.detection >= 0]
        if len(rows) and np.mean(~is_strongest[rows]) > _NEARLY_ALL:
            bodies = [t for t in tracks if t is not part and t.id not in parts]
            paths = (np.interp(part.time, t.time, t.mean[:, 0], np.inf, np.inf) for t in bodies)
            gaps = [np.median(np.abs(path - part.mean[:, 0])) for path in paths]
            if min(gaps, default=np.inf) < np.inf:
                parts[part.id] = bodies[int(np.argmin(gaps))].id
    return parts


def _ranges(track: Track) -> RealArray:
    return np.abs(track._line_of_sight(track._smoothed[0])[0])


def _keep_company(one: Track, other: Track) -> bool:
    """A mirror turns a movement round, and a second bounce stretches it. Companions just share
    it."""
    own = one.position
    if own.shape[1] == 1:
        return False
    others = np.transpose([np.interp(one.time, other.time, axis) for axis in other.position.T])
    return bool(np.var(own - others, axis=0).sum() < _SHARED * np.var(own, axis=0).sum())


def _unexplained(far: RealArray, near: RealArray, noise: float) -> float:
    """The share of the far range's variance that is left, fitted to the near one; 1 for no fit."""
    # Any two movements in one direction are functions of each other, so the near one must turn.
    receded, approached = (np.max(own - np.minimum.accumulate(own)) for own in (near, -near))
    if (
        (far <= near).mean() > 0.05
        or far.std() < noise
        or min(receded, approached) < max(6 * noise, np.ptp(near) / 4)
    ):
        return 1
    # By way of a wall, the path is a hyperbola in the direct one.
    centred = near - near.mean()
    fit = np.polyfit(centred, far, 2)
    left = np.var(far - np.polyval(fit, centred))
    return float(left / far.var()) if _SLOWEST < fit[1] < _FASTEST else 1


def find_ghosts(tracks: Sequence[Track]) -> dict[int, int]:
    """From a ghost's id to that of the track it follows. Only for one sensor's ranges."""
    if (
        not tracks
        or len((layout := tracks[0]._origin.layout).channels) > 1
        or not layout.has_lengths
    ):
        return {}
    noise = layout.channels[0].range_std
    long = [track for track in tracks if len(track) >= _LEAST_SCANS]
    ranges = list(map(_ranges, long))
    starts, ends = np.array([(track.time[0], track.time[-1]) for track in long]).reshape(-1, 2).T
    nearest = np.array([own.min() for own in ranges])
    ghosts = dict(tracks[0]._origin.multipath or {})
    for ghost, far in zip(long, ranges, strict=True):
        # A ghost lives only while its target does.
        shared = np.minimum(ends, ghost.time[-1]) - np.maximum(starts, ghost.time[0])
        others = np.flatnonzero((shared > 0.9 * np.ptp(ghost.time)) & (nearest < far.min()))
        if len(others) > _MOST_TRACKS_TRIED:  # among so many, some would match by chance
            continue
        fits = [
            (
                _unexplained(far, np.interp(ghost.time, long[k].time, ranges[k]), noise),
                nearest[k],
                long[k].id,
            )
            for k in others
            if not _keep_company(ghost, long[k])
        ]
        if fits := [fit for fit in fits if fit[0] < 1 - _EXPLAINED]:
            ghosts[ghost.id] = min(fits, key=lambda fit: fit[1])[2]
    return ghosts
