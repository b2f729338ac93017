"""Ghosts: tracks that carry another's displacement, as a second bounce or a false angle does.

If a ghost moves k times as fast as its source, taking that away lowers the variance of its speed
from v₀ to v₁. Over n independent values, of which k takes one, the log-likelihood ratio against a
movement of its own is (n − 1)/2 · ln(v₀/v₁).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, ComplexArray, RealArray
from fatrack.data.track import Track

_LEAST_SCANS = 16
# Among more than this, few ratios outweigh the chance of a match, and to try them all takes long.
_MOST_CANDIDATES = 16
# The phase's speed is taken over this many scans, whichever shows the movement best.
_BLOCKS = (1, 4, 16, 64)
_LEAST_BLOCKS, _MOST_BLOCKS = 12, 4096
# The first bounce is the direct echo, at a false angle.
_BOUNCES = np.arange(1, 5)
# A path by a wall changes at most as fast as the direct one, or twice that if it bounces back.
_WALLS = np.linspace(0.2, 2.2, 41)
# A ghost lives only while its source does, whose track may start late or end early.
_OVERLAP = 0.9
# Of the source's power. A real wall's ghost was 2.4 dB weaker, and equal echoes differ by under 1.
_STRONGEST = 0.8
# Of the source's returns, for clouds. Chosen on five real walks.
_THINNEST = 0.5
# In standard deviations, from where a bounce should lie.
_FURTHEST = 3
# The next three were chosen together, on five real recordings and on simulated pairs of people. The
# weakest real bounce then has odds of 15, and the likeliest of 360 pedestrians 2.
# Of a real neighbour's movement, this share may be leakage, or the way in which all people move.
_LEAKED = 0.2
# In bins.
_BLUR = 3
_ODDS = 5


class _Echo(NamedTuple):
    time: RealArray
    range: RealArray
    iq: ComplexArray
    position: RealArray
    outward: RealArray

    def at(self, scans: np.ndarray) -> "_Echo":
        return _Echo(*(values[scans] for values in self))


def _echo(track: Track) -> _Echo:
    mean = track._smoothed[0]
    distance, outward = track._line_of_sight(mean)
    position = mean[:, : track.position.shape[1]]
    return _Echo(track.time, np.abs(distance), track._iq, position, outward)


def _independent(one: RealArray, other: RealArray) -> float:
    """How many independent pairs two series are worth, by Bartlett's formula (1935).

    A target of its own need not have just this rhythm, so one spectrum is blurred by a few bins.
    """
    first, second = (np.abs(np.fft.fft(own, 2 * len(own))) ** 2 + 1e-150 for own in (one, other))
    second = np.mean([np.roll(second, shift) for shift in range(-2 * _BLUR, 2 * _BLUR + 1)], axis=0)
    return min(float(first.sum() * second.sum() / (2 * first @ second)), len(one))


def _gains(ghost: _Echo, source: _Echo) -> RealArray:
    """k at each scan: a row for each bounce, and then one for each wall.

    A mirror image at the range √(r² + c) moves r / √(r² + c) times as fast as its source at r.
    """
    slant = (source.range + 1e-100) / (ghost.range + 1e-100)
    steady = np.outer(_BOUNCES, np.ones(len(slant)))
    return np.vstack([steady, np.outer(_WALLS, slant / slant.mean())])


def _is_possible(ghost: _Echo, source: _Echo, gains: RealArray, range_std: float) -> BoolArray:
    """A path must explain half of the ghost's change of range, and be weaker unless it is the
    direct one. The kth bounce lies at k times the range."""
    left = np.var(ghost.range[1:] - np.cumsum(gains[:, 1:] * np.diff(source.range), 1), axis=1)
    is_possible = left <= ghost.range.var() / 2 + (1 + gains.mean(axis=1) ** 2) * range_std**2
    misses = np.median(np.abs(ghost.range - np.outer(_BOUNCES, source.range)), axis=1)
    is_possible[: len(misses)] &= misses < _FURTHEST * range_std * np.hypot(1, _BOUNCES)
    is_possible[0] &= ghost.position.shape[1] > 1
    excess = np.abs(ghost.iq) - _STRONGEST**0.5 * np.abs(source.iq)
    is_possible[1:] &= np.sum(excess > 0) <= np.sum(excess < 0)
    return np.asarray(is_possible)


def _turns(iq: ComplexArray, block: int) -> ComplexArray:
    """Each block's mean step of phase as an angle, and the echo's power as its size."""
    steps = np.nan_to_num(iq[1:] * iq[:-1].conj())
    return np.asarray(steps[: len(steps) // block * block].reshape(-1, block).sum(axis=1))


def _by_phase(ghost: _Echo, source: _Echo, gains: RealArray, block: int) -> RealArray:
    own, cast = _turns(ghost.iq, block), _turns(source.iq, block)
    seen = np.flatnonzero((own != 0) & (cast != 0))[:_MOST_BLOCKS]
    if len(seen) < _LEAST_BLOCKS:
        return np.full(len(gains), np.nan)
    own, cast, gains = own[seen], cast[seen], gains[:, seen * block + block // 2]
    # In a fade the phase says little. No block counts for more than a usual one.
    weight = np.prod([np.minimum(abs(z) / np.quantile(abs(z), 0.75), 1) for z in (own, cast)], 0)
    weight /= weight.sum()
    x, y = (np.angle(z * np.exp(-1j * np.angle(z.sum()))) for z in (cast, own))
    count = _independent(*(weight * (z - weight @ z) for z in (x, y)))
    # 1 − cos is half the variance of an angle.
    mean = np.exp(1j * np.angle(own)) @ weight
    fits = np.exp(1j * (np.angle(own) - gains * (x + np.angle(cast.sum())))) @ weight
    ratios = (count - 1) / 2 * np.log((1 - abs(mean) + 1e-9) / (1 - fits.real + 1e-9))
    ratios[np.r_[0, len(_BOUNCES) : len(ratios)]] += (count - 1) / 2 * math.log(1 - _LEAKED)
    # A later bounce's k was not fitted, so its mean speed is one more value that it explains.
    later = fits[1 : len(_BOUNCES)]
    doubt = 2 * (1 - np.abs(later)) / count + 1e-9
    ratios[1 : len(_BOUNCES)] += (
        np.log((np.angle(mean) ** 2 + doubt) / (np.angle(later) ** 2 + doubt)) / 2
    )
    return np.asarray(ratios)


def _by_range(ghost: _Echo, source: _Echo, gains: RealArray, range_std: float) -> RealArray:
    """For detections with no I/Q, and for an echo that is not coherent."""
    # Any two movements in one direction are functions of each other, so the source must turn.
    near = source.range
    out_and_back = min(np.max(own - np.minimum.accumulate(own)) for own in (near, -near))
    if out_and_back < max(6 * range_std, np.ptp(near) / 4):
        return np.full(len(gains), -np.inf)
    x, y, steps = np.diff(near), np.diff(ghost.range), np.diff(ghost.position, axis=0)
    # A target of its own keeps its course. In a plane it may also keep its source company.
    courses = [steps.mean(axis=0), np.diff(source.position, axis=0)][: steps.shape[1]]
    own = min(
        np.abs(((steps - course) * ghost.outward[1:]).sum(axis=1)).mean() for course in courses
    )
    # Echoes jump, so the errors are Laplace's.
    left = np.abs(y - gains[:, 1:] * x).mean(axis=1)
    count = _independent(x - x.mean(), y - y.mean())
    return np.asarray((count - 1) * np.log((own + 1e-300) / (left + 1e-300)))


def _log_ratio(ghost: _Echo, source: _Echo, range_std: float) -> float:
    _, *scans = np.intersect1d(ghost.time, source.time, assume_unique=True, return_indices=True)
    ghost, source = ghost.at(scans[0]), source.at(scans[1])
    if len(ghost.time) < _LEAST_SCANS:
        return -math.inf
    if np.quantile(source.range - ghost.range, 0.95) > 2 * range_std:  # no path is shorter
        return -math.inf
    gains = _gains(ghost, source)
    is_possible = _is_possible(ghost, source, gains, range_std)
    if not is_possible.any():
        return -math.inf
    ratios = _by_range(ghost, source, gains, range_std)
    by_phase = [_by_phase(ghost, source, gains, block) for block in _BLOCKS]
    # All of these tell of the same movement, so they do not add.
    if by_phase := [own for own in by_phase if np.isfinite(own).all()]:
        ratios = np.maximum(ratios, np.max(by_phase, axis=0))
    return float(ratios[is_possible].max())


def _log_ratios(tracks: Sequence[Track]) -> dict[int, dict[int, float]]:
    """By the id of each track, and then those of the tracks that may cast it."""
    echoes, range_std = list(map(_echo, tracks)), tracks[0]._range_std
    starts, ends, nearest = np.transpose([(*own.time[[0, -1]], own.range.min()) for own in echoes])
    returns = np.array([0 if t.returns is None else np.nanmean(t.returns) for t in tracks])
    ratios = {}
    for k, ghost in enumerate(echoes):
        shared = np.minimum(ends, ends[k]) - np.maximum(starts, starts[k])
        may_cast = (shared > _OVERLAP * shared[k]) & (nearest < nearest[k] + 2 * range_std)
        may_cast &= returns[k] <= _THINNEST * returns
        may_cast[k] = False
        if 0 < len(others := np.flatnonzero(may_cast).tolist()) <= _MOST_CANDIDATES:
            own = {tracks[j].id: _log_ratio(ghost, echoes[j], range_std) for j in others}
            ratios[tracks[k].id] = own
    return ratios


def find_ghosts(tracks: Sequence[Track]) -> dict[int, int]:
    """From a ghost's id to that of its source. Only for one sensor's ranges."""
    long = [track for track in tracks if len(track) >= _LEAST_SCANS]
    if not tracks or len((origin := tracks[0]._origin).layout.channels) > 1:
        return {}
    ghosts = dict(origin.multipath or {})
    ratios = _log_ratios(long) if len(long) > 1 and origin.layout.has_lengths else {}

    def source_of(key: int) -> int:
        for _ in ghosts:
            key = ghosts.get(key, key)
        return key

    # Of two angles, each explains the other. The one that is detected more often is the source.
    for track in sorted(long, key=lambda track: track.hits):
        candidates = ratios.get(track.id, {})
        own = {key: ratio for key, ratio in candidates.items() if source_of(key) != track.id}
        # The candidates share even prior odds.
        if own and np.logaddexp.reduce([*own.values()]) > math.log(_ODDS * len(candidates)):
            ghosts.setdefault(track.id, max(own, key=own.__getitem__))
    return {ghost: source_of(ghost) for ghost in ghosts}
