"""The carrier and the vibrations of a whole series. Frequencies are in cycles a sample."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, ComplexArray, RealArray
from fatrack.spectral.phase import unwrap
from fatrack.spectral.tones import (
    FALSE_ALARM,
    LEAST_CYCLES,
    find_tones,
    harmonic_families,
    strongest_direction,
)

_LEAST_SAMPLES = 16
# Noise alone makes up to this share of the samples look wrong.
_STRAY_OUTLIERS = 5e-4
# In radians. A line holds 90% of a sway this deep.
_SHORT_ARC = 1.0
# The sine of the angle by which noise may turn a line that only just stands out.
_SKEW = 0.4
# A short arc moves across its line by at most this share of its movement along it.
_THIN = 0.3


class Sway(NamedTuple):
    """The phase holds depth sin(2π frequency t + θ), and multiples of that frequency."""

    frequency: float
    depth: float
    harmonics: tuple[float, ...] = ()
    """The depths at twice the frequency, three times, and so on."""
    is_phase: bool = True
    """False if the depths are known only up to one factor."""


class Motion(NamedTuple):
    carrier: float = math.nan
    sways: tuple[Sway, ...] = ()


def wrap(cycles: RealArray | float) -> RealArray:
    return np.asarray((cycles + 0.5) % 1 - 0.5)


def find_motion(
    samples: ComplexArray,
    outliers: BoolArray,
    signal: ComplexArray,
    steady_lines: tuple[RealArray, ComplexArray] | None,
    strongest: RealArray,
) -> Motion:
    """`signal` is the fit to the samples, and `strongest` each window's strongest frequency."""
    strongest = strongest[np.isfinite(strongest)]
    if not len(strongest):
        return Motion()
    centre = np.angle(np.exp(2j * np.pi * strongest).sum()) / (2 * np.pi)
    usual = float(wrap(centre + np.median(wrap(strongest - centre))))
    if np.isfinite(samples).sum() < _LEAST_SAMPLES:
        return Motion(usual)
    motion = _from_phase(samples, outliers, signal)
    if abs(usual) * len(samples) < 1 or not motion.sways:
        motion = _of_a_short_arc(
            np.where(outliers | np.isnan(samples), signal, samples), signal, motion
        )
    if steady_lines is not None and (deep := _from_sidebands(*steady_lines, len(samples))):
        first, *others = motion.sways or deep.sways
        if abs(first.frequency - deep.sways[0].frequency) * len(samples) > 1:
            return deep
        return deep._replace(sways=(deep.sways[0]._replace(harmonics=first.harmonics), *others))
    # Beyond a depth of about 1.4 a sideband outgrows the carrier.
    is_deep = any(sway.depth > 1.2 for sway in motion.sways)
    return motion if is_deep else motion._replace(carrier=usual)


def _of_a_short_arc(samples: ComplexArray, signal: ComplexArray, motion: Motion) -> Motion:
    """An arc too short to show its centre is a straight line. If that does not go round the origin,
    a static echo has bent the phase: the line gives the rates, and nothing gives the depths."""
    if any(sway.depth > _SHORT_ARC for sway in motion.sways):
        return motion
    direction = strongest_direction(np.diff(samples))
    if direction is None:
        return motion
    along, across = np.diff(samples / direction).real, np.diff(signal / direction).imag
    if across.std() >= _THIN * along.std():
        return motion
    # Several directions were tried, and are worth about three.
    sways = _sways(along / np.abs(samples).mean(), FALSE_ALARM / 3)
    skew = abs((direction / samples.mean()).real) * abs(samples.mean())
    if not sways or (motion.sways and skew < _SKEW):
        return motion
    is_known = skew < _SKEW
    return motion._replace(sways=tuple(sway._replace(is_phase=is_known) for sway in sways))


