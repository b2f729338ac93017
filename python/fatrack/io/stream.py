"""Scans from a live text stream, each as soon as the next begins."""

import bisect
import codecs
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from fatrack._arrays import ComplexArray, RealArray
from fatrack.errors import InputError
from fatrack.io.detections import from_table
from fatrack.io.tables import text
from fatrack.io.tables.dialect import HEAD_LINES, Dialect, find_dialect, is_row, split_cells
from fatrack.io.tables.options import ReadOptions
from fatrack.io.tables.table import Table, naming, text_table
from fatrack.io.tables.times import read_times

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
) -> Iterator[tuple[Dialect, list[str]]]:
    head: list[str] = []
    for lines in blocks:
        head += lines
        with suppress(InputError):
            dialect = find_dialect(head[:HEAD_LINES], options)
            # Until numbers follow it, a title could still be mistaken for the header.
            if any(
                is_row(split_cells(line, dialect.separator)) for line in head[dialect.skipped :]
            ):
                break
        if len(head) > HEAD_LINES:
            break
    dialect = find_dialect(head[:HEAD_LINES], options)
    yield dialect, head[dialect.skipped :]
    for lines in blocks:
        yield dialect, lines


class _Block(NamedTuple):
    scans: list[Scan]
    finished: int
    """How many of its lines come before the last scan."""
    table: Table


def _parse(
    lines: list[str], dialect: Dialect, options: ReadOptions, measured: Sequence[str] | None
) -> _Block:
    body = memoryview("\n".join(lines).encode(errors="replace"))
    table = text_table(body, dialect, options, is_partial=True)
    if not len(table):
        return _Block([], len(lines), table)
    times = read_times(table)
    is_early = np.diff(times, prepend=times[0]) < 0
    table.refuse_any(next(iter(table.taken)), is_early, "a stream must be in order of time")
    last_scan = int(table.frame.index[np.searchsorted(times, times[-1])]) - dialect.skipped - 1
    detections = from_table(table, measured, sort=False)
    time, starts, position, feature = detections._scans
    scans = [
        (stamp, position[rows], feature[rows], detections.columns)
        for stamp, rows in zip(time.tolist(), map(slice, starts, starts[1:]), strict=True)
    ]
    return _Block(scans, last_scan, table)


def _sound_part(lines: list[str], parse: Callable[[list[str]], _Block]) -> list[Scan]:
    """The scans before the first bad line."""

    def fails(count: int) -> bool:
        try:
            parse(lines[:count])
        except InputError:
            return True
        return False

    count = bisect.bisect_left(range(1, len(lines) + 1), True, key=fails)
    return parse(lines[:count]).scans


def _continuing(scans: list[Scan], newest: list[Scan]) -> list[Scan]:
    """A block knows nothing of the midnights or frames before it, but starts with a known scan."""
    if not scans or not newest or not (shift := newest[0][0] - scans[0][0]):
        return scans
    return [(time + shift, position, feature, names) for time, position, feature, names in scans]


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
    decimal = None
    with naming("standard input"):
        for first, lines in _with_dialect(_blocks(stream, options), options):
            waiting += lines
            dialect = first._replace(skipped=first.skipped + done, decimal=decimal)
            parse = partial(_parse, dialect=dialect, options=options, measured=measured)
            try:
                scans, finished, table = parse(waiting)
            except InputError:
                yield from _continuing(_sound_part(waiting, parse), newest)
                raise
            if scans and not newest:
                report(table.report())
            decimal, options = table.decimal, replace(options, date_order=table.date_order)
            done, waiting, scans = done + finished, waiting[finished:], _continuing(scans, newest)
            yield from scans[:-1]
            newest = scans[-1:]
        yield from newest
