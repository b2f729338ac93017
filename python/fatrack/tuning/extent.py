"""The size of a scene's smallest bodies, from the distances between their returns."""

from collections.abc import Iterator, Sequence

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.detections import Detections
from fatrack.data.track import Track
from fatrack.data.tracks import Tracks

# One scan's returns come in clumps, as a limb flashes. In real clouds of people those have gone
# after this many scans, and the body is left.
_LAG = 16
_PROBES = 100  # scans of each track, at most
# That logarithm has a standard deviation of 0.48 in three dimensions, and of 0.64 in two.
_WIDTH = 0.5
_FEWEST = 100  # pairs, which place a peak to 5%
# Of a lone body's bend. Chosen between a seated person's limbs and five walks laid over each other.
_LEAST_BEND = 0.2


def _places(found: Detections, rows: slice | np.ndarray, track: Track) -> RealArray:
    """In metres. A polar sensor's are about itself."""
    values = found._scans.position[rows, : track.position.shape[1]]
    if found.columns[:2] != ("range", "bearing"):
        return values
    elevation = values[:, 2] if values.shape[1] > 2 else np.zeros(len(values))
    ground = values[:, 0] * np.cos(elevation) * np.exp(1j * values[:, 1])
    height = values[:, 0] * np.sin(elevation)
    return np.column_stack([ground.real, ground.imag, height])[:, : values.shape[1]]


def _room(track: Track, tracks: Tracks, times: RealArray) -> RealArray:
    """The distance to the nearest other track at these times."""

    def at(own: Track) -> RealArray:
        return np.array([np.interp(times, own.time, x, np.inf, np.inf) for x in own.position.T])

    here = np.nan_to_num(at(track), posinf=0)
    others = [np.linalg.norm(at(own) - here, axis=0) for own in tracks if own.id != track.id]
    return np.asarray(np.min([np.full(len(times), np.inf), *others], axis=0))


def _probes(track: Track, tracks: Tracks, found: Detections) -> Iterator[tuple[float, RealArray]]:
    """Its room at some scans, and the logarithms of the distances from each of its earlier returns
    to all the detections there, less its own movement."""
    scans, members = found._scans, np.sort(np.asarray(track._members))
    stamps, firsts = np.unique(found.time[members], return_index=True)
    clouds = [_places(found, rows, track) for rows in np.split(members, firsts[1:])]
    if len(stamps) <= _LAG:
        return
    from scipy.ndimage import gaussian_filter1d

    centres = np.array([cloud.mean(axis=0) for cloud in clouds])
    moves = gaussian_filter1d(centres[_LAG:] - centres[:-_LAG], _LAG / 8, axis=0, mode="nearest")
    later = np.searchsorted(scans.time, stamps[_LAG:])
    chosen = np.arange(0, len(moves), len(moves) // _PROBES + 1)
    for k, room in zip(chosen, _room(track, tracks, stamps[_LAG + chosen]), strict=True):
        others = _places(found, slice(*scans.starts[later[k] : later[k] + 2]), track)
        distances = np.linalg.norm(others - (clouds[k] + moves[k])[:, None], axis=2)
        yield room, np.log(distances[distances > 0])


def _size(logs: RealArray, axes: int) -> float:
    """In d dimensions, the logarithm of the distance between two returns of a Gaussian body of size
    σ is likeliest at σ·√(2d). Other bodies add to the density farther out, and may leave only a
    shoulder there, so the place is that where it first bends down most."""
    from scipy.ndimage import gaussian_filter1d

    step = _WIDTH / 25
    edges = np.arange(logs.min() - 4 * _WIDTH, logs.max() + 4 * _WIDTH, step)
    pairs = np.histogram(logs, edges)[0] / len(logs)
    bend = -gaussian_filter1d(pairs, _WIDTH / step, order=2)[1:] / step**3
    nearer = np.cumsum(pairs)[1:]
    # That of a normal peak of the same width, so smoothed, with half of its pairs nearer.
    alone = 2 * nearer / (np.sqrt(2 * np.pi) * (2**0.5 * _WIDTH) ** 3)
    is_past = np.diff(bend, prepend=0) < 0
    is_past &= (bend > _LEAST_BEND * alone) & (nearer > _FEWEST / len(logs))
    if not is_past.any():
        return np.inf
    return float(np.exp(edges[np.argmax(is_past) + 1]) / np.sqrt(2 * axes))


def extent_of(results: Sequence[tuple[Tracks, Detections]]) -> float | None:
    """None if the tracks are too short to tell."""
    probes = [own for tracks, found in results for t in tracks for own in _probes(t, tracks, found)]
    if not (logs := [own for _, own in sorted(probes, key=lambda probe: probe[0]) if len(own)]):
        return None
    # A close neighbour may pass for part of a body, and those with most room may be the largest.
    # Either only raises the size.
    axes = results[0][0]._origin.layout.axes
    size = min(_size(np.concatenate(logs[first:]), axes) for first in (0, len(logs) // 2))
    # It then lies midway between the two smallest classes.
    return 2**0.5 * size if size < np.inf else None
