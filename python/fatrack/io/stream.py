"""Scans from a live text stream, each as soon as the next begins."""

import bisect
import codecs
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from fatrack._arrays import ComplexArray, RealArray
from fatrack.errors import InputError
from fatrack.io import text
from fatrack.io.detections import from_table
from fatrack.io.options import ReadOptions
from fatrack.io.table import naming, text_table
from fatrack.io.times import has_stamps, read_times
from fatrack.tracking.detections import Detections

_LONGEST_LINE = 1_000_000
# Time, positions, features, and the names of the positions' columns.
Scan: TypeAlias = tuple[float, RealArray, ComplexArray, tuple[str, ...]]


def _blocks(stream: io.BufferedIOBase, options: ReadOptions) -> Iterator[list[str]]:
    """The whole lines that have come so far, waiting only if there are none."""
    data = stream.read(4)
    decoder = codecs.getincrementaldecoder(text.guess_encoding(data, options))("replace")
    newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
    rest = ""
    while data:
        *lines, rest = (rest + text.tidy(newlines.decode(data))).split("\n")
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"a line is longer than {_LONGEST_LINE} characters")
        if lines:
            yield lines
        data = stream.read1(1 << 16)
    yield (rest + newlines.decode(b"", final=True)).split("\n")


def _with_dialect(
    blocks: Iterator[list[str]], options: ReadOptions
) -> Iterator[tuple[text.Dialect, list[str]]]:
    head: list[str] = []
    for lines in blocks:
        head += lines
        with suppress(InputError):
            dialect = text.find_dialect(head[: text.HEAD_LINES], options)
            # Until numbers follow it, a title could still be mistaken for the header.
            if any(line.lstrip(' "-+')[:1].isdigit() for line in head[dialect.skipped :]):
                break
        if len(head) > text.HEAD_LINES:
            break
    dialect = text.find_dialect(head[: text.HEAD_LINES], options)
    yield dialect, head[dialect.skipped :]
    for lines in blocks:
        yield dialect, lines


def _parse(
    lines: list[str], dialect: text.Dialect, options: ReadOptions, measured: Sequence[str] | None
) -> tuple[Detections | None, int, str]:
    """The lines' detections, how many lines come before the last scan, and the columns taken."""
    body = memoryview("\n".join(lines).encode(errors="replace"))
    table = text_table(body, dialect, options, is_partial=True)
    if not len(table):
        return None, len(lines), ""
    times = read_times(table)
    if not has_stamps(table) and options.frame_order == "restart":
        raise InputError("a stream whose frame counter restarts needs a time column")
    is_early = np.diff(times, prepend=times[0]) < 0
    table.refuse_any(next(iter(table.taken)), is_early, "a stream must be in order of time")
    last_scan = int(table.frame.index[np.searchsorted(times, times[-1])]) - dialect.skipped - 1
    return from_table(table, measured, sort=False), last_scan, table.report()


def _sound_part(
    lines: list[str], dialect: text.Dialect, options: ReadOptions, measured: Sequence[str] | None
) -> Detections | None:
    """The detections before the first bad line."""

    def fails(count: int) -> bool:
        try:
            _parse(lines[:count], dialect, options, measured)
        except InputError:
            return True
        return False

    count = bisect.bisect_left(range(1, len(lines) + 1), True, key=fails)
    return _parse(lines[:count], dialect, options, measured)[0]


def _split(detections: Detections | None) -> list[Scan]:
    if detections is None:
        return []
    time, starts, position, feature = detections._scans
    spans = map(slice, starts, starts[1:])
    return [
        (stamp, position[rows], feature[rows], detections.columns)
        for stamp, rows in zip(time.tolist(), spans, strict=True)
    ]


def read_scans(
    stream: io.BufferedIOBase,
    options: ReadOptions,
    measured: Sequence[str] | None,
    report: Callable[[str], object],
) -> Iterator[Scan]:
    """The newest scan may be unfinished, so its lines wait and are read again with the next."""
    waiting: list[str] = []
    newest: list[Scan] = []
    done = 0
    with naming("standard input"):
        for first_dialect, lines in _with_dialect(_blocks(stream, options), options):
            waiting += lines
            dialect = first_dialect._replace(skipped=first_dialect.skipped + done)
            try:
                detections, finished, columns = _parse(waiting, dialect, options, measured)
            except InputError:
                yield from _split(_sound_part(waiting, dialect, options, measured))
                raise
            if columns and not newest:
                report(columns)
            done, waiting, scans = done + finished, waiting[finished:], _split(detections)
            yield from scans[:-1]
            newest = scans[-1:]
        yield from newest
