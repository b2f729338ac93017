"""Detections from FMCW frames, one at a time or a whole capture's."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fatrack._arrays import (
    BoolArray,
    ComplexArray,
    IntArray,
    RealArray,
    Samples,
    as_finite,
    check_count,
    check_number,
)
from fatrack._files import PathLike
from fatrack.data.detections import Detections
from fatrack.data.radar import Radar
from fatrack.data.sensors import Cartesian, Polar
from fatrack.errors import InputError
from fatrack.formats.radar_settings import as_radar
from fatrack.signal.background import BACKGROUND_SECONDS, CANCELLATION_DB, Background
from fatrack.signal.frame_peaks import FramePeaks
from fatrack.signal.grouping import merged, owners
from fatrack.signal.measure import Cells, Echoes, Estimator
from fatrack.signal.transform import PATCH, RangeDoppler, total_power


class _NotGiven(float):
    """The default of `false_alarm`. It reads as a number, and lets paths lower the threshold."""


FALSE_ALARM = _NotGiven(1e-6)
_LEAST_BACKGROUND_FRAMES = 16
# About the depth of a body.
_GUARD_METRES = 0.25
# The peaks of several frames are measured together, which spreads NumPy's cost for each call.
_BLOCK_FRAMES, _BLOCK_PEAKS = 64, 1024
# Noise alone makes a beam differ from its past by this many times its power in under 1% of frames.
_LEAST_MOVEMENT = 6
# A target that crosses a cell in a twentieth of the background's time leaves this share in it.
_TRACE = 0.05**2

Watcher = Callable[[int, NDArray[np.float32]], object]
"""Is shown each frame's number and its map of power, Doppler bins × range bins."""


class _Rows(NamedTuple):
    frame: IntArray
    position: RealArray
    noise: RealArray
    sample: ComplexArray
    snr: RealArray


