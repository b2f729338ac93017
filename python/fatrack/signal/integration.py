"""The echoes in range profiles, from blocks of scans and the paths through them."""

from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, IntArray, RealArray
from fatrack.signal.background import CANCELLATION_DB
from fatrack.signal.bank import FilterBank, Spectra
from fatrack.signal.cfar import ROUNDING, Cfar, Maps, Peaks, threshold_factor, vertex
from fatrack.signal.paths import (
    CLUTTERED,
    Evidence,
    Paths,
    greatest_near,
    likelihood_ratios,
    log_mean,
    noise_floor,
    own_level,
)

# Blocks are decided this many at a time, with as many again to look ahead to.
AT_A_TIME = 32
# Near a target, where the tracker sorts them out. Elsewhere no peak counts.
_FALSE_ALARM = float(np.exp(-6))
_REFERENCE = 8
# In pulse widths: where a Gaussian pulse has fallen by 70 dB, and a body's echo has ended.
_GUARD = 4
# Limbs and the spread of a gait return less than this share of a body's power.
_LIMB = 0.06
# An incoherent echo's highest Doppler bin seldom stands this far above its median one.
_CLEAR_LINE = 8.0
_JITTER = 10 ** (-CANCELLATION_DB / 10)


class Echoes(NamedTuple):
    """A row for each peak, in order of time."""

    scan: IntArray
    place: RealArray
    """In range bins."""
    doppler: RealArray
    """In turns a scan. NaN for an echo that fills all Dopplers."""
    snr: RealArray
    """Over the noise and the clutter about it."""
    power: RealArray
    reverberation: RealArray
    """That clutter, over the lowest noise floor at any shorter range."""
    is_strongest: BoolArray
    """In its range cell."""

    def chosen(self, which: BoolArray | IntArray) -> "Echoes":
        return Echoes._make(column[which] for column in self)


class _Stretch(NamedTuple):
    scan: IntArray
    power: Maps
    levelled: Maps
    ratios: Maps
    floor: RealArray


def _levelled(bank: FilterBank, spectra: Iterator[Spectra]) -> Iterator[_Stretch]:
    """The floor comes from this stretch and the last."""
    leak = np.abs(np.fft.fft(bank.window))[:, None] ** 2
    before, weight = np.zeros(1), 0
    for scan, power, static in spectra:
        logs = log_mean(power)
        own = own_level((weight * before + len(scan) * logs) / (weight + len(scan)), 1)
        before, weight = logs, len(scan)
        floor = noise_floor(own, bank.cell) + ROUNDING * max(static.max(), power.max(), 1e-18)
        # A static echo jitters: slowly, by as much as it may; and fast, by as much as it shows.
        jitter = _JITTER * static
        fast = np.minimum(CLUTTERED * own, jitter * leak.mean())
        level = np.maximum(np.maximum(floor, fast), jitter * leak / 3)
        levelled = power * (1 / level).astype(np.float32)
        ratios = likelihood_ratios(levelled, 1, bank.looks)
        ratios[:, :, ~bank.is_searched] = 0
        yield _Stretch(scan, power, levelled, ratios, floor)


