"""States whose range and range rate come from the phase, wherever that is the better source."""

import math

import numpy as np

from fatrack._arrays import RealArray
from fatrack.spectral.ruler import Stretch, fit_ranges

_RATE_SCANS = 3
_PHASE_VARIANCE = 0.1  # that of a sample at 7 dB, about the least that can be followed for long
# The two estimates share their ranges, so they seldom differ by this many standard deviations.
_DISAGREEMENT = 3.5
_LEAST_SCANS = 16  # fewer cannot show whether the phase follows the range
# The phase must cut the range's variance to this share, to be worth the risk of a slipped turn.
_WORTHWHILE = 0.8


def _phase_rate(metres: RealArray, *, whole: bool) -> tuple[RealArray, RealArray]:
    """In metres a scan, and its variance: how badly it foretells the next step."""
    place = np.arange(len(metres))
    late = np.minimum(place + (_RATE_SCANS - 1 if whole else 0), len(metres) - 1)
    early = np.maximum(place - (_RATE_SCANS - 1 if whole else _RATE_SCANS), 0)
    rate = (metres[late] - metres[early]) / np.maximum(late - early, 1)
    squares = np.r_[0, (np.diff(metres) - rate[:-1]) ** 2]
    squares[1] = 0  # there was no rate yet
    return rate, squares.mean() + 0 * rate if whole else squares.cumsum() / np.maximum(place - 1, 1)


def refine(
    time: RealArray,
    mean: RealArray,
    covariance: RealArray,
    sight: tuple[RealArray, RealArray],
    stretch: Stretch,
    ruler: tuple[int, float, float],
    *,
    whole: bool,
) -> None:
    """Changes the states in place. `sight` is their range and its gradient, and `ruler` the
    phase's sign, the wavelength and the range's noise.

    The filter has already used the same ranges, so fusing the two would count them twice. Instead
    the marginal of range and range rate is replaced, and the rest follows by its correlation.
    """
    sign, wavelength, _ = ruler
    span, axes = stretch.span, sight[1].shape[1]
    x, P = mean[span], covariance[span]
    fit = fit_ranges(stretch, *ruler, whole=whole)
    period = np.ptp(time[span]) / (len(x) - 1)
    rate, rate_variance = _phase_rate(sign * stretch.metres, whole=whole)
    distance, outward = sight[0][span], sight[1][span]
    H = np.zeros((len(x), 2, mean.shape[1]))
    H[:, 0, :axes] = H[:, 1, axes : 2 * axes] = outward
    S = H @ P @ H.mT
    wanted = np.empty_like(S)
    wanted[:, 0, 0] = fit.variance + _PHASE_VARIANCE * (wavelength / (4 * math.pi)) ** 2
    wanted[:, 0, 1] = wanted[:, 1, 0] = fit.covariance / period
    wanted[:, 1, 1] = (fit.drift_variance + rate_variance + (1e-3 * wavelength) ** 2) / period**2
    tracked_rate = np.sum(outward * x[:, axes : 2 * axes], axis=1)
    change = np.column_stack([fit.range - distance, (rate + fit.drift) / period - tracked_rate])
    is_better = fit.is_sound & (wanted[:, 0, 0] < _WORTHWHILE * S[:, 0, 0])
    is_better &= (stretch.scans[-1] if whole else stretch.scans) >= _LEAST_SCANS
    spread = np.diagonal(S + wanted, axis1=1, axis2=2)
    is_better &= (change**2 < _DISAGREEMENT**2 * spread).all(axis=1)
    # A filter that knows the rate better, as a smoother may, keeps it.
    keeps_rate = wanted[:, 1, 1] > S[:, 1, 1]
    for rows, parts in ((is_better & ~keeps_rate, slice(2)), (is_better & keeps_rate, slice(1))):
        own, slope = P[rows], H[rows, parts]
        G = own @ slope.mT @ np.linalg.inv(S[rows, parts, parts])
        A = np.eye(mean.shape[1]) - G @ slope
        new = A @ own @ A.mT + G @ wanted[rows, parts, parts] @ G.mT
        x[rows] += (G @ change[rows, parts, None])[..., 0]
        P[rows] = (new + new.mT) / 2