class FrameDetector:
    """Finds the targets in an FMCW radar's frames, which must come in order.

    `radar` is a `Radar` or its file. `false_alarm` is the chance that a range-Doppler cell of noise
    gives a detection; unless it is given, fainter peaks count too where earlier frames lead to
    them. `reference` cells on each side give the noise level. Echoes within `guard` range bins are
    one target. The static echoes are a mean over about `background` seconds (0:
    none is removed), and what moves `cancellation_db` less than they stand is their jitter.

        detector = FrameDetector("profile.cfg")
        found = [detector.step(frame) for frame in read_capture("capture.bin", "profile.cfg")]
    """

    def __init__(
        self,
        radar: Radar | PathLike,
        false_alarm: float = FALSE_ALARM,
        *,
        guard: int | None = None,
        reference: int = 10,
        cancellation_db: float = CANCELLATION_DB,
        background: float | None = None,
    ) -> None:
        self.radar = radar = as_radar(radar)
        follows_paths = isinstance(false_alarm, _NotGiven)
        false_alarm = check_number(false_alarm, "false_alarm", 1e-15, 0.5)
        check_count(reference, "reference", 2, 128)
        self._is_guard_given = guard is not None
        if guard is None:
            guard = min(max(2, round(_GUARD_METRES / radar.bin_size)), 1000)
        self._guard = check_count(guard, "guard", 1, 1000)
        self._jitter = 10 ** (-check_number(cancellation_db, "cancellation_db", 0, 300) / 10)
        self._transform = RangeDoppler(radar)
        self._estimator = Estimator(radar, self._transform, false_alarm)
        self._peaks = FramePeaks(radar, false_alarm, reference, follows_paths=follows_paths)
        self._background = _background(radar, background)
        self._seen = self._learnt = 0
        self.columns: tuple[str, ...] = self._estimator.columns
        self.resolution: RealArray = self._estimator.resolution

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle holds its options only as its CFAR's tables."""
        vars(self).update(state)
        if (cfar := vars(self).pop("_cfar", None)) is not None:
            false_alarm = self.radar.channels * math.exp(-self._estimator._threshold)
            reference = max(arm.stop - arm.start + 1 for arm, _ in cfar._arms) // 2
            self._peaks = FramePeaks(self.radar, false_alarm, reference, follows_paths=False)
            self._is_guard_given = True

    def sensor(self, std: ArrayLike | None = None) -> Polar | Cartesian:
        """The tracker's model of this radar; `std` is a tenth of the resolution unless given."""
        values = self.resolution / 10 if std is None else as_finite(std, "std")
        if values.shape != self.resolution.shape:
            raise InputError(f"std needs a value for each of {', '.join(self.columns)}")
        of = dict(zip(self.columns, values.tolist(), strict=True))
        rate, fold = of.get("range_rate"), self.radar.max_range_rate
        if "bearing" in of:
            return Polar(of["range"], of["bearing"], of.get("elevation"), rate, max_range_rate=fold)
        return Cartesian(of["range"], range_rate_std=rate, max_range_rate=fold)

    def step(self, frame: ArrayLike, time: float | None = None) -> Detections:
        """One frame, of chirps × receivers × samples, that began at `time` or else on schedule."""
        start = self._seen * self.radar.frame_period if time is None else check_number(time, "time")
        first = self._seen
        rows = self._measure([self._find(self._checked(frame), None)])
        return self._detections([rows], first, np.array([start]))

    def run(
        self,
        frames: Iterable[ArrayLike],
        ahead: Iterable[ArrayLike] = (),
        watch: Watcher | None = None,
    ) -> Detections:
        """Many frames, several times faster than `step` if they are small.

        `ahead` is the same frames again, from which a new detector first learns the background.
        """
        if self._background is not None and not self._seen:
            for index, frame in enumerate(itertools.islice(ahead, self._background.span // 2)):
                with np.errstate(invalid="ignore", over="ignore"):
                    still = self._transform.still(self._checked(frame))
                _energy(still, index)
                self._background.add(still)
            self._learnt = self._background.count
        first, parts, block, peaks = self._seen, [], [], 0
        for frame in frames:
            block.append(self._find(self._checked(frame), watch))
            peaks += len(block[-1].frame)
            if len(block) == _BLOCK_FRAMES or peaks >= _BLOCK_PEAKS:
                parts.append(self._measure(block))
                block, peaks = [], 0
        starts = np.arange(first, self._seen, dtype=np.float64) * self.radar.frame_period
        return self._detections([*parts, self._measure(block)], first, starts)

    def _checked(self, frame: ArrayLike) -> Samples:
        samples, radar = np.asarray(frame), self.radar
        if samples.shape != radar.shape or samples.dtype.kind not in ("fiu" if radar.real else "c"):
            raise InputError(
                f"a frame holds {samples.dtype} in the shape {samples.shape}; the radar gives "
                f"{'real' if radar.real else 'complex'} chirps × receivers × samples, {radar.shape}"
            )
        return samples

    def _find(self, frame: Samples, watch: Watcher | None) -> Cells:
        with np.errstate(invalid="ignore", over="ignore"):
            spectrum = self._transform.spectrum(frame)
        energy = _energy(spectrum[0], self._seen)
        static = spectrum[0]
        if self._background is not None:
            if self._seen >= self._learnt:
                self._background.add(spectrum[0])
            static = self._background.mean
            self._transform.subtract(spectrum, static)
        power = total_power(spectrum)
        if watch is not None:
            watch(self._seen, power)
        row, column, noise, is_faint = self._peaks.find(power, energy / self.radar.channels)
        rows = (row[:, None, None] + PATCH[:, None]) % len(power)
        patch = spectrum[rows, :, column[:, None, None] + PATCH]
        self._seen += 1
        frames = np.full(len(row), self._seen - 1)
        return Cells(frames, row, column, noise, is_faint, patch, static.T[column])

    def _measure(self, block: list[Cells]) -> _Rows:
        if not any(len(cells.frame) for cells in block):
            table = np.empty((0, len(self.columns)))
            return _Rows(np.empty(0, np.int64), table, table, np.empty(0, complex), np.empty(0))
        cells = Cells(*map(np.concatenate, zip(*block, strict=True)))
        echoes = self._estimator.echoes(cells)
        power, frame = np.abs(echoes.sample) ** 2, cells.frame[echoes.peak]
        is_target, sample = self._without_static(cells, echoes)
        rows = np.flatnonzero(is_target & (echoes.position[:, 0] > 0))
        rows = rows[np.lexsort((echoes.place[rows], frame[rows]))]
        steering = self._estimator.array.steering(echoes.direction[rows])
        place, doppler, loops = echoes.place[rows], echoes.doppler[rows], self.radar.loops
        owner = owners(
            frame[rows],
            place,
            doppler,
            steering,
            power[rows],
            self._guard,
            loops,
            joins_still=self._is_guard_given,
        )
        targets, position, noise = merged(
            owner, power[rows], echoes.position[rows], echoes.noise[rows]
        )
        rows = rows[targets]
        if "range_rate" in self.columns:  # the body's, since its limbs' may have folded
            position[:, -1], noise[:, -1] = echoes.position[rows, -1], echoes.noise[rows, -1]
        sample = sample[rows] * (2 if self.radar.real else 1)
        return _Rows(frame[rows], position, noise, sample, echoes.snr[rows])

    def _without_static(self, cells: Cells, echoes: Echoes) -> tuple[BoolArray, ComplexArray]:
        """Which echoes move, and their I/Q with what the background took of it put back."""
        is_target, sample = np.ones(len(echoes.peak), bool), echoes.sample.copy()
        loops = self.radar.loops
        row = (cells.doppler[echoes.peak] + loops // 2) % loops - loops // 2
        slow = np.flatnonzero(np.abs(row) <= 1)
        if self._background is None or not len(slow):
            return is_target, sample
        peak, weights, row = echoes.peak[slow], echoes.weights[slow], row[slow]
        frame, column = cells.frame[peak], cells.range[peak]
        known = np.maximum(frame + 1, self._learnt)
        mean = (cells.static[peak] * weights).sum(axis=1)
        noise = cells.noise[peak] * (np.abs(weights) ** 2).sum(axis=1)
        least = np.maximum(_LEAST_MOVEMENT * noise, self._jitter * np.abs(mean) ** 2)
        movement = self._background.movement(frame, known, column, weights)
        is_trace = np.abs(sample[slow]) ** 2 < _TRACE * movement.max(axis=1)
        # Noise moves a faint peak off the row of a static echo's remains.
        is_target[slow] = ((row != 0) & ~cells.is_faint[peak]) | (
            (np.median(movement, axis=1) > least) & ~is_trace
        )
        own = mean - self._background.static_echo(known, column, weights, mean)
        own *= self._transform.range.centring(column)
        own *= self._transform.doppler.response(-row.astype(float))
        sample[slow] += own / echoes.gain[slow]
        return is_target, sample

    def _detections(self, parts: list[_Rows], first: int, starts: RealArray) -> Detections:
        rows = _Rows(*map(np.concatenate, zip(*parts, strict=True)))
        time = starts + self.radar.delay
        return Detections(
            time[rows.frame - first],
            rows.position,
            rows.sample,
            scan_time=time,
            columns=self.columns,
            noise=rows.noise,
            snr_db=10 * np.log10(rows.snr),
        )


def _energy(row: Samples, frame: int) -> float:
    """Of one Doppler bin, which any bad sample of the frame reaches."""
    if not (energy := float(np.vdot(row, row).real)) < 1e30:
        raise InputError(f"frame {frame} holds NaN or samples over 1e15; mend or drop it")
    return energy


def _background(radar: Radar, seconds: float | None) -> Background | None:
    if seconds is None:
        frames = max(math.ceil(BACKGROUND_SECONDS / radar.frame_period), _LEAST_BACKGROUND_FRAMES)
    elif check_number(seconds, "background", 0) == 0:
        return None
    elif (frames := round(min(seconds / radar.frame_period, 1e15))) < 3:
        raise InputError(f"background is {seconds} s; it must span at least 3 frames")
    return Background((radar.channels, radar.bins), frames, radar.frame_period, _BLOCK_FRAMES)
