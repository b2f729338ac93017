"""Reads a recording along known paths: at every scan, whether or not the echo was detected."""

from collections.abc import Sequence

import numpy as np

from fatrack._arrays import MISSING, ComplexArray, IntArray, RealArray
from fatrack.data.profiles import Profiles
from fatrack.data.track import Reading, Track
from fatrack.signal.bank import FilterBank
from fatrack.spectral.static_echo import find_static_echo


def stays_put(path: RealArray, cell: float | RealArray) -> bool:
    """Whether it keeps within one resolution cell, but for the first and last twentieth of it."""
    return bool((np.ptp(np.quantile(path, [0.05, 0.95], axis=0), axis=0) < cell).all())


def own_echo(moving: ComplexArray, mean: complex) -> ComplexArray:
    """The mean at the place of a target that stays put holds part of its own echo."""
    whole = moving + mean
    return whole - find_static_echo(whole)


def scans_of(track: Track, time: RealArray) -> tuple[IntArray, IntArray]:
    """Those of its states that have a scan of the recording, and those scans."""
    nearest = np.rint(np.interp(track.time, time, np.arange(len(time)))).astype(np.int64)
    period = np.median(np.diff(time)) if len(time) > 1 else np.inf
    states = np.flatnonzero(np.abs(time[nearest] - track.time) < period / 2)
    return states, nearest[states]


def at_states(track: Track, states: IntArray, values: np.ndarray) -> np.ndarray:
    spread = np.full((len(track), *values.shape[1:]), MISSING, values.dtype)
    spread[states] = values
    return spread


def along_profiles(
    bank: FilterBank, scans: IntArray, path: RealArray
) -> tuple[ComplexArray, RealArray]:
    """The I/Q at these ranges, and the range of the power within a resolution cell of each."""
    profiles, index = bank.profiles, np.arange(len(bank.profiles.range))
    place = np.interp(path, profiles.range, index)
    if stays := stays_put(place, 2 * bank.width):  # then its track's wander would only add noise
        place[:] = np.rint(np.median(place))
    below = np.minimum(place.astype(np.int64), index[-1] - 1)
    bins = (below + np.arange(1 - bank.cell, 1 + bank.cell)[:, None]).clip(0, index[-1])
    echoes = profiles.iq[scans, bins] - bank.mean[bins]
    # Left in, the receiver's turn from bin to bin would pass for movement.
    straight = np.exp(-1j * bank.ramp * index)

    low, high = (echoes[bank.cell - 1 + step] * straight[below + step] for step in (0, 1))
    signal = low + (place - below) * (high - low)
    weight = np.abs(echoes * bank.gain) ** 2 + 1e-300
    centre = (weight * profiles.range[bins]).sum(axis=0) / weight.sum(axis=0)
    if stays:
        signal = own_echo(signal, bank.mean[round(place[0])] * straight[round(place[0])])
    return signal, centre


def read_profiles_along(profiles: Profiles, tracks: Sequence[Track]) -> dict[int, Reading]:
    if len(profiles.time) < 2:
        return {}
    readings, bank = {}, FilterBank(profiles)
    for track in tracks:
        states, scans = scans_of(track, profiles.time)
        if len(states):
            path = track._line_of_sight(track._smoothed[0])[0][states]
            signal = along_profiles(bank, scans, path)[0]
            readings[track.id] = Reading(at_states(track, states, signal))
    return readings