class _Picker:
    def __init__(self, bank: FilterBank) -> None:
        self._bank, bins = bank, len(bank.profiles.range)
        self._guard = max(1, min(round(_GUARD * bank.width), bins // 5))
        self._lines, self._broad = (
            Cfar((rows, bins), looks, _REFERENCE, bank.cell + bank.cell // 2 - 1, bank.cell)
            for rows, looks in ((bank.block, 1), (1, bank.looks))
        )

    def echoes(self, stretch: _Stretch, evidence: Evidence) -> Echoes:
        rows, looks, shape = self._bank.block, self._bank.looks, evidence.is_occupied.shape
        is_open = (evidence.is_occupied & self._bank.is_searched)[:, None]
        is_likely = evidence.is_likely
        power, levelled = (
            np.concatenate([maps, maps.mean(axis=1, keepdims=True)], axis=1)
            for maps in (stretch.power, stretch.levelled)
        )
        factors = np.r_[
            np.full(rows, threshold_factor((), 1, _FALSE_ALARM)),
            threshold_factor((), looks, _FALSE_ALARM) / looks,
        ].astype(np.float32)
        candidates = ((levelled > factors[:, None]) | is_likely) & is_open
        lines = self._lines.peaks(stretch.power, candidates[:, :-1], self._guard, stretch.levelled)
        broad = self._broad.peaks(power[:, -1:], candidates[:, -1:], self._guard, levelled[:, -1:])
        broad = broad._replace(doppler=broad.doppler + rows, range_level=broad.range_level * looks)
        broad = broad.chosen(self._is_broad(broad, levelled, evidence))
        peaks = Peaks._make(map(np.concatenate, zip(lines, broad, strict=True)))

        is_broad, own = peaks.doppler == rows, power[peaks.cells]
        gives_way = greatest_near(peaks, is_broad.view(np.uint8), shape, self._guard) > 0
        strongest = greatest_near(peaks, own, shape, self._guard)
        peaks = peaks.chosen(is_broad | (~gives_way & (own > _LIMB * strongest)))

        # Paths are weighed against the floor, so they say nothing where range shows clutter.
        level = np.maximum(peaks.range_level, 1)
        is_quiet = (level < CLUTTERED) | (not self._lines.is_roomy)
        is_on_path = is_quiet & evidence.likeliest(peaks, peaks.doppler)
        is_high = levelled[peaks.cells] > factors[peaks.doppler] * level
        return self._measured(peaks.chosen(is_on_path | is_high), stretch, power, levelled)

    def _is_broad(self, peaks: Peaks, levelled: Maps, evidence: Evidence) -> BoolArray:
        """Power is summed where no line stands out, and the paths find that likelier."""
        spectrum = np.sort(levelled[peaks.map, :-1, peaks.range])
        pedestal = np.maximum(spectrum[:, spectrum.shape[1] // 2] / np.log(2), 1)
        probability = evidence.probability[peaks.map, :, peaks.range]
        is_likelier = probability[:, -1] > probability[:, :-1].sum(axis=1)
        return np.asarray((spectrum[:, -1] < _CLEAR_LINE * pedestal) & is_likelier)

    def _measured(self, peaks: Peaks, stretch: _Stretch, power: Maps, levelled: Maps) -> Echoes:
        block, row, column = peaks.cells
        rows, bins = self._bank.block, power.shape[2]
        is_broad, own = row == rows, power[peaks.cells].astype(np.float64)

        def offset(*cells: tuple[IntArray, IntArray]) -> RealArray:
            low, high = (np.log(power[block, *cell] + 1e-37) for cell in cells)
            return vertex(low, np.log(own + 1e-37), high).clip(-0.5, 0.5)

        # Mirrored, so that a peak in an edge bin stays there.
        along = offset((row, np.abs(column - 1)), (row, bins - 1 - np.abs(bins - 2 - column)))
        across = offset(((row - 1) % rows, column), ((row + 1) % rows, column))
        doppler = np.where(is_broad | (rows == 1), np.nan, ((row + across) / rows + 0.5) % 1 - 0.5)
        snr = levelled[peaks.cells] / np.maximum(peaks.range_level, 1)
        found = Echoes(
            stretch.scan[block],
            column + along,
            doppler,
            snr * np.where(is_broad, self._bank.looks**0.5, 1),
            own * np.where(is_broad, rows**0.5, 1),
            own / snr / np.minimum.accumulate(stretch.floor)[column],
            own == greatest_near(peaks, own, (len(power), bins), self._guard),
        )
        return found.chosen(np.lexsort((column, block)))


def integrate(bank: FilterBank, progress: Callable[[int, int], object] | None = None) -> Echoes:
    """`progress` is told the scans done and their number."""
    picker, paths, parts = _Picker(bank), Paths(bank.cell), []
    for stretch, ahead in pairwise(chain(_levelled(bank, bank.spectra(AT_A_TIME)), [None])):
        assert stretch is not None
        ratios = stretch.ratios if ahead is None else np.concatenate([stretch.ratios, ahead.ratios])
        parts.append(picker.echoes(stretch, paths.follow(ratios, len(stretch.scan))))
        if progress is not None:
            scans = len(bank.profiles.time)
            progress(scans if ahead is None else int(ahead.scan[0]), scans)
    return Echoes(*map(np.concatenate, zip(*parts, strict=True)))
