"""One detection for each target: which echoes are only part of a stronger one."""

import numpy as np

from fatrack._arrays import BoolArray, ComplexArray, IntArray, RealArray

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


def is_own_target(
    frame: IntArray,
    place: RealArray,
    doppler: RealArray,
    steering: ComplexArray,
    power: RealArray,
    guard: int,
    loops: int,
) -> BoolArray:
    """The echoes come in order of frame and `place`, which like `doppler` is in bins.

    One gives way to a stronger one in its beam: within `guard` if it has the same Doppler or is
    faint beside it, and further off if it is no more than a sidelobe.
    """
    keep = np.ones(len(frame), bool)
    first = np.arange(len(frame))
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
        share = np.where(gap <= guard, np.where(apart < _LOBE, 1, _LIMB), 0)
        share = np.maximum(share, _SIDELOBE_MARGIN * _envelope(gap) * _envelope(apart))
        likeness = np.abs((steering[first] * steering[second].conj()).mean(axis=1))
        keep[weak[(likeness > _SAME_BEAM) & (power[weak] <= share * power[strong])]] = False
    return keep