def _from_sidebands(frequencies: RealArray, amplitudes: ComplexArray, size: int) -> Motion | None:
    """Deep, fast vibration turns the phase too far between samples to follow. Its sideband k has
    the amplitude J_k(depth) exp(ikθ), which tells the carrier and the spacing from their
    aliases."""
    power = np.abs(amplitudes) ** 2
    if len(frequencies) < 4 or power[0] > 0.5 * power.sum():
        return None
    from scipy.special import jv

    depths = np.arange(1, 8, 0.05)
    orders = np.array(sorted(range(-10, 11), key=abs))
    bessel = jv(orders, depths[:, None])
    turns = np.exp(-2j * np.pi * np.outer(orders, np.arange(96) / 96))
    centred = amplitudes * np.exp(1j * np.pi * frequencies * size)
    best, found = 0.85 * power.sum(), None
    for first, second in itertools.combinations(range(min(len(frequencies), 5)), 2):
        spacing = abs(float(wrap(frequencies[first] - frequencies[second])))
        for order in range(-7, 8):
            carrier = frequencies[first] - order * spacing
            near = np.abs(wrap(frequencies[:, None] - carrier - orders * spacing)) < 0.4 / size
            on_comb = np.flatnonzero(near.any(axis=1))
            if len(on_comb) < 4 or power[on_comb].sum() <= best:
                continue
            place = near.argmax(axis=1)[on_comb]
            # Phases at the middle of the series, of the lines as the comb names them.
            named = carrier + orders[place] * spacing
            aliases = np.rint(named - frequencies[on_comb])
            values = centred[on_comb] * np.exp(1j * np.pi * aliases * size)
            match = np.abs((bessel[:, place] * values) @ turns[place]) ** 2
            if match.max() > best and spacing * size >= LEAST_CYCLES:
                best = match.max()
                fitted = np.polyfit(
                    orders[place], frequencies[on_comb] + aliases, 1, w=np.sqrt(power[on_comb])
                )
                depth = depths[match.max(axis=1).argmax()]
                sway = Sway(abs(float(wrap(fitted[0]))), float(depth))
                found = Motion(float(wrap(fitted[1])), (sway,))
    return found


def _phase_steps(samples: ComplexArray, signal: ComplexArray) -> tuple[RealArray, float]:
    """The phase's change from sample to sample about its mean, and that mean.

    The fitted signal fills the gaps and counts the turns; the samples add what it left out.
    """
    guide = np.where(signal == 0, np.nan_to_num(samples), signal)
    products = guide[1:] * guide[:-1].conj()
    mean_step = float(np.angle(products.sum()))
    steps = np.angle(products * np.exp(-1j * mean_step))
    steps += np.diff(np.angle(np.nan_to_num(samples) * guide.conj() + 0.0))
    time = np.arange(len(steps))
    taper = (time + 1.0) * (len(steps) - time)  # this weighting fits a line to the phase
    # In a fade the phase swings wildly, and says little of the motion.
    strength = np.abs(products)
    weight = np.minimum(strength / (0.8 * np.median(strength) or strength.max() or 1), 1) + 1e-12
    offset = np.average(steps, weights=taper * weight)
    return (steps - offset) * weight / weight.mean(), mean_step + float(offset)


def _roughness(steps: RealArray) -> float:
    """A turn that was miscounted lasts, where noise averages out."""
    return float(np.var(np.convolve(steps, np.hanning(_LEAST_SAMPLES - 1), "valid")))


def _from_phase(samples: ComplexArray, outliers: BoolArray, signal: ComplexArray) -> Motion:
    """Lines bridge gaps and fades best, but cannot describe a deep, slow sway. That needs the turns
    counted sample by sample."""
    lines_may_fail = outliers.mean() > _STRAY_OUTLIERS
    phase = unwrap(np.arange(len(samples), dtype=float), samples) if lines_may_fail else None
    if (
        phase
        and len(phase.stretches) == 1
        and (phase.is_measured & outliers).sum() > outliers.sum() / 2
    ):
        steps = np.nan_to_num(np.diff(phase.radians))
        mean_step = float(np.polyfit(np.arange(len(steps)), steps.cumsum(), 1)[0])
    else:
        own = np.where(outliers, np.nan, samples)
        counts = [
            _phase_steps(own, guide) for guide in (signal, np.where(np.isnan(own), signal, own))
        ]
        steps, mean_step = min(counts, key=lambda count: _roughness(count[0]))
    return Motion(float(wrap(mean_step / (2 * np.pi))), _sways(steps, FALSE_ALARM))


def _sways(steps: RealArray, false_alarm: float) -> tuple[Sway, ...]:
    sways = []
    for family in harmonic_families(find_tones(steps, false_alarm), len(steps)):
        depths = [
            abs(family[order].amplitude) if order in family else 0.0
            for order in range(1, max(family) + 1)
        ]
        sways.append(Sway(family[1].frequency, depths[0], tuple(depths[1:])))
    return tuple(sways)
