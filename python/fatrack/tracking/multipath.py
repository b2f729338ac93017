"""Ghosts that carry no one displacement: diffuse multipath, and limbs."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fatrack._arrays import BoolArray, RealArray
from fatrack.data.track import Track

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
    ghosts, ranges = {}, {track.id: track._line_of_sight(track.mean)[0] for track in tracks}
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
                np.interp(time, source.time, ranges[source.id]) < ranges[ghost.id][is_hit]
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
