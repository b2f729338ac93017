"""The carrier and the vibration of a whole series. Frequencies are in cycles a sample."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fatrack._arrays import ComplexArray, RealArray

_LEAST_SAMPLES = 16
_LEAST_CYCLES = 2.5
_FALSE_ALARM = 0.01
# A phase that sways by less than this many radians is rounding.
_LEAST_DEPTH = 1e-5
_PADDING = 8


class Motion(NamedTuple):
    """The phase is 2π carrier t + depth sin(2π frequency t + θ)."""

    carrier: float = math.nan
    frequency: float = math.nan
    depth: float = math.nan


def wrap(cycles: RealArray | float) -> RealArray:
    return np.asarray((cycles + 0.5) % 1 - 0.5)


def find_motion(
    samples: ComplexArray,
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
    if steady_lines is not None and (motion := _from_sidebands(*steady_lines, len(samples))):
        return motion
    motion = _from_phase(samples, signal)
    # Beyond a depth of about 1.4 a sideband outgrows the carrier.
    return motion if motion.depth > 1.2 else motion._replace(carrier=usual)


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
            if match.max() > best and spacing * size >= _LEAST_CYCLES:
                best = match.max()
                fitted = np.polyfit(
                    orders[place], frequencies[on_comb] + aliases, 1, w=np.sqrt(power[on_comb])
                )
                depth = depths[match.max(axis=1).argmax()]
                found = Motion(float(wrap(fitted[1])), abs(float(wrap(fitted[0]))), float(depth))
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


def _from_phase(samples: ComplexArray, signal: ComplexArray) -> Motion:
    """The peak of the phase's spectrum that stands out from its surroundings. A wandering carrier
    raises the surroundings, and makes no peak."""
    steps, mean_step = _phase_steps(samples, signal)
    count = len(steps)
    time = np.linspace(-1, 1, count)
    taper = 1 - np.linspace(-1, 1, count + 2)[1:-1] ** 2
    steps = steps - time * np.average(steps * time, weights=taper) / np.average(
        time**2, weights=taper
    )
    power = np.abs(np.fft.rfft(steps * taper, _PADDING * count)) ** 2
    frequency = np.arange(len(power)) / (_PADDING * count)
    is_peak = np.r_[False, power[1:] > power[:-1]] & np.r_[power[:-1] >= power[1:], False]
    peaks = np.flatnonzero(is_peak & (frequency * count >= _LEAST_CYCLES))
    # Between displacement and velocity, so that neither drift nor a harmonic comes first.
    rank = power[peaks] / np.sin(np.pi * frequency[peaks])
    # The first is flat for a wandering phase, the second for noise on a steady one.
    forms = power, power / np.sin(np.pi * np.maximum(frequency, 1 / count)) ** 2
    for peak in peaks[np.argsort(-rank)][:40]:
        depth = math.sqrt(power[peak]) / taper.sum() / math.sin(math.pi * frequency[peak])
        if depth > _LEAST_DEPTH and all(_stands_out(form, int(peak), count) for form in forms):
            before, top, after = np.log(power[peak - 1 : peak + 2] + 1e-300)
            place = peak + (after - before) / (2 * (2 * top - before - after))
            return Motion(
                float(wrap(mean_step / (2 * np.pi))), float(place / (_PADDING * count)), depth
            )
    return Motion()


def _stands_out(power: RealArray, peak: int, count: int) -> bool:
    guard, reach = 3 * _PADDING // 2, max(16 * _PADDING, peak // 3)
    below = power[max(peak - reach, _PADDING // 2) : max(peak - guard, _PADDING)]
    around = np.concatenate([below, power[peak + guard : peak + reach]])
    # A noise peak passes r times a level judged from m cells with the chance (1 + r/m)^-m. A median
    # is worth about half its cells.
    cells = len(around) / _PADDING / 2
    ratio = cells * ((count / _FALSE_ALARM) ** (1 / cells) - 1)
    level = np.median(around) / math.log(2)
    return bool(power[peak] > ratio * level and power[peak] > 6 * np.median(below))
