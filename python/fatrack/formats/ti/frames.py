"""The whole frames among the bytes of a TI demo's serial output, and their points."""

from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, IntArray, RealArray
from fatrack.errors import InputError
from fatrack.formats.ti.layouts import (
    LAYOUTS,
    LONGEST_FRAME,
    MAGIC,
    SEGMENT,
    Columns,
    Fields,
    Header,
    Layout,
)
from fatrack.timing.counter import is_garbled

OPENING = 32
"""The layout and the clock are judged from this many frames, as are any sensor's stamps."""
_MOST_TO_TRY = 8 * OPENING  # before a log is refused; chosen
_MOST_RECORDS = 32  # a bound on a damaged count; the real logs tried have at most 5
_SHORTEST = min(layout.header.size for layout in LAYOUTS)
_LONGEST_HEADER = max(layout.header.size for layout in LAYOUTS)


class Frames(NamedTuple):
    """Each array but those of `points` has an entry for each frame."""

    layout: Layout
    version: IntArray
    platform: IntArray
    counter: IntArray
    subframe: IntArray
    cycles: IntArray
    length: IntArray
    counts: IntArray
    points: Columns


class _Bytes:
    """Reads at many places at once. What lies past the end reads as the last bytes, all zero."""

    def __init__(self, data: bytes | bytearray) -> None:
        self._data = data + bytes(_LONGEST_HEADER)

    def fields(self, kind: np.dtype[Any], places: IntArray) -> Fields:
        count = len(self._data) - kind.itemsize + 1
        everywhere = np.ndarray(count, f"V{kind.itemsize}", self._data, strides=(1,))
        return everywhere[np.minimum(places, count - 1)].view(kind)

    def marks(self) -> IntArray:
        each = np.frombuffer(self._data, np.uint8)
        places = np.flatnonzero((each[:-1] == MAGIC[0]) & (each[1:] == MAGIC[1]))
        return np.asarray(places[self.fields(np.dtype("S8"), places) == MAGIC])

    def words(self, places: IntArray, offset: int | None = 0) -> IntArray:
        if offset is None:
            return np.zeros(len(places), np.int64)
        return self.fields(np.dtype("<u4"), places + offset).astype(np.int64)


class _Records(NamedTuple):
    fit: BoolArray
    """Whether they fill the frame's stated length."""
    places: IntArray
    """Of the points' record and of the side record, in two rows; 0 where there is none."""
    sizes: IntArray
    end_with_points: BoolArray


def _walk(data: _Bytes, starts: IntArray, length: IntArray, layout: Layout) -> _Records:
    header = layout.header
    left = data.words(starts, header.records) & (0xFFFF if header.points is None else -1)
    fit, end = left <= _MOST_RECORDS, starts + header.size
    places, sizes = np.zeros((2, 2, len(starts)), np.int64)
    for number in range(int(left[fit].max(initial=0))):
        open_ = np.flatnonzero(fit & (left > number))
        kind, size = data.words(end[open_]), data.words(end[open_], 4) - 8 * header.counts_itself
        for row, wanted in enumerate((layout.record, layout.side_record)):
            is_wanted = kind == wanted
            own = open_[is_wanted]
            places[row, own], sizes[row, own] = end[own] + 8, size[is_wanted]
        end[open_] += 8 + size
        fit[open_] = (size >= 0) & (kind > 0) & (kind <= 0xFFFF)
    used = end - starts
    fit &= (used == length) | (used + -used % SEGMENT == length)
    return _Records(fit, places, sizes, ((places > 0) & (places + sizes == end)).any(axis=0))


def _may_be_spliced(data: _Bytes, starts: IntArray, length: IntArray, header: Header) -> BoolArray:
    """Whether a loss may have taken a frame's end along with the next one's magic word.

    It has not if what is left of that word follows, or the next frame that is found is the next.
    `starts` has one more than `length`.
    """
    is_in_doubt = np.diff(data.words(starts, header.counter)) != 1
    ends = (starts[:-1] + length)[is_in_doubt]

    def begins(back: int, part: bytes) -> BoolArray:
        return np.char.startswith(data.fields(np.dtype("S8"), ends - back), part)

    # One byte alone is no evidence, and nor is a rest that reaches back into the frame.
    has_remains = begins(0, MAGIC[:2]) | begins(0, MAGIC[:1] + MAGIC[:2])
    for lost in range(1, len(MAGIC) - 1):
        has_remains |= begins(0, MAGIC[:1] + MAGIC[lost + 1 :])
        has_remains |= begins(0, MAGIC[lost:]) & ~begins(1, MAGIC[lost - 1 :])
    is_in_doubt[is_in_doubt] = ~has_remains
    return np.asarray(is_in_doubt)


def _counts(data: _Bytes, starts: IntArray, records: _Records, layout: Layout) -> IntArray:
    """Each frame's points; -1 where its sizes and its stated numbers disagree."""
    has_points, has_side = records.places > 0
    counts, rest = np.divmod(records.sizes[0] - layout.lead.itemsize, layout.point.itemsize)
    counts, stated = counts * has_points, data.words(starts, layout.header.points)
    agree = np.where(has_points, (counts >= 0) & (rest == 0), stated == 0)
    agree &= ~has_side | (records.sizes[1] == 4 * counts)
    if layout.record == 1:  # whose two forms can be of one size
        agree &= stated == counts
    if "count" in (layout.lead.names or ()):
        agree &= ~has_points | (data.fields(layout.lead, records.places[0])["count"] == counts)
    return np.where(agree, counts, -1)


