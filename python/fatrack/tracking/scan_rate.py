"""From tracks with an entry for each block of scans to tracks with one for each scan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fatrack._arrays import ComplexArray, IntArray, RealArray
from fatrack.data.track import Origin, Track

Reader = Callable[[IntArray, RealArray], tuple[ComplexArray, RealArray]]
"""Gives the I/Q and the measured range at these scans, along this path."""


def at_each_scan(
    track: Track, time: RealArray, hop: int, doppler: RealArray, read: Reader, origin: Origin
) -> Track:
    """A block speaks for all its scans. `doppler` is that of each detection, in Hz.

    Between blocks the states are interpolated, and beyond them carried on at their velocity.
    """
    middles = np.searchsorted(time, track.time)
    # The scans that fill no last block go with the one before.
    end = middles[-1] + hop if middles[-1] + 2 * hop <= len(time) else len(time)
    scans = np.arange(max(middles[0] - hop, 0), end)
    own, count = time[scans], len(track)
    place = np.interp(own, track.time, np.arange(count))
    before, nearest = place.astype(np.int64), np.rint(place).astype(np.int64)
    size = track.mean.shape[1]
    (mean, covariance), flat = track._smoothed, (count, size * size)
    blocks = np.hstack([track.mean, track.covariance.reshape(flat), mean, covariance.reshape(flat)])
    steps = np.diff(blocks, axis=0, append=blocks[-1:])
    states = blocks[before] + (place - before)[:, None] * steps[before]
    filtered, smoothed = np.hsplit(states, 2)
    for part in (filtered, smoothed):
        part[:, 0] += (own - own.clip(track.time[0], track.time[-1])) * part[:, 1]
    sample, measured = read(scans, smoothed[:, 0])
    detection = np.full(len(scans), -1)
    detection[middles - scans[0]] = track.detection
    hertz = np.where(track.detection < 0, np.nan, doppler[track.detection])[nearest]
    return replace(
        track,
        time=own,
        mean=filtered[:, :size],
        covariance=filtered[:, size:].reshape(-1, size, size),
        detection=detection,
        feature=sample,
        sample=sample,
        feature_used=np.isfinite(hertz),
        existence=track.existence[nearest],
        doppler=hertz,
        _range=measured,
        _mixture=smoothed,
        _sensor=track._sensor[nearest],
        _site=track._site[nearest],
        _attribute=track._attribute[nearest],
        _origin=origin,
    )
