"""A time for each of a table's rows: from its stamps, its frame counter, or both."""

import numpy as np
import pandas as pd

from fatrack._arrays import IntArray, RealArray
from fatrack.errors import InputError
from fatrack.formats.tables.setbacks import running_on
from fatrack.formats.tables.stamps import has_stamps, read_stamps
from fatrack.formats.tables.table import Table


def has_times(table: Table) -> bool:
    return has_stamps(table) or (table.has("frame") and table.options.scan_period is not None)


def read_times(table: Table) -> RealArray:
    """A time for every row. Dates become seconds since 1970 UTC."""
    period = table.options.scan_period
    stamps = running_on(table, read_stamps(table)) if has_stamps(table) else None
    if not table.has("frame"):
        if stamps is None:
            table.refuse_missing(
                "time", "--column time=NAME, or --column frame=NAME with --scan-period"
            )
        return stamps
    if stamps is not None:
        return _one_time_a_frame(table, stamps)
    if period is None:
        raise InputError(
            "it counts frames but has no time; give the seconds a frame with --scan-period"
        )
    table.taken["frame"] = f"{table.headers[table.roles['frame'][0]]} (times {period:g} s)"
    return _count_frames(table, _frames(table), table.options.frame_order) * period


def stable_order(times: RealArray) -> IntArray:
    """A stable argsort. Ranking the few distinct times first is quicker than NumPy's."""
    places = np.arange(len(times))
    if (times[1:] >= times[:-1]).all():
        return places
    ranks = pd.factorize(times, sort=True, size_hint=1000)[0]
    bits = len(times).bit_length()
    return np.asarray(np.sort(ranks << bits | places) & (1 << bits) - 1)


def _frames(table: Table) -> RealArray:
    frames = table.reals("frame")
    table.refuse_any("frame", frames != np.round(frames), "it must be a whole number")
    return frames


def _count_frames(table: Table, frames: RealArray, order: str | None) -> RealArray:
    steps = np.diff(frames, prepend=frames[:1])
    back = steps < 0
    if order == "restart":
        return np.asarray(frames[:1] + np.cumsum(np.where(back, 1, steps)))
    is_shuffled = back.sum() > max(np.count_nonzero(steps) / 4, 1)
    if order is None and not is_shuffled:
        rule = (
            "the counter runs back. Use --frame-order restart "
            "if it restarted, or --frame-order sort"
        )
        table.refuse_any("frame", back, rule)
    return frames


def _one_time_a_frame(table: Table, stamps: RealArray) -> RealArray:
    """A frame's rows may be stamped one by one, or many frames with the same whole second."""
    if not len(stamps):
        return stamps
    frames = _frames(table)
    order = stable_order(stamps)
    stamps, frames = stamps[order], frames[order]
    starts = np.r_[True, frames[1:] != frames[:-1]]
    pairs = stamps[starts] + 1j * frames[starts]
    if (np.diff(pairs.real) == 0).any() and (np.diff(np.sort(pairs)) == 0).any():
        # A frame comes up twice under one stamp, so the rows are unsorted; nothing restarted.
        again = np.lexsort((frames, stamps))
        order, stamps, frames = order[again], stamps[again], frames[again]
        starts = np.r_[True, frames[1:] != frames[:-1]]
    if starts.sum() == 1 and not table.is_partial:
        del table.taken["frame"]  # a constant counts nothing
        return _put_back(stamps, order)
    shared = np.flatnonzero(starts[1:] & (stamps[1:] == stamps[:-1]))
    period = table.options.scan_period
    # A stream's block may be too short to show that its frames share their whole seconds.
    is_coarse = table.is_partial and period is not None and period < 1 and not (stamps % 1).any()
    if not len(shared) and not is_coarse:
        times = stamps[starts][np.cumsum(starts) - 1]
    elif period is None:
        table.refuse(
            "frame",
            order[shared[0] + 1],
            "it has the same time as another frame. Give the seconds a frame with --scan-period",
        )
    else:
        counted = _count_frames(table, frames, table.options.frame_order or "restart")
        times = _with_pauses(stamps[0] + (counted - counted[0]) * period, stamps, period)
    return _put_back(times, order)


def _with_pauses(counted: RealArray, stamps: RealArray, period: float) -> RealArray:
    """Where coarse stamps leap further than the frames do, the logger paused."""
    steps = np.diff(stamps)
    tick = min(steps[steps > 0].min(initial=60), 1 if (stamps % 60).any() else 60)
    behind = np.zeros(len(stamps))
    resumed = np.flatnonzero(steps - np.diff(counted) > tick) + 1
    behind[resumed] = np.rint((stamps - counted)[resumed] / period) * period
    return counted + np.maximum.accumulate(behind)


def _put_back(values: RealArray, order: IntArray) -> RealArray:
    unsorted = np.empty_like(values)
    unsorted[order] = values
    return unsorted
