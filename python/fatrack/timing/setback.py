"""A clock that runs back while the rows stay in order: at midnight, or when it is set.

Sorting such rows would interleave two stretches of time. Late rows, shuffled rows and files that
hold one target after another run back too, and those are to be sorted.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, IntArray, RealArray

DAY = 86400
AROUND = 32
"""The stamps on either side that show whether a drop lasts: as late as a stream's row may be."""
_SPAN = 8  # stamps whose rows are compared, and that a drop needs on either side; chosen
_MOST_ROWS = 256  # of a span, which bounds the work
# Rows go on from others if they are at most this many times as far as usual. Chosen: the ratio is
# about 1 if they do, and grows with the distance between the targets if not.
_GOES_ON = 3
_REMEDY = "If the rows are merely out of order, give --frame-order sort"


class Clues(NamedTuple):
    """What else the rows hold. Each is read only if a clock runs back."""

    places: Callable[[], RealArray | None]
    owners: Callable[[], np.ndarray | None] = lambda: None
    """Each row's target or sensor."""
    counter: Callable[[], RealArray | None] = lambda: None


def _past_midnight(time: RealArray) -> RealArray | None:
    """The day to add to seconds since midnight that lie around one, in any order."""
    if not (time.min() >= 0 and time.max() <= DAY + 1 and (np.diff(time) < -DAY / 2).any()):
        return None
    stamps = np.unique(time)
    gaps = np.diff(stamps)
    night, held = DAY - (stamps[-1] - stamps[0]), gaps.sum() - gaps.max()
    if gaps.max() < DAY / 2 or night > held:
        return None
    return np.where(time <= stamps[gaps.argmax()], float(DAY), 0.0)


def _firsts(time: RealArray) -> IntArray:
    """The first row of each run with one stamp, and the last one's end."""
    return np.flatnonzero(np.r_[True, time[1:] != time[:-1], True])


def _are_strays(stamps: RealArray) -> BoolArray:
    """Those far from both their neighbours, which are near each other."""
    gaps, is_stray = np.abs(np.diff(stamps)), np.zeros(len(stamps), bool)
    is_stray[1:-1] = np.minimum(gaps[:-1], gaps[1:]) > 2 * np.abs(stamps[2:] - stamps[:-2])
    return is_stray


def _lasting_drops(stamps: RealArray) -> IntArray:
    """The stamps that follow a drop between rising ones, if no leaps nearby undo it and no other
    drop is half as large."""
    gaps = np.diff(stamps)
    rivals = np.pad(np.maximum(gaps, -2 * gaps), AROUND)
    after = np.flatnonzero(gaps[_SPAN - 1 : len(gaps) + 1 - _SPAN] < 0) + _SPAN
    for away in range(1, AROUND + 1):
        own = after - 1 + AROUND
        after = after[-gaps[after - 1] > np.maximum(rivals[own - away], rivals[own + away])]
    room = np.minimum(after, len(stamps) - after)
    is_lasting = np.ones(len(after), bool)
    for span in (_SPAN, np.minimum(room, AROUND)):  # several leaps may undo it together
        rose, rises = (
            stamps[after - 1] - stamps[after - span],
            stamps[after + span - 1] - stamps[after],
        )
        is_lasting &= (rose > 0) & (rises > 0) & (np.abs(rises - rose) < -gaps[after - 1] / 2)
    return np.asarray(after[is_lasting])


