"""From tracks with an entry for each block of scans to tracks with one for each scan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fatrack._arrays import ComplexArray, IntArray, RealArray
from fatrack.data.track import Origin, Track

Reader = Callable[[IntArray, RealArray], tuple[ComplexArray, RealArray]]
"""Gives the I/Q and the measured range at these scans, along this path."""


def _between(rows: RealArray, place: RealArray) -> RealArray:
    known, flat = np.arange(len(rows)), rows.reshape(len(rows), -1)
    columns = [np.interp(place, known, column) for column in flat.T]
    return np.column_stack(columns).reshape(len(place), *rows.shape[1:])


def at_each_scan(
    track: Track, time: RealArray, half: int, doppler: RealArray, read: Reader, origin: Origin
) -> Track:
    """A block speaks for all its scans, `half` on each side of its middle one.

    The smoothed states are interpolated between blocks, and carried on at their velocity beyond
    them. `doppler` is that of each detection, in Hz.
    """
    middles = np.searchsorted(time, track.time)
    # The scans that fill no last block go with the one before.
    end = middles[-1] + half if middles[-1] + 1.5 * half <= len(time) else len(time)
    scans = np.arange(max(middles[0] - half, 0), end)
    own, count = time[scans], len(track)
    place = np.interp(own, track.time, np.arange(count))
    nearest = np.rint(place).astype(np.int64)
    mean, covariance = (_between(states, place) for states in track._smoothed)
    mean[:, 0] += (own - own.clip(track.time[0], track.time[-1])) * mean[:, 1]
    sample, measured = read(scans, mean[:, 0])
    detection = np.full(len(scans), -1)
    detection[middles - scans[0]] = track.detection
    hertz = np.where(track.detection < 0, np.nan, doppler[track.detection])[nearest]
    return replace(
        track,
        time=own,
        mean=mean,
        covariance=covariance,
        detection=detection,
        feature=sample,
        sample=sample,
        feature_used=np.isfinite(hertz),
        existence=track.existence[nearest],
        doppler=hertz,
        _range=measured,
        _mixture=np.empty((len(scans), 0)),
        _sensor=track._sensor[nearest],
        _site=track._site[nearest],
        _attribute=track._attribute[nearest],
        _origin=origin,
    )
