"""The phase as a ruler.

Within a coherent stretch, range = offset + sign · phase · λ/4π + k · λ/2 · scans, for some whole
number k. The measured ranges settle the offset, k and the sign.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, ComplexArray, RealArray
from fatrack.spectral.phase import follow_phase

_NEAR = np.arange(-4, 5)
# Ranges and phase disagree, as they do with a wrong wavelength, beyond this many standard errors.
_MISFIT = 4
_SURE = 0.8
_LEAST_RANGES = 8
_LONGEST_LEAD = 4
# In scans: a person's echo keeps its Doppler for about this long, at the usual 10 to 30 Hz.
_MOMENT = 16


class Stretch(NamedTuple):
    span: slice
    scans: RealArray
    """Whole scans since it began."""
    metres: RealArray
    """The phase, times λ/4π."""
    ranges: RealArray
    """As measured; NaN where there is none."""
    first_weight: float = 1.0
    """How many measured ranges the first is worth."""

    def from_start(self, distance: float, weight: float) -> "Stretch":
        """Led back to scan 0, where an initial track's range is given, if that is near."""
        lead = self.span.start
        if not 0 < lead <= _LONGEST_LEAD or len(self.scans) <= _LEAST_RANGES:
            return self
        rate = (self.metres[_LEAST_RANGES] - self.metres[0]) / self.scans[_LEAST_RANGES]
        return Stretch(
            slice(0, self.span.stop),
            np.r_[np.arange(lead), self.scans + lead],
            np.r_[self.metres[0] + rate * np.arange(-lead, 0), self.metres],
            np.r_[distance, np.full(lead - 1, np.nan), self.ranges],
            weight,
        )


class Fit(NamedTuple):
    """At each scan of a stretch."""

    range: RealArray
    variance: RealArray
    drift: RealArray
    """k λ/2, averaged over k."""
    drift_variance: RealArray
    covariance: RealArray
    is_sound: BoolArray
    # These hold at the last scan.
    turns: float
    certainty: float
    """The probability of that k."""
    evidence: float
    """For this sign, in nats, up to a constant."""


def find_stretches(
    time: RealArray, samples: ComplexArray, ranges: RealArray, wavelength: float
) -> list[Stretch]:
    if len(time) < 4:
        return []
    scans = (time - time[0]) / np.median(np.diff(time))
    phase = follow_phase(scans, samples)
    whole = np.r_[0, np.cumsum(np.rint(np.diff(scans)))]
    return [
        Stretch(
            span,
            whole[span] - whole[span.start],
            phase.radians[span] * wavelength / (4 * math.pi),
            np.where(phase.is_measured[span], ranges[span], np.nan),
        )
        for span in phase.stretches
    ]


def fit_ranges(
    stretch: Stretch, sign: int, wavelength: float, range_std: float, *, whole: bool
) -> Fit:
    """From all the stretch's ranges, or at each scan from those up to it."""
    n, half = stretch.scans, wavelength / 2
    apart = stretch.ranges - sign * stretch.metres
    seen = np.isfinite(apart)
    first = apart[seen][0] if seen.any() else 0.0
    y = np.where(seen, apart - first, 0)
    terms = np.array([seen, seen * n, y, seen * n * n, y * n, y * y])
    terms[:, 0] *= stretch.first_weight
    sums = terms.sum(axis=1, keepdims=True) if whole else terms.cumsum(axis=1)
    count = np.maximum(sums[0], 1)
    mean_n, mean_y = sums[1] / count, sums[2] / count
    spread = np.maximum(sums[3] - count * mean_n**2, 1e-9)
    slope = (sums[4] - count * mean_n * mean_y) / spread
    misfit = (sums[5] - count * mean_y**2 - spread * slope**2) / range_std**2
    slope_variance = range_std**2 / spread

    k = np.rint(slope / half)[:, None] + _NEAR
    log_weight = -((k * half - slope[:, None]) ** 2) / (2 * slope_variance[:, None])
    best = log_weight.max(axis=1)
    weight = np.exp(log_weight - best[:, None])
    total = weight.sum(axis=1)
    drift = half * (weight * k).sum(axis=1) / total
    drift_variance = (weight * (k * half - drift[:, None]) ** 2).sum(axis=1) / total
    is_vague = slope_variance > half**2  # then the whole numbers add nothing
    drift = np.where(is_vague, slope, drift)
    drift_variance = np.where(is_vague, slope_variance, drift_variance)
    lever, ones = n - mean_n, np.ones(len(n))
    is_sound = (count >= _LEAST_RANGES) & (misfit - 2 * best < count + _MISFIT * np.sqrt(2 * count))
    return Fit(
        first + mean_y + sign * stretch.metres + drift * lever,
        range_std**2 / count + drift_variance * lever**2,
        drift * ones,
        drift_variance * ones,
        drift_variance * lever,
        is_sound & (ones > 0),
        float(np.rint(slope[-1] / half)),
        0.0 if is_vague[-1] else float(1 / total[-1]),
        float(best[-1] + np.log(total[-1]) - misfit[-1] / 2),
    )


