"""One I/Q series to lines, a repaired signal, outliers and vibration, with nothing to tune."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import (
    BoolArray,
    ComplexArray,
    RealArray,
    as_samples,
    check_count,
    check_positive,
    is_real,
    thread_count,
)
from fatrack.errors import InputError
from fatrack.spectral import vibration
from fatrack.spectral.broad import broad_doppler
from fatrack.spectral.lines import LineFits, fit_lines
from fatrack.spectral.static_echo import find_static_echo

MAX_SAMPLES = 10_000_000
_LONGEST_FIT = 16384
_EXCERPT = 4096
_WINDOWS = (512, 128, 32)
# A shorter window is taken only if it cuts the prediction error to this share.
_CLEARLY_BETTER = 0.75
_RECURS = 0.3
# EN 50160 allows the mains this error. A rectifier's hum is strongest in the lowest harmonics.
_MAINS_HZ, _MAINS_ERROR, _HUM_HARMONICS = (50, 60), 0.01, 5


class Segment(NamedTuple):
    """One window's lines. Times are in seconds from the first sample."""

    start: float
    end: float
    frequencies: RealArray
    amplitudes: ComplexArray


class Vibration(NamedTuple):
    """One periodic motion along the line of sight."""

    frequency_hz: float
    displacement: float
    """The fundamental's amplitude, in the wavelength's unit. NaN without a wavelength."""
    depth: float
    """The same in radians of phase."""
    harmonics: tuple[float, ...]
    """The second harmonic's amplitude, the third's and so on, as shares of the fundamental's."""


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Frequencies are in Hz, and known only up to multiples of the sample rate.

    For example:

        spectrum = estimate_spectrum(samples, 20.0, wavelength=0.005)
        60 * spectrum.vibration_hz, spectrum.displacement  # a minute, and in metres
    """

    frequencies: RealArray
    """Strongest first. Where lines drift, the averages of those that recur from window to
    window."""
    amplitudes: ComplexArray
    """At sample 0."""
    signal: ComplexArray
    """The series without its noise, gaps and wrong samples; zero where no line was found."""
    outliers: BoolArray
    """The samples taken to be wrong."""
    noise_std: float
    doppler_hz: float
    vibration_hz: float
    """NaN where nothing vibrates. A vibration above half the sample rate shows as its alias."""
    displacement: float
    """The vibration's amplitude, in the wavelength's unit. NaN without a wavelength."""
    sample_rate: float
    segments: list[Segment]
    """The windows that `signal` was fitted in; just one if the lines are steady."""
    vibrations: tuple[Vibration, ...] = ()
    """The independent vibrations. The first is that of `vibration_hz`."""
    static_echo: complex = 0j
    """The centre of the I/Q circle. It is part of `signal`, but is no line."""

    def __repr__(self) -> str:
        return (
            f"Spectrum({len(self.frequencies)} lines, {np.count_nonzero(self.outliers)} outliers, "
            f"doppler_hz={self.doppler_hz:.4g}, vibration_hz={self.vibration_hz:.4g})"
        )


class _Repair(NamedTuple):
    starts: list[int]
    size: int
    fits: LineFits
    signal: ComplexArray
    outliers: BoolArray
    error: float
    """How badly each sample is predicted from the others: the geometric mean of the squares."""

    def lines(self, row: int) -> tuple[RealArray, ComplexArray]:
        found = np.isfinite(self.fits.frequencies[row])
        return self.fits.frequencies[row, found], self.fits.amplitudes[row, found]

    def lasting_lines(self) -> tuple[RealArray, ComplexArray]:
        """Gathers the windows' lines within a bin of each other, and keeps those that recur."""
        row, rank = np.nonzero(np.isfinite(self.fits.frequencies))
        frequency, amplitude = self.fits.frequencies[row, rank], self.fits.amplitudes[row, rank]
        power, cell = (
            np.abs(amplitude) ** 2,
            np.rint(frequency * 2 * self.size).astype(int) % (2 * self.size),
        )
        found: list[tuple[float, complex]] = []
        for _ in range(self.fits.frequencies.shape[1]):
            if not power.any():
                break
            totals = np.bincount(cell, power, 2 * self.size)
            centre = np.argmax(2 * totals + np.roll(totals, 1) + np.roll(totals, -1)) / (
                2 * self.size
            )
            apart = vibration.wrap(frequency - centre)
            near = np.flatnonzero((np.abs(apart) <= 1.5 / self.size) & (power > 0))
            if not found or len(set(row[near])) >= _RECURS * len(self.starts):
                mean = float(vibration.wrap(centre + np.average(apart[near], weights=power[near])))
                phase = np.angle(amplitude[near[0]]) - 2 * np.pi * mean * self.starts[row[near[0]]]
                found.append(
                    (mean, np.sqrt(power[near].sum() / len(self.starts)) * np.exp(1j * phase))
                )
            power[near] = 0
        found.sort(key=lambda line: -abs(line[1]))
        return np.array([line[0] for line in found]), np.array([line[1] for line in found], complex)


