"""The echoes in range profiles, from blocks of scans and the paths through them."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, IntArray, RealArray
from fatrack._native import core
from fatrack.data.profiles import Profiles
from fatrack.data.range_time import RangeTime
from fatrack.signal.background import CANCELLATION_DB
from fatrack.signal.bank import FilterBank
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

# Blocks are decided this many at a time, with as many again to look ahead to: about as long as the
# faintest target takes to show.
AT_A_TIME = 64
# Beside the likeliest peak of a neighbourhood, another counts if noise reaches it this seldom. In
# clutter the paths cannot choose, so the threshold is low and the tracker does. Real crossings are
# held alike from e⁻⁵ to e⁻⁸.
_IN_NOISE, _IN_CLUTTER = float(np.exp(-12)), float(np.exp(-6))
# Cells on each side. Their median gives the clutter to about a third.
_REFERENCE = 8
# In pulse widths. Fitted on real walkers: at 4 a track lives off a body's tail and may take the
# body over, and at 6 two who cross hide each other for longer.
_GUARD = 5
# Limbs and the spread of a gait return less than this share of a body's power. Real crossings are
# held alike from 0.03 to 0.1.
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
    """That noise and clutter, over the lowest noise floor at any shorter range."""
    is_strongest: BoolArray
    """In its range cell."""
    is_likeliest: BoolArray
    """In its neighbourhood, by the paths."""

    def chosen(self, which: BoolArray | IntArray) -> "Echoes":
        return Echoes._make(column[which] for column in self)


class _Stretch(NamedTuple):
    scan: IntArray
    power: Maps
    levelled: Maps
    """Over the floor."""
    ratios: Maps
    """Of the independent blocks alone."""
    floor: RealArray


def _stretches(bank: FilterBank, picture: RangeTime | None) -> Iterator[_Stretch]:
    """The floor comes from each stretch and the one before."""
    leak = np.abs(np.fft.fft(bank.window))[:, None] ** 2
    before, weight = np.zeros(1), 0
    for scan, power, static in bank.spectra(AT_A_TIME, picture):
        logs = log_mean(power[:: bank.apart])
        own = own_level((weight * before + len(scan) * logs) / (weight + len(scan)), 1)
        before, weight = logs, len(scan)
        floor = noise_floor(own, bank.cell) + ROUNDING * max(static.max(), power.max(), 1e-18)
        # A static echo jitters: fast, by as much as it shows; and slowly, by as much as it may,
        # which is then about the threshold.
        jitter = _JITTER * static
        fast = np.minimum(CLUTTERED * own, jitter * leak.mean())
        level = np.maximum(np.maximum(floor, fast), jitter * leak / 3)
        levelled = power * (1 / level).astype(np.float32)
        ratios = likelihood_ratios(levelled[:: bank.apart], 1, bank.looks)
        ratios[:, :, ~bank.is_searched] = 0
        yield _Stretch(scan, power, levelled, ratios, floor)


class _Found(NamedTuple):
    block: IntArray
    row: IntArray
    """In `Evidence.probability`."""
    range: IntArray
    place: RealArray
    doppler: RealArray
    power: RealArray
    levelled: RealArray
    level: RealArray
    """Along range, over the floor."""
    is_clear: BoolArray
    """Whether no cell within the guard is higher."""

    def chosen(self, which: BoolArray) -> "_Found":
        return _Found._make(column[which] for column in self)


def _found(peaks: Peaks, power: Maps, levelled: Maps, looks: float, guard: int) -> _Found:
    (block, row, column), (_, rows, bins) = peaks.cells, power.shape
    own = power[peaks.cells].astype(np.float64)

    def offset(*cells: tuple[IntArray, IntArray]) -> RealArray:
        low, high = (np.log(power[block, *cell] + 1e-37) for cell in cells)
        return vertex(low, np.log(own + 1e-37), high).clip(-0.5, 0.5)

    # Mirrored, so that a peak in an edge bin stays there.
    place = column + offset((row, np.abs(column - 1)), (row, bins - 1 - np.abs(bins - 2 - column)))
    turns = (row + offset(((row - 1) % rows, column), ((row + 1) % rows, column))) / rows
    doppler = (turns + 0.5) % 1 - 0.5 if rows > 1 else np.full(len(own), np.nan)
    over_floor = levelled[peaks.cells].astype(np.float64)
    level = np.maximum(looks * peaks.range_level, 1)
    is_peak = np.zeros(power.shape, bool)
    is_peak[peaks.cells] = True
    clear = np.ravel_multi_index(tuple(core.local_maxima(power, is_peak, guard).T), power.shape)
    is_clear = np.isin(np.ravel_multi_index(peaks.cells, power.shape), clear, kind="sort")
    return _Found(block, row, column, place, doppler, own, over_floor, level, is_clear)


class _Picker:
    """A peak is a line in one Doppler bin, or a broad one in the mean over all."""

    def __init__(self, bank: FilterBank) -> None:
        self._bank, bins = bank, len(bank.profiles.range)
        self._guard = max(1, min(round(_GUARD * bank.width), bins // 5))
        self._looks = (1, bank.looks)
        self._lines, self._broad = (
            Cfar((1, bins), looks, _REFERENCE, bank.cell + bank.cell // 2 - 1, bank.cell)
            for looks in self._looks
        )
        self._high, self._low = (
            np.array([threshold_factor((), looks, chance) / looks for looks in self._looks])
            for chance in (_IN_NOISE, _IN_CLUTTER)
        )

    def echoes(self, stretch: _Stretch, evidence: Evidence) -> Echoes:
        bank, shape = self._bank, (len(stretch.scan), len(stretch.floor))
        found = self._peaks(stretch, evidence)

        def in_cell(values: np.ndarray) -> np.ndarray:
            return greatest_near(found.block, found.range, values, shape, self._guard)

        is_broad = found.row == bank.block
        is_line = (in_cell(is_broad.view(np.uint8)) == 0) & (
            found.power > _LIMB * in_cell(found.power)
        )
        found = found.chosen(is_broad | is_line)
        kind = (found.row == bank.block).astype(np.int64)
        # Where range has no room, its reference cells are the target's own.
        level = found.level if self._lines.is_roomy else np.ones(len(kind))
        snr = found.levelled / level
        reverberation = found.power / snr / np.minimum.accumulate(stretch.floor)[found.range]
        is_cluttered = reverberation > CLUTTERED
        is_high = snr > np.where(is_cluttered, self._low[kind], self._high[kind])
        is_likeliest = evidence.likeliest(found.block, found.row, found.range, bank.apart)
        # Paths are weighed against the floor, so they say nothing where range shows clutter.
        is_quiet = level < CLUTTERED
        echoes = Echoes(
            stretch.scan[found.block],
            found.place,
            found.doppler,
            snr * np.sqrt(self._looks)[kind],
            found.power * np.sqrt(self._looks)[kind],
            reverberation,
            found.power == in_cell(found.power),
            is_likeliest,
        )
        # In clutter, a ripple on a stronger echo's flank is that echo's own tail.
        is_echo = (is_high | (is_likeliest & is_quiet)) & (found.is_clear | ~is_cluttered)
        kept = np.flatnonzero(is_echo)
        return echoes.chosen(kept[np.lexsort((found.range[kept], found.block[kept]))])

    def _peaks(self, stretch: _Stretch, evidence: Evidence) -> _Found:
        bank, guard = self._bank, min(self._guard, self._bank.cell)
        independent = np.arange(len(stretch.scan)) // bank.apart
        is_occupied, is_likely = evidence.is_occupied[independent, None], evidence.is_likely

        def candidates(levelled: Maps, kind: int, rows: slice) -> BoolArray:
            least = np.where(is_occupied, self._low[kind], self._high[kind]).astype(np.float32)
            is_open = (levelled > least) | is_likely[independent, rows]
            return np.asarray(is_open & bank.is_searched)

        power, levelled = stretch.power, stretch.levelled
        peaks = self._lines.peaks(power, candidates(levelled, 0, slice(-1)), guard, levelled)
        lines = _found(peaks, power, levelled, 1, self._guard)

        power, levelled = (maps.mean(axis=1, keepdims=True) for maps in (power, levelled))
        peaks = self._broad.peaks(power, candidates(levelled, 1, slice(-1, None)), guard, levelled)
        # Power is summed where no line stands out, and the paths find that likelier.
        spectrum = np.sort(stretch.levelled[peaks.map, :, peaks.range])
        pedestal = np.maximum(spectrum[:, bank.block // 2] / np.log(2), 1)
        probability = evidence.probability[independent[peaks.map], :, peaks.range]
        peaks = peaks.chosen(
            (spectrum[:, -1] < _CLEAR_LINE * pedestal)
            & (probability[:, -1] > probability[:, :-1].sum(axis=1))
        )
        broad = _found(peaks, power, levelled, bank.looks, self._guard)
        broad = broad._replace(row=broad.row + bank.block)
        return _Found._make(map(np.concatenate, zip(lines, broad, strict=True)))


def integrate(
    bank: FilterBank,
    progress: Callable[[int, int], object] | None = None,
    picture: RangeTime | None = None,
) -> Echoes:
    """`progress` is told the scans done and their number. `picture` is filled in."""
    picker, paths, parts, scans = _Picker(bank), Paths(bank.cell), [], len(bank.profiles.time)
    for stretch, ahead in pairwise(chain(_stretches(bank, picture), [None])):
        assert stretch is not None
        ratios = stretch.ratios if ahead is None else np.concatenate([stretch.ratios, ahead.ratios])
        parts.append(picker.echoes(stretch, paths.follow(ratios, len(stretch.ratios))))
        if progress is not None:
            progress(scans if ahead is None else int(ahead.scan[0]), scans)
    return Echoes._make(map(np.concatenate, zip(*parts, strict=True)))


def picture_of(profiles: Profiles) -> RangeTime | None:
    """For profiles that are not integrated. One scan makes none."""
    if len(profiles.time) < 2:
        return None
    picture = (bank := FilterBank(profiles)).blank_picture()
    deque(bank.spectra(AT_A_TIME, picture), maxlen=0)
    return picture
