"""One detection for each target: which echoes are only part of a stronger one."""

import numpy as np

from fatrack._arrays import ComplexArray, IntArray, RealArray

# The beam's half-power width.
_SAME_BEAM = 0.5**0.5
# Limbs return a tenth of a body's power or less.
_LIMB = 0.1
_LOBE = 2
# Noise may add to a sidelobe, and beyond this many bins one is under −100 dB.
_SIDELOBE_MARGIN, _SIDELOBE_REACH = 4, 32


def _envelope(bins: RealArray) -> RealArray:
    """The most power that a Hann window leaks so far."""
    return np.asarray(1 / np.maximum(np.pi * bins * (bins**2 - 1), 1) ** 2)


def owners(
    frame: IntArray,
    place: RealArray,
    doppler: RealArray,
    steering: ComplexArray,
    power: RealArray,
    guard: int,
    loops: int,
    *,
    joins_still: bool,
) -> IntArray:
    """The echo that each is part of: itself if it is a target, and −1 if it is a sidelobe.

    The echoes come in order of frame and `place`, which like `doppler` is in bins.

    One gives way to a stronger one in its beam: within `guard` if it has the same Doppler or is
    faint beside it, and further off if it is no more than a sidelobe. Echoes that stand still
    share a Doppler without being one body, so they stay apart unless `joins_still`.
    """
    first = np.arange(len(frame))
    owner, is_sidelobe = first.copy(), np.zeros(len(frame), bool)
    is_still = np.abs(doppler) < 1
    for lag in range(1, len(frame)):
        first = first[first + lag < len(frame)]
        gap = place[first + lag] - place[first]
        is_near = (frame[first + lag] == frame[first]) & (gap <= max(guard, _SIDELOBE_REACH))
        first, gap = first[is_near], gap[is_near]
        if not len(first):
            break
        second = first + lag
        weak, strong = np.where(power[first] < power[second], (first, second), (second, first))
        apart = np.abs((doppler[first] - doppler[second] + loops / 2) % loops - loops / 2)
        is_alike = np.abs((steering[first] * steering[second].conj()).mean(axis=1)) > _SAME_BEAM
        share = power[weak] / (power[strong] + 1e-300)
        is_part = is_alike & (gap <= guard) & ((apart < _LOBE) | (share <= _LIMB))
        is_part &= joins_still | (gap < _LOBE) | ~(is_still[first] & is_still[second])
        is_part &= power[strong] >= power[owner[weak]]
        owner[weak[is_part]] = strong[is_part]
        leak = _SIDELOBE_MARGIN * _envelope(gap) * _envelope(apart)
        is_sidelobe[weak[is_alike & (share <= leak) & (np.maximum(gap, apart) >= _LOBE)]] = True
    while (owner[owner] != owner).any():
        owner = owner[owner]
    return np.where(is_sidelobe | is_sidelobe[owner], -1, owner)


def merged(
    owner: IntArray, power: RealArray, position: RealArray, noise: RealArray
) -> tuple[IntArray, RealArray, RealArray]:
    """The targets' rows; the centre of each one's echoes, by power; and its noise and spread."""
    targets = np.flatnonzero(owner == np.arange(len(owner)))
    parts = owner >= 0
    group = np.searchsorted(targets, owner[parts])
    weight = (power[parts] + 1e-300) / np.bincount(group, power[parts] + 1e-300)[group]
    centre, variance = np.zeros((2, len(targets), position.shape[1]))
    np.add.at(centre, group, weight[:, None] * position[parts])
    squares = noise[parts] ** 2 + (position[parts] - centre[group]) ** 2
    np.add.at(variance, group, weight[:, None] * squares)
    return targets, centre, np.sqrt(variance)