def _repair(samples: ComplexArray, size: int, *, drift: bool) -> _Repair:
    """Fit overlapping windows, and blend them."""
    count = len(samples)
    overlap = size // 4 if count > _LONGEST_FIT else size - max(size // 2, 1)
    starts = sorted({*range(0, count - size, size - overlap), count - size})
    places = np.add.outer(starts, np.arange(size))
    # Pure noise must seldom give a line in any of the windows.
    fits = fit_lines(samples[places], thread_count(None), 0.004 / len(starts), drift=drift)
    taper = np.minimum(np.arange(1, size + 1), np.arange(size, 0, -1))
    is_fitted = np.isfinite(fits.fitted)
    total = np.bincount(places.ravel(), (taper * is_fitted).ravel(), count)

    def blend(values: RealArray) -> RealArray:
        sums = np.bincount(places.ravel(), np.where(is_fitted, taper * values, 0).ravel(), count)
        return np.asarray(sums / np.maximum(total, 1))

    present = np.isfinite(samples)
    squares = np.abs(samples - blend(fits.mean.real) - 1j * blend(fits.mean.imag))[present] ** 2
    floor = 1e-10 * np.median(np.abs(samples[present]) ** 2) + 1e-300
    return _Repair(
        starts,
        size,
        fits,
        blend(fits.fitted.real) + 1j * blend(fits.fitted.imag),
        present & (blend(1 - fits.inlier) > 0.5),
        float(np.exp(np.mean(np.log(squares + floor)))),
    )


def _choose(series: ComplexArray) -> tuple[_Repair, bool]:
    """The fit that predicts left-out samples best, and whether its lines are steady."""
    steady = best = _repair(series, min(len(series), _LONGEST_FIT), drift=False)
    for size in sorted({min(size, len(series)) for size in _WINDOWS}, reverse=True):
        other = _repair(series, size, drift=True)
        best = other if other.error < _CLEARLY_BETTER * best.error else best
    return best, best is steady


def _best_repair(series: ComplexArray, window: int | None) -> tuple[_Repair, bool]:
    """Also whether it is one steady fit of the whole series."""
    if window is None and len(series) > _LONGEST_FIT:
        # Lines that are unsteady within an excerpt are so over the whole, and slowest to fit there.
        excerpt = series[len(series) // 2 :][:_EXCERPT]
        if np.isfinite(excerpt).mean() > 0.5:
            fit, is_steady = _choose(excerpt)
            window = None if is_steady else fit.size
    if window is not None:
        return _repair(series, min(window, len(series)), drift=True), False
    best, is_steady = _choose(series)
    return best, is_steady and len(best.starts) == 1


def _is_hum(frequencies: RealArray, rate: float, size: int) -> BoolArray:
    """Or a static echo. `size` samples gave these frequencies, which are in cycles a sample."""
    hum = np.outer(_MAINS_HZ, np.arange(_HUM_HARMONICS + 1)).ravel() / rate
    hum = hum[hum < 0.5]
    is_near = np.abs(np.abs(frequencies[:, None]) - hum) < _MAINS_ERROR * hum + 0.5 / size
    return np.asarray(is_near.any(axis=1))


def estimate_spectrum(
    samples: ArrayLike,
    sample_rate: float = 1.0,
    *,
    wavelength: float | None = None,
    window: int | None = None,
) -> Spectrum:
    """Analyse evenly spaced complex samples, with NaN for those missing.

    The series is fitted whole, and in windows; whichever predicts left-out samples best gives the
    signal. `window` fixes the windows' length instead.
    `sample_rate` is in Hz, and `wavelength` (m) turns phase into displacement.

        estimate_spectrum(samples, 2000.0, wavelength=0.005).vibration_hz
    """
    series = as_samples(samples, "samples")
    rate = check_positive(sample_rate, "sample_rate")
    metres_per_radian = (
        math.nan if wavelength is None else check_positive(wavelength, "wavelength") / (4 * math.pi)
    )
    if window is not None:
        window = check_count(window, "window", 8, _LONGEST_FIT)
    if series.ndim != 1 or not 1 <= len(series) <= MAX_SAMPLES:
        raise InputError(
            f"samples has shape {series.shape}; it must be one series of 1 to {MAX_SAMPLES} values"
        )
    count = len(series)
    if not np.isfinite(series).any():
        nothing = np.zeros(count, complex)
        nan = math.nan
        return Spectrum(
            np.empty(0), nothing[:0], nothing, nothing != 0, nan, nan, nan, nan, rate, []
        )

    static_echo = find_static_echo(series)
    series = series - static_echo
    best, is_whole = _best_repair(series, window)
    frequencies, amplitudes = best.lines(0) if len(best.starts) == 1 else best.lasting_lines()
    if static_echo.any() or not is_real(series):
        motion = vibration.find_motion(
            series,
            best.outliers,
            best.signal,
            (frequencies, amplitudes) if is_whole else None,
            best.fits.frequencies[:, 0],
        )
    else:
        echoes = np.abs(frequencies[~_is_hum(frequencies, rate, best.size)])
        motion = vibration.Motion(*echoes[:1].tolist())
    hums = bool(_is_hum(np.array([sway.frequency for sway in motion.sways[:1]]), rate, count).any())
    if hums or not motion.sways:
        # Hum has lines of its own, where a target's vibration has them about its carrier.
        is_hum = hums and _is_hum(frequencies, rate, best.size).any()
        broad = broad_doppler(series, math.nan if is_hum else motion.carrier)
        motion = motion if broad is None else vibration.Motion(broad)
    vibrations = tuple(
        Vibration(
            sway.frequency * rate,
            sway.depth * metres_per_radian if sway.is_phase else math.nan,
            sway.depth if sway.is_phase else math.nan,
            tuple(depth / sway.depth for depth in sway.harmonics),
        )
        for sway in motion.sways
    )
    segments = []
    for row, start in enumerate(best.starts):
        cycles, found = best.lines(row)
        segments.append(Segment(start / rate, (start + best.size - 1) / rate, cycles * rate, found))
    return Spectrum(
        frequencies * rate,
        amplitudes,
        best.signal + static_echo,
        best.outliers,
        math.sqrt(np.median(best.fits.noise)),
        motion.carrier * rate,
        vibrations[0].frequency_hz if vibrations else math.nan,
        vibrations[0].displacement if vibrations else math.nan,
        rate,
        segments,
        vibrations,
        complex(static_echo.mean()),
    )