def sign_evidence(stretches: Iterable[Stretch], wavelength: float, range_std: float) -> float:
    """That the phase grows with the range, and does not fall, in nats."""
    return sum(
        sign * fit_ranges(stretch, sign, wavelength, range_std, whole=True).evidence
        for stretch in stretches
        for sign in (1, -1)
    )


def _wander(stretch: Stretch, fit: Fit) -> float:
    """By what factor the ranges' errors weigh more, for being alike from one scan to the next."""
    errors = (stretch.ranges - fit.range)[np.isfinite(stretch.ranges)]
    if len(errors) < _LEAST_RANGES or not errors.any():
        return 1
    alike = float(errors[1:] @ errors[:-1] / (errors @ errors))
    is_by_chance = alike < 2 / math.sqrt(len(errors))
    return 1 if is_by_chance else math.sqrt((1 + alike) / (1 - alike))


def _turns(stretch: Stretch, sign: int, wavelength: float, range_std: float) -> float:
    """Its k, or NaN if the ranges leave that in doubt."""
    fit = fit_ranges(stretch, sign, wavelength, range_std, whole=True)
    if (wander := _wander(stretch, fit)) > 1:
        fit = fit_ranges(stretch, sign, wavelength, wander * range_std, whole=True)
    return fit.turns if fit.certainty >= _SURE else math.nan


def _bridge(before: RealArray, after: RealArray, tracked: RealArray, range_std: float) -> float:
    """The change over a gap, from the steps on both sides of it, and the ranges `tracked` from end
    to end. Each counts by its precision, so a short gap owes next to nothing to the ranges."""
    steps, scans = np.r_[before[-_MOMENT:], after[:_MOMENT]], len(tracked) - 1
    coasted, doubt = scans * steps.mean(), scans**2 * steps.var() * max(scans / _MOMENT, 1)
    return float(
        coasted + (tracked[-1] - tracked[0] - coasted) * doubt / (doubt + 2 * range_std**2)
    )


def displacement(
    stretches: list[Stretch], tracked: RealArray, sign: int, wavelength: float, range_std: float
) -> RealArray:
    """From 0, and without a step where the phase is lost for a moment."""
    stretches = [stretch for stretch in stretches if len(stretch.scans) > 1]
    turns = [_turns(stretch, sign, wavelength, range_std) for stretch in stretches]
    rates = [sign * np.diff(stretch.metres) / (wavelength / 2) for stretch in stretches]
    # A stretch that is too short to settle its k keeps the speed of the one a moment away.
    pairs = [
        (first, first + 1)
        for first, (one, other) in enumerate(pairwise(stretches))
        if other.span.start - one.span.stop <= _MOMENT
    ]
    for first, second in (*pairs, *reversed(pairs)):
        jump = round(rates[first][-_MOMENT:].mean() - rates[second][:_MOMENT].mean())
        if math.isnan(turns[first]):
            turns[first] = turns[second] - jump
        elif math.isnan(turns[second]):
            turns[second] = turns[first] + jump

    moved, last, steps = np.full(len(tracked), np.nan), None, np.empty(0)
    for stretch, k in zip(stretches, turns, strict=True):
        if math.isnan(k):
            continue
        own, start = sign * stretch.metres + k * wavelength / 2 * stretch.scans, stretch.span.start
        moved[stretch.span] = own - own[0]
        if last is not None:
            change = _bridge(steps, np.diff(own), tracked[last : start + 1], range_std)
            moved[stretch.span] += moved[last] + change
            if start - last - 1 <= _MOMENT:
                moved[last:start] = np.linspace(moved[last], moved[start], start - last + 1)[:-1]
        last, steps = stretch.span.stop - 1, np.diff(own)
    return moved
