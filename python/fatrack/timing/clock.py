"""Turns one sensor's time stamps into scans, as they come."""

import math
from dataclasses import dataclass

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.layout import Channel
from fatrack.data.scans import DETAIL_LENGTH, LAG, SHIFT, SITE, Scans, check_scan_size, join
from fatrack.errors import InputError
from fatrack.timing.period import MAX_PAUSE, fill_gaps, usual_gap
from fatrack.timing.stamps import Timing, as_frames, judge

_MOST_STAMPS_TO_JUDGE = 2048
# The period changes once this many gaps in a row agree with each other, and not with it.
_GAPS_TO_FOLLOW = 8
_AGREE = 0.15
# A turn is cut where the stamps lie furthest apart, between these shares of a period.
_EARLIEST_CUT, _LATEST_CUT = 0.9, 1.05
_SAME_INSTANT = 0.02  # of a period
_LONGEST_FRAME = 0.01  # seconds that the rows of one frame may span
_SAME_BURST = 0.25  # of a period
# Scans of this many rows take a millisecond or so each, and holding them all back would be felt.
_BUSY = 500
OPENING = 4  # stamps: the fewest whose median gap survives a wrong one


@dataclass
class Clock:
    """Its fields are replaced and never changed, so a shallow copy is a snapshot. Their names are
    part of the saved format."""

    judge_at: int
    """The number of stamps at which it next tries to tell what they stand for."""
    given_period: float | None = None
    fills_gaps: bool = True
    may_pause: bool = True
    has_clouds: bool = False
    timing: Timing | None = None
    last: float | None = None
    """The time of the last scan that it gave."""
    edge: float | None = None
    """Where the open turn began."""
    misfits: tuple[float, ...] = ()
    held: Scans | None = None

    @property
    def earliest(self) -> float:
        """No scan that it holds will get an earlier time."""
        if self.held is None:
            return math.inf
        if self.timing is not None and self.timing.kind == "bursts":
            return float(self.held.time[0] - len(self.held.time) * self.timing.period)
        return float(self.held.time[0])

    @property
    def is_busy(self) -> bool:
        """Whether it holds large frames, which had better be tracked before it has judged them."""
        held = self.held
        return (
            held is not None
            and len(held.time) >= OPENING
            and bool(held.starts[OPENING] - held.starts[0] >= OPENING * _BUSY)
        )

    def is_due(self, now: float) -> bool:
        """Whether it can be expected to scan at just this instant."""
        if self.timing is None or self.last is None or not self.last < now < math.inf:
            return False
        periods = (now - self.last) / self.timing.period
        return abs(periods - max(round(periods), 1)) < _SAME_INSTANT

    def feed(self, scans: Scans | None, channel: Channel, now: float) -> Scans | None:
        """The scans that are complete at time `now`. Infinity completes all."""
        if scans is not None:
            self.held = scans if self.held is None else join([self.held, scans])
        opening = self.judge_at if self.timing is None and self.is_busy else 0
        if self.timing is None:
            _check_last_gap(self.held)
            self.decide(channel, is_forced=now == math.inf)
        if self.held is None or self.timing is None:
            return None
        ready: Scans | None
        if self.timing.kind == "frames":
            ready, self.held = self.held, None
        elif self.timing.kind == "bursts":
            ready = self._spread_bursts(self.held, self.timing.period, now)
        else:
            ready = self._cut_turns(self.held, self.timing.period, now, channel)
        if ready is None:
            return None
        filled = self._on_grid(ready, self.timing)
        if opening and self.timing.kind == "frames" and not self.given_period:
            _give_first_period(filled, ready.time[:opening])
        return filled

    def decide(self, channel: Channel, *, is_forced: bool) -> None:
        while self.held is not None and self.timing is None:
            count = len(self.held.time)
            if count < self.judge_at and not is_forced:
                return
            some = self.held.part(0, self.judge_at)
            gap = usual_gap(some.time.tolist()) if count > 1 else math.inf
            if gap > 0.6 * (self.given_period or math.inf) or (
                not self.may_pause and not self.given_period
            ):
                self.timing = as_frames(some.time)
            else:
                self.timing = judge(some, channel, has_clouds=self.has_clouds)
            if self.timing is None and (
                count < self.judge_at or self.judge_at >= _MOST_STAMPS_TO_JUDGE
            ):
                self.timing = as_frames(some.time)
            self.judge_at += max(self.judge_at // 4, 1)
            if self.timing is not None and self.given_period:
                self.timing = self.timing._replace(period=self.given_period, is_regular=True)

    def _release(self, held: Scans, count: int) -> Scans | None:
        self.held = held.part(count, len(held.time)).compact() if count < len(held.time) else None
        return held.part(0, count) if count else None

    def _spread_bursts(self, held: Scans, period: float, now: float) -> Scans | None:
        """A burst's last frame came on time, and the others were taken before it."""
        ends = np.flatnonzero(np.diff(held.time, append=now) > _SAME_BURST * period) + 1
        if (ready := self._release(held, int(ends[-1]) if len(ends) else 0)) is None:
            return None
        sizes, end_time = np.diff(ends, prepend=0), held.time[ends - 1]
        room = np.diff(end_time, prepend=-math.inf if self.last is None else self.last)
        step = np.where(room < 1.5 * period * sizes, room / sizes, period)
        behind = np.repeat(ends - 1, sizes) - np.arange(ends[-1])
        return ready._replace(time=np.repeat(end_time, sizes) - behind * np.repeat(step, sizes))

    def _cut_turns(self, held: Scans, period: float, now: float, channel: Channel) -> Scans | None:
        """A target near a cut could fall twice into one turn, so the cuts avoid the detections."""
        time, ends = held.time, [0]
        edge = float(time[0]) - (1 - _EARLIEST_CUT) * period if self.edge is None else self.edge
        while ends[-1] < len(time):
            edge += period * max(math.ceil((time[ends[-1]] - edge) / period - _LATEST_CUT), 0)
            low, high = edge + _EARLIEST_CUT * period, edge + _LATEST_CUT * period
            if now <= high:
                break
            first, last = np.searchsorted(time, (low, high), "right").tolist()
            marks = np.r_[low, time[first:last], high]
            widest = int(np.argmax(np.diff(marks)))
            margin = (marks[widest + 1] - marks[widest]) / 4
            edge = float(np.clip(edge + period, marks[widest] + margin, marks[widest + 1] - margin))
            if first + widest > ends[-1]:
                ends.append(first + widest)
            elif not low < high:  # times too coarse for the period
                ends.append(ends[-1] + 1)
        self.edge = edge
        ready = self._release(held, ends[-1])
        return None if ready is None else _merged(ready.compact(), np.array(ends), channel)

    def _on_grid(self, scans: Scans, timing: Timing) -> Scans:
        """Gives each scan its period, and adds those that left no detection."""
        parts, begin = [], 0
        for place, period in self._changes(scans.time, timing):
            if place > begin:
                parts.append(self._filled(scans.part(begin, place), timing))
            timing, begin = timing._replace(period=period, is_regular=True), place
        self.timing = timing
        return join([*parts, self._filled(scans.part(begin, len(scans.time)), timing)])

    def _changes(self, time: RealArray, timing: Timing) -> list[tuple[int, float]]:
        """The scans from which a new period holds, and that period."""
        if self.given_period or timing.kind in ("rotating", "own"):
            return []
        period = timing.period if timing.is_regular else math.inf
        changes, misfits, last = [], self.misfits, self.last
        for place, stamp in enumerate(time.tolist()):
            if last is None or abs((stamp - last) / period - 1) <= _AGREE:
                misfits = ()
            else:
                misfits = (*misfits[1 - _GAPS_TO_FOLLOW :], stamp - last)
                if len(misfits) == _GAPS_TO_FOLLOW and max(misfits) < (1 + 2 * _AGREE) * min(
                    misfits
                ):
                    period, misfits = sum(misfits) / len(misfits), ()
                    changes.append((place, period))
            last = stamp
        self.misfits = misfits
        return changes

    def _filled(self, scans: Scans, timing: Timing) -> Scans:
        previous, self.last = self.last, float(scans.time[-1])
        time, places, irregular = scans.time, None, list(range(len(scans.time)))
        if timing.is_regular and self.fills_gaps:
            start = scans.time[0] - timing.period if previous is None else previous
            time, places, irregular = fill_gaps(
                start, time, timing.period, may_pause=self.may_pause and not self.given_period
            )
        is_inferred, is_irregular = np.full(len(time), places is not None), None
        if irregular:
            is_irregular = np.zeros(len(time), bool)
            is_irregular[irregular] = True
        if places is not None:
            is_inferred[places] = False
            following = np.repeat(np.arange(len(places)), np.diff(places, prepend=-1))
            scans = scans._replace(
                starts=np.append(scans.starts[following], scans.starts[-1]),
                pose=None if scans.pose is None else scans.pose[following],
            )
        period = np.full(len(time), timing.period)
        return scans._replace(
            time=time,
            is_inferred=is_inferred,
            period=period,
            sensor=None,
            is_irregular=is_irregular,
        )


def _give_first_period(scans: Scans, stamps: RealArray) -> None:
    """The scans of these stamps get the period of the first few, where that is near enough. So it
    is known while they still come in."""
    if scans.period is not None:
        gap = usual_gap(stamps[:OPENING].tolist())
        scans.period[(scans.time <= stamps[-1]) & (np.abs(gap / scans.period - 1) <= _AGREE)] = gap


def _check_last_gap(held: Scans | None) -> None:
    """Before the period is known. A wrong stamp far ahead would make all later scans late."""
    if held is not None and len(held.time) > 2:
        gap, span = held.time[-1] - held.time[-2], held.time[-2] - held.time[0]
        if gap > MAX_PAUSE * max(span, _LONGEST_FRAME):
            raise InputError(
                f"time {held.time[-1]} comes after a gap of {gap / span:.3g} times the run so "
                f"far; the limit is {MAX_PAUSE}"
            )


def _merged(stamps: Scans, ends: np.ndarray, channel: Channel) -> Scans:
    """Each run of stamps as one scan, with the time and the pose of its last."""
    last = ends[1:] - 1
    own = np.repeat(np.arange(len(stamps.time)), stamps.counts)
    scan = np.repeat(last, np.diff(ends))[own]
    detail = np.zeros((len(own), DETAIL_LENGTH)) if stamps.detail is None else stamps.detail.copy()
    detail[:, LAG] = stamps.time[own] - stamps.time[scan]
    pose = stamps.pose
    if pose is not None and channel.model.is_relative and channel.axes > 1:
        detail[:, SHIFT] = pose[own, SITE] - pose[scan, SITE]
    merged = stamps._replace(
        time=stamps.time[last],
        starts=stamps.starts[ends],
        pose=None if pose is None else pose[last],
        detail=detail,
    )
    fullest = int(np.argmax(merged.counts))
    check_scan_size(int(merged.counts[fullest]), merged.time[fullest])
    return merged
