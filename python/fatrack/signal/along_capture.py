"""Reads a raw capture along known paths."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fatrack._arrays import ComplexArray, IntArray, RealArray, Samples
from fatrack.data.radar import SPEED_OF_LIGHT, Radar
from fatrack.data.track import Reading, Track
from fatrack.signal.along import at_states, own_echo, scans_of, stays_put
from fatrack.signal.antennas import AntennaArray
from fatrack.signal.transform import Axis

# Fewer chirps give no picture of the Doppler.
_LEAST_LOOPS = 8
_FRAMES_AT_A_TIME = 1024


class _Path(NamedTuple):
    states: IntArray
    frames: IntArray
    place: RealArray
    """In range bins."""
    doppler: RealArray
    """In turns for each loop of chirps."""
    direction: RealArray
    stays: bool


def _path(track: Track, radar: Radar, array: AntennaArray, time: RealArray) -> _Path:
    states, frames = scans_of(track, time)
    mean, axes = track._smoothed[0], track.position.shape[1]
    distance, outward = (values[states] for values in track._line_of_sight(mean))
    rate = np.zeros(len(states))
    if mean.shape[1] >= 2 * axes and radar.chirp_period:
        rate = (outward * mean[states, axes : 2 * axes]).sum(axis=1)
    # The Doppler shift adds to the beat frequency.
    distance = distance + radar.range_bias + rate * SPEED_OF_LIGHT / radar.wavelength / radar.slope
    doppler = rate * 2 * radar.transmitters * (radar.chirp_period or 0) / radar.wavelength
    if getattr(track._origin.layout.channels[0].model, "compass", False):
        outward = outward[:, [1, 0, 2][:axes]]
    direction = np.pad(outward, ((0, 0), (0, 2)))[:, 1 : 1 + len(array.beamwidth)]
    cells = np.column_stack([distance / radar.bin_size, direction])
    if stays := len(states) > 0 and stays_put(cells, np.r_[1, array.beamwidth]):
        cells[:], doppler[:] = np.median(cells, axis=0), 0
    return _Path(states, frames, cells[:, 0], doppler, cells[:, 1:], stays)


def _beams(own: _Path, paths: Sequence[_Path], radar: Radar, array: AntennaArray) -> ComplexArray:
    """Each frame's weights, with a null on the other tracks as far as they share its cell."""
    along, others = Axis(radar.samples), []
    for other in paths:
        _, mine, theirs = np.intersect1d(own.frames, other.frames, return_indices=True)
        apart = (other.doppler[theirs] - own.doppler[mine] + 0.5) % 1 - 0.5
        gain = along.response(other.place[theirs] - own.place[mine]) * along.response(
            apart * radar.loops
        )
        if other is not own and gain.any():
            others.append(np.zeros((len(own.frames), radar.channels), complex))
            others[-1][mine] = gain[:, None] * array.steering(other.direction[theirs])
    return array.beams(own.direction, own.doppler, others)


def read_capture_along(
    radar: Radar, frames: Iterable[Samples], count: int, tracks: Sequence[Track]
) -> dict[int, Reading]:
    """In each track's own range, beam and Doppler cell. Phases refer to the middle sample, chirp
    and antenna, as a detection's do."""
    array, window = AntennaArray(radar), Axis(radar.samples).window * (2 if radar.real else 1)
    time = np.arange(count) * radar.frame_period + radar.delay
    paths = [_path(track, radar, array, time) for track in tracks]
    beams = [_beams(path, paths, radar, array) for path in paths]
    turn = -2j * np.pi * (np.arange(radar.samples) - radar.samples // 2) / radar.samples

    def tones(places: RealArray) -> ComplexArray:
        rising = window[:, None] * np.exp(np.outer(turn, places))
        return np.asarray(rising if radar.slope > 0 else rising[::-1])

    present: list[list[tuple[int, int]]] = [[] for _ in time]
    for index, path in enumerate(paths):
        for row, frame in enumerate(path.frames.tolist()):
            present[frame].append((index, row))
    chirps = [np.empty((len(path.frames), radar.loops), np.complex64) for path in paths]
    mean = np.zeros((radar.channels, radar.samples), complex)
    for samples, rows in zip(frames, present, strict=True):
        cube = samples.reshape(radar.loops, radar.channels, radar.samples)
        mean += cube.mean(axis=0) / len(time)
        if rows:
            filters = tones(np.array([paths[index].place[row] for index, row in rows]))
            cells = cube.reshape(-1, radar.samples) @ filters.astype(np.complex64)
            for cell, (index, row) in zip(cells.T, rows, strict=True):
                chirps[index][row] = cell.reshape(radar.loops, -1) @ beams[index][row]

    readings, loops = {}, np.arange(radar.loops) - radar.loops // 2
    for track, path, beam, own in zip(tracks, paths, beams, chirps, strict=True):
        if len(own):
            parts = np.array_split(path.place, len(own) // _FRAMES_AT_A_TIME + 1)
            static = (np.hstack([mean @ tones(part) for part in parts]).T * beam).sum(axis=1)
            own -= static[:, None].astype(np.complex64)
            matched = np.exp(-2j * np.pi * np.outer(path.doppler, loops))
            signal = moving = np.asarray((own * matched) @ Axis(radar.loops).window, complex)
            if path.stays:
                signal = own_echo(moving, complex(np.median(static.real), np.median(static.imag)))
                own += (signal - moving)[:, None].astype(np.complex64)
            reading = Reading(at_states(track, path.states, signal))
            if radar.chirp_period and radar.loops >= _LEAST_LOOPS:
                rate = 1 / (radar.transmitters * radar.chirp_period)
                reading = Reading(reading.signal, at_states(track, path.states, own), rate)
            readings[track.id] = reading
    return readings
