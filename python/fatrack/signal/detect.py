"""Finds the peaks of moving targets in range profiles, and reads their I/Q."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from fatrack._arrays import (
    ComplexArray,
    IntArray,
    check_count,
    check_number,
    check_positive,
    check_type,
)
from fatrack.data.detections import Detections
from fatrack.data.profiles import Profiles
from fatrack.errors import InputError
from fatrack.signal.background import CANCELLATION_DB
from fatrack.signal.cfar import ROUNDING, Cfar, check_bins, vertex
from fatrack.signal.paths import log_mean, noise_floor, own_level


def moving_echoes(profiles: Profiles, background: float | None = None) -> ComplexArray:
    """The profiles less each bin's mean: over `background` seconds, all the time, or 0 for none."""
    if background is not None and check_number(background, "background", 0) == 0:
        return profiles.iq
    scans = len(profiles.time)
    if scans < 2:
        raise InputError("one scan cannot tell static echoes from moving ones; set background to 0")
    if background is not None and background < np.ptp(profiles.time):
        size = round(background / float(np.median(np.diff(profiles.time))))
        if size < 3:
            raise InputError(f"background is {background} s; it must span at least 3 scans")
        mean = uniform_filter1d(profiles.iq, min(size, scans), axis=0, mode="reflect")
        return np.asarray(profiles.iq - mean)
    return np.asarray(profiles.iq - profiles.iq.mean(axis=0))


def _correlation_length(echoes: ComplexArray, level: float) -> int:
    """The distance in bins at which the correlation along range has fallen below `level`."""
    some = echoes[:: len(echoes) // 500 + 1]
    least = level * np.vdot(some, some).real
    lags = range(1, min(some.shape[1], 64))
    return next((lag for lag in lags if abs(np.vdot(some[:, :-lag], some[:, lag:])) <= least), 64)


def detect(
    profiles: Profiles,
    false_alarm: float = 1e-4,
    *,
    guard: int | None = None,
    reference: int = 10,
    cancellation_db: float = CANCELLATION_DB,
    background: float | None = None,
) -> Detections:
    """Range profiles to detections with I/Q.

    `false_alarm` is the probability that a bin of pure noise passes the threshold. The noise level
    comes from `reference` cells on each side, beyond `guard` bins (by default, the width of the
    pulse), or from time if there is no room for them. A detection is the highest bin within its
    guard. Static echoes are each bin's mean over `background` seconds (None: all the time; 0: none
    is removed), and anything more than `cancellation_db` below its bin's static echo is taken for
    that echo's jitter.

        detections = detect(read_profiles("profiles.npz"), false_alarm=1e-3)
    """
    check_type(profiles, "profiles", Profiles)
    check_positive(false_alarm, "false_alarm", 0.5)
    check_number(cancellation_db, "cancellation_db", 0, 300)
    check_count(reference, "reference", 2, 128)
    check_bins(bins := len(profiles.range))
    echoes = moving_echoes(profiles, background)
    if guard is None:
        guard = max(1, min(2 * _correlation_length(echoes, 0.5), bins // 6))
    check_count(guard, "guard", 1, 1000)
    if bins < 2 * guard + 1:
        raise InputError(
            f"there are {bins} bins; a guard of {guard} needs at least {2 * guard + 1}"
        )
    power = echoes.real**2 + echoes.imag**2
    is_candidate = power > np.abs(profiles.iq - echoes) ** 2 * 10 ** (-cancellation_db / 10)
    is_candidate &= power > ROUNDING * power.max()  # where there is no noise
    is_candidate[:, [0, -1]] = False  # it may be the flank of something outside
    # By phase alone, every bin counts alike, so the noise decides.
    stride = _correlation_length(echoes / np.sqrt(power + 1e-300), 0.3)
    stride = max(1, min(stride, (bins - 2 * guard - 1) // (2 * reference)))
    cfar = Cfar((1, bins), 1, reference, guard, stride)
    maps = (power / (power.max() + 1e-300)).astype(np.float32)[:, None]
    peaks = cfar.peaks(maps, is_candidate[:, None], guard)
    level = (
        peaks.range_level
        if cfar.counts
        else noise_floor(own_level(log_mean(maps), 1), guard)[peaks.range]
    )
    scan, _, cell = peaks.chosen(maps[peaks.cells] > cfar.factor(false_alarm) * level).cells
    offset, feature = _refine(echoes, scan, cell)
    distance = np.interp(cell + offset, np.arange(bins), profiles.range)
    return Detections(profiles.time[scan], distance, feature, scan_time=profiles.time)


def _refine(
    echoes: ComplexArray, scan: IntArray, cell: IntArray
) -> tuple[np.ndarray, ComplexArray]:
    """Each peak's place between the bins, and the I/Q there."""
    below, above = cell - 1, cell + 1
    centre = echoes[scan, cell]
    # A parabola through the logarithms is exact for a Gaussian pulse.
    low, high = (
        np.log(np.maximum(np.abs(echoes[scan, side] / centre), 0.02)) for side in (below, above)
    )
    offset = vertex(low, np.zeros(len(low)), high)
    height = np.abs(centre) * np.exp((high - low) * offset / 4)

    # A receiver turns the phase by a fixed angle from bin to bin. Left in, that angle would jump
    # into the feature whenever the peak moves to the next bin.
    neighbour = np.where(high > low, above, below)
    beside = echoes[scan, neighbour]
    turns = beside * centre.conj()
    ramp = np.angle(np.where(neighbour > cell, turns, turns.conj()).sum())
    share = np.abs(offset)
    blend = (1 - share) * centre * np.exp(-1j * ramp * cell) + share * beside * np.exp(
        -1j * ramp * neighbour
    )
    return offset, height * np.exp(1j * np.angle(blend))