class _Drop(NamedTuple):
    """Between two stretches of stamps. `firsts` has each stamp's first row, and the last's end."""

    stamps: RealArray
    firsts: IntArray
    begin: int
    at: int
    end: int
    size: float
    """From the latest stamp before it to the earliest after."""

    @property
    def gap(self) -> float:
        """The one in which a usual instant lies: between frames, even if each row has a stamp."""
        gaps = np.sort(np.diff(np.unique(self.stamps[max(self.at - AROUND, self.begin) : self.at])))
        return float(gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)]) if len(gaps) else 0.0

    @property
    def is_midnight(self) -> bool:
        return 0 < DAY - self.size <= _GOES_ON * self.gap and self.stamps[self.at] >= 0

    def rows(self, first: int, last: int) -> slice:
        return slice(*self.firsts[np.clip([first, last], 0, len(self.stamps))])

    def sides(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at = self.at
        return values[self.rows(at - _SPAN, at)], values[self.rows(at, at + _SPAN)]

    def sorted_as(self) -> str:
        """What sorting would make of the two stretches: "joined", "apart" or "interleaved"."""
        both = self.stamps[self.begin : self.end]
        order = np.argsort(both, kind="stable")
        seams = np.flatnonzero(np.diff(order >= self.at - self.begin))
        if len(seams) > 2:
            return "interleaved"
        return "joined" if np.diff(both[order])[seams].min() <= _GOES_ON * self.gap else "apart"

    def goes_on(self, places: RealArray | None) -> tuple[bool, bool]:
        """Whether the later rows go on from those just above, and from those of their own time."""
        if places is None:
            return True, True
        span = max(min(_SPAN, (self.at - self.begin) // 2, (self.end - self.at) // 2), 1)
        scale = places[self.rows(self.at - 2 * span, self.at + 2 * span)].std(axis=0)

        def distance(earlier: int, later: int) -> float:
            """Of the nearer quarter, so that clutter does not hide the targets."""
            old = places[self.rows(earlier - span, earlier)][-_MOST_ROWS:]
            new = places[self.rows(later, later + span)][:_MOST_ROWS]
            apart = np.linalg.norm((new[:, None] - old) / np.where(scale > 0, scale, 1), axis=2)
            return float(np.quantile(apart.min(axis=1), 0.25))

        before = range(self.at - span, self.begin + span - 1, -span)[: AROUND // _SPAN]
        after = range(self.at + span, self.end - span + 1, span)[: AROUND // _SPAN]
        usual = min(max((distance(k, k) for k in cuts), default=np.inf) for cuts in (before, after))
        earlier = np.flatnonzero(self.stamps[self.begin : self.at] <= self.stamps[self.at])
        same_time = self.begin + max(earlier.max(initial=0) + 1, span)
        return (
            distance(self.at, self.at) <= _GOES_ON * usual,
            bool(len(earlier)) and distance(same_time, self.at) <= _GOES_ON * usual,
        )


def _verdict(
    drop: _Drop, places: RealArray | None, owners: np.ndarray | None, counter: RealArray | None
) -> str:
    """One of step and sort; or doubt, if it is sorted for want of evidence."""
    if counter is not None:
        before, after = drop.sides(counter)
        if before[0] < before.max() <= after.min() <= before.max() + _SPAN:
            return "step"
    if owners is not None and not np.isin(*drop.sides(owners)).any():
        return "sort"
    from_above, from_alongside = drop.goes_on(places)
    outcome = drop.sorted_as()
    if outcome != "interleaved":
        return "step" if from_above and outcome == "apart" else "sort"
    # Two logs of one scene, one below the other, start at the same time.
    first, last, second, end = drop.stamps[[drop.begin, drop.at - 1, drop.at, drop.end - 1]]
    starts_over = second <= first + _GOES_ON * drop.gap
    is_parallel = starts_over and (from_alongside or abs(end - last) <= _GOES_ON * drop.gap)
    is_step = from_above and (drop.is_midnight or not is_parallel)
    return "step" if is_step else "doubt"


def _steps(
    time: RealArray, rows: IntArray, clues: Clues, order: str | None
) -> tuple[RealArray | None, str]:
    """As `setbacks`, for these of the rows."""
    firsts = _firsts(time[rows])
    stamps = time[rows[firsts[:-1]]]

    def size(at: int) -> float:
        strays = time[rows[firsts[at] - 1] : rows[firsts[at]]]
        return float(
            np.r_[stamps[at - _SPAN : at], strays].max()
            - np.r_[stamps[at : at + _SPAN], strays].min()
        )

    def is_clear(at: int) -> bool:
        """Among late rows, a drop that is soon made up may be two more."""
        near = rows[firsts[max(at - AROUND, 0)] : firsts[min(at + AROUND, len(stamps))]]
        return bool(np.ptp(near) < len(near) or stamps[at : at + _SPAN].max() < stamps[at - 1])

    stretches = pairwise([0, *filter(is_clear, _lasting_drops(stamps).tolist()), len(stamps)])
    drops = [
        _Drop(stamps, firsts, begin, at, end, size(at))
        for (begin, at), (_, end) in pairwise(stretches)
    ]
    if not drops:
        return None, ""
    evidence = [None if (own := read()) is None else own[rows] for read in clues]
    verdicts = ["step" if order == "restart" else _verdict(drop, *evidence) for drop in drops]
    told = [drop for drop, verdict in zip(drops, verdicts, strict=True) if verdict != "sort"]
    if not told:
        return None, ""
    before, after = stamps[told[0].at - 1 : told[0].at + 1]
    text = f"the time runs back {len(told)} time(s), first from {before:.15g} to {after:.15g}"
    # Among many targets, one may start by chance where the last ended.
    if verdicts.count("step") <= verdicts.count("doubt"):
        return None, (
            f"{text}. The rows below are taken for other targets or sensors, and sorted in among "
            "those above. If the clock was set back instead, give --frame-order restart"
        )
    added, offset = np.zeros(len(rows)), 0.0
    for drop, verdict in zip(drops, verdicts, strict=True):
        step = DAY if drop.is_midnight else drop.size + drop.gap
        offset = 0.0 if verdict == "sort" else offset + step
        added[drop.rows(drop.at, drop.end)] = offset
    return added, (
        f"{text}. The clock is taken to have been set back, so "
        f"{added[firsts[told[0].at]]:.6g} s are added from there. {_REMEDY}"
    )


def setbacks(time: RealArray, clues: Clues, order: str | None) -> tuple[RealArray | None, str]:
    """What to add to each row's time, if anything; and what to tell the user, if anything.

    `order` is the user's word on it: "restart", "sort" or None.
    """
    if order == "sort" or not (time[1:] < time[:-1]).any():
        return None, ""
    if (days := _past_midnight(time)) is not None:
        return days, f"the time passes midnight, so {DAY:,} s are added after it. {_REMEDY}"
    firsts = _firsts(time)
    is_kept = np.repeat(~_are_strays(time[firsts[:-1]]), np.diff(firsts))
    steps, remark = _steps(time, rows := np.flatnonzero(is_kept), clues, order)
    if steps is None:
        return None, remark
    # A late row may have been stamped before a step, and have come after it.
    above = np.cumsum(is_kept) - 1
    added, strays = steps[above], np.flatnonzero(~is_kept)
    reach = AROUND * len(time) // (len(firsts) - 1)
    choices = steps[(above[strays, None] + [0, -reach, reach]).clip(0, len(steps) - 1)]
    wanted = time[rows[above[strays]]] + added[strays] - time[strays]
    added[strays] = choices[
        np.arange(len(strays)), np.abs(choices - wanted[:, None]).argmin(axis=1)
    ]
    return added, remark


def is_undecided(earlier: list[float], later: list[float]) -> bool:
    """For a stream: whether the drop between these stamps may yet prove to last."""
    usual = np.diff(earlier).max(initial=0)
    if len(later) > AROUND or earlier[-1] - later[0] <= usual:
        return False
    stamps = np.array([earlier[-1], *later])
    gaps = np.diff(stamps[~_are_strays(stamps)])
    return bool(earlier[-1] - min(later[-2:]) > usual or -gaps.min() > gaps[:-1].max(initial=usual))
