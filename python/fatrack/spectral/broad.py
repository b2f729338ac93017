"""The Doppler of an echo that is no steady line: flowing water, or a passing car.

Frequencies are in cycles a sample.
"""

import math

import numpy as np

from fatrack._arrays import ComplexArray, RealArray, is_real
from fatrack.spectral.spectrogram import short_time_power

# Fewer give under two groups of spectra.
_LEAST_SAMPLES = 128
# The spectra are averaged in up to this many groups, of at least this many each.
_GROUPS, _LOOKS = 32, 8
# In bins: what a Hann window makes of a steady line is narrower than half of this.
_NARROW = 9
# A steady line is there at least nine tenths of the time.
_ALWAYS = 0.1
_FALSE_ALARM = 1e-3
# Of the greatest power: what single-precision samples leave in a recording with no noise.
_ROUNDING = 1e-14
# The ratio of powers by which a line stands out, or one side of zero outweighs the other.
# Assumed, and tried on one recording of water and one of vehicles.
_CLEAR = 3
# A car shows its speed to this share until it is 25° from heading straight at the radar.
_ALIKE = 0.1


def _background(power: RealArray) -> RealArray:
    """What falls away from zero Doppler, or from a steady line such as hum, down to the noise."""
    from scipy.ndimage import median_filter

    # Both are the mean of noise. The second is far above a steady line, and under a passing one.
    usual, always = (np.quantile(power, q, axis=1) / -math.log1p(-q) for q in (0.5, _ALWAYS))
    smooth = median_filter(usual, _NARROW, mode="wrap")
    is_line = np.minimum(usual, always) > _CLEAR * smooth
    ceiling = np.maximum(usual, smooth)
    level = np.full(len(usual), np.quantile(smooth, 0.25))
    for line in (0, *np.flatnonzero(is_line)):
        for side in (1, -1):
            outwards = (line + side * np.arange(len(usual) // 2 + 1)) % len(usual)
            level[outwards] = np.maximum(level[outwards], np.minimum.accumulate(ceiling[outwards]))
    return level


def broad_doppler(samples: ComplexArray, carrier: float) -> float | None:
    """Where the strongest peak above the background stays longest. None if there is none, or if
    the line at `carrier` is an echo that moves.

    A static echo, hum and a vibration are alike on both sides of zero; a Doppler shift is not. One
    real channel has only one side to look at.
    """
    if len(samples) < _LEAST_SAMPLES:
        return None
    size = 2 ** round(math.log2(len(samples)) / 2 + 0.5)
    power = short_time_power(samples, size, size // 2, size)
    bins, has_sign = np.fft.fftfreq(size, 1 / size).astype(int), not is_real(samples)
    stirring = 0.0
    if has_sign and math.isfinite(carrier):
        own, mirrored = power[[round(carrier * size), -round(carrier * size)]]
        if own.mean() > _CLEAR * mirrored.mean():
            return None
        # What fades there is no static echo. A Rayleigh amplitude has this share as its variance.
        stirring = float(np.sqrt(own).var()) / (1 - math.pi / 4)
    from scipy.special import gammainccinv

    background = _background(power)[:, None] + _ROUNDING * power.max() + 1e-300
    groups = np.array_split(power, min(_GROUPS, max(power.shape[1] // _LOOKS, 1)), axis=1)
    ratio = np.column_stack([group.mean(axis=1) for group in groups]) / background
    looks = groups[-1].shape[1]
    threshold = gammainccinv(looks, _FALSE_ALARM / ratio.size) / looks
    excess = np.where(ratio > threshold, ratio - 1, 0) * background
    if has_sign:
        sides = sorted([excess[bins > 0].sum(), excess[bins < 0].sum()])
        if sides[1] <= max(_CLEAR * sides[0], stirring * len(groups)):
            return None
    excess[(np.abs(bins) if has_sign else bins) <= 1] = 0  # the static echo's own
    if not excess.any():
        return None
    peaks = bins[excess.argmax(axis=0)[excess.any(axis=0)]]
    is_alike = np.abs(peaks[:, None] - peaks) <= _ALIKE * np.abs(peaks[:, None]) + 1
    clarity = np.log(ratio[peaks, np.flatnonzero(excess.any(axis=0))].clip(max=_CLEAR**2))
    return float(np.median(peaks[is_alike[(is_alike @ clarity).argmax()]]) / size)