def _points(
    data: _Bytes, places: IntArray, counts: IntArray, layout: Layout
) -> tuple[Columns, BoolArray]:
    """Those of all the frames, and whether each frame's are sound."""
    firsts, rows = np.cumsum(counts) - counts, np.arange(counts.sum())

    def each(starts: IntArray, kind: np.dtype[Any]) -> Fields:
        size = kind.itemsize
        return data.fields(kind, np.repeat(starts - size * firsts, counts) + size * rows)

    def lead(name: str) -> RealArray:
        values = data.fields(layout.lead, places[0, counts > 0])[name].astype(float)
        is_shared = len(values) and (values == values[0]).all()
        return values[:1] if is_shared else np.repeat(values, counts[counts > 0])

    with np.errstate(all="ignore"):
        points, are_sound = layout.decode(
            each(places[0] + layout.lead.itemsize, layout.point), lead
        )
    if layout.side_record is not None:
        tenths = each(places[1], np.dtype("<i2, <i2"))["f0"]
        points["snr_db"] = np.where(np.repeat(places[1] > 0, counts), tenths / 10, np.nan)
    is_sound = np.ones(len(counts), bool)
    is_sound[np.searchsorted(firsts, np.flatnonzero(~are_sound), "right") - 1] = False
    return points, is_sound


def _decode(data: _Bytes, starts: IntArray, layout: Layout, before: int, *, is_end: bool) -> Frames:
    """`starts` ends with that of the next frame, or with the end. `before` is the last counter."""
    header, own = layout.header, starts[:-1]
    length, counter = data.words(own, header.length), data.words(starts, header.counter)
    records = _walk(data, own, length, layout)
    counts = _counts(data, own, records, layout)
    is_whole = records.fit & (counts >= 0) & (length <= np.diff(starts))
    # A record after the points vouches for them, since its type and length stood in their place.
    is_in_doubt = records.end_with_points & _may_be_spliced(data, starts, length, header)
    is_in_doubt[-1:] &= not is_end
    is_whole &= ~is_in_doubt
    previous = np.maximum.accumulate(np.where(is_whole, np.arange(1, len(starts)), 0))
    is_whole &= ~is_garbled(
        np.r_[before, counter][np.r_[0, previous[:-1]]], counter[:-1], counter[1:]
    )
    kept = np.flatnonzero(is_whole)
    points, is_sound = _points(data, records.places[:, kept], counts[kept], layout)
    if not is_sound.all():
        points = {name: rows[np.repeat(is_sound, counts[kept])] for name, rows in points.items()}
        kept = kept[is_sound]
    fields = (8, header.platform, header.counter, header.subframe, header.cycles, header.length)
    version, platform, counter, subframe, cycles, length = (
        data.words(own[kept], k) for k in fields
    )
    return Frames(
        layout, version, platform, counter, subframe, cycles, length, counts[kept], points
    )


def release(version: int, platform: int) -> str:
    return f"SDK {version >> 24}.{version >> 16 & 0xFF}, platform {platform & 0xFFFF:x}"


class FrameFinder:
    """Takes bytes in pieces of any size. A frame is judged once the next one's header is in."""

    def __init__(self) -> None:
        self.skipped = 0
        """Bytes outside whole frames."""
        self._pending = bytearray()
        self._searched = self._newest = 0
        self._layout: Layout | None = None
        self._counter: int | None = None

    def feed(self, data: bytes, *, is_last: bool = False) -> Frames | None:
        self._pending += data
        size = len(self._pending)
        # A mark is taken with a header's worth of bytes in sight.
        until = size if is_last else max(size - _LONGEST_HEADER, self._searched)
        is_idle = self._pending.find(MAGIC, self._searched, until + len(MAGIC) - 1) < 0
        self._searched = until
        is_end = is_last or (is_idle and until - self._newest > LONGEST_FRAME)
        if is_idle and not is_end:
            return None
        held = _Bytes(self._pending)
        marks = held.marks()
        # Padding is whatever the stack held, and so may be the magic word.
        starts = marks[(np.diff(marks, append=size) >= _SHORTEST) & (marks < until)]
        starts = np.append(starts, until) if is_end else starts
        self._newest = int(starts.max(initial=self._newest))
        frames = self._frames(held, starts, is_end=is_end) if len(starts) > 1 else None
        if frames is not None or is_end:
            self._drop(int(starts[-1]), 0 if frames is None else int(frames.length.sum()))
        return frames if frames is not None and len(frames.counter) else None

    def _drop(self, count: int, used: int) -> None:
        del self._pending[:count]
        self._searched, self._newest = self._searched - count, 0
        self.skipped += count - used

    def _frames(self, data: _Bytes, starts: IntArray, *, is_end: bool) -> Frames | None:
        """None if it takes more to tell the layout."""
        if self._layout is None and len(starts) <= OPENING and not is_end:
            return None
        before = 1 << 32 if self._counter is None else self._counter
        frames = max(
            (
                _decode(data, starts, layout, before, is_end=is_end)
                for layout in (LAYOUTS if self._layout is None else [self._layout])
            ),
            key=lambda each: (np.count_nonzero(each.counts), len(each.counts)),
        )
        if self._counter is None and len(frames.counter) < OPENING:
            if len(starts) <= _MOST_TO_TRY and not is_end:
                return None
            if not len(frames.counter):
                version, platform = data.words(starts[0] + np.array([8, 16])).tolist()
                raise InputError(
                    f"it is a TI demo's serial output ({release(version, platform)}), but none of "
                    f"its first {len(starts) - 1} frame(s) is whole and in a layout that is read. "
                    "The logger must save the bytes unchanged, and guiMonitor must send the points"
                )
        if frames.counts.any():
            self._layout = frames.layout
        if len(frames.counter):
            self._counter = int(frames.counter[-1])
        return frames
