"""Scans from a live text stream, each as soon as the next begins."""

import bisect
import codecs
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from fatrack.errors import InputError
from fatrack.formats.detections import read_rows
from fatrack.formats.rows import Rows
from fatrack.formats.tables import text
from fatrack.formats.tables.dialect import HEAD_LINES, Dialect, find_dialect, is_row, split_cells
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.table import Table, text_table

_LONGEST_LINE = 1_000_000


def _blocks(pieces: Iterator[bytes], options: ReadOptions) -> Iterator[list[str]]:
    """The whole lines that have come so far, waiting only if there are none."""
    data = b""
    while len(data) < 4 and (piece := next(pieces, b"")):
        data += piece
    decoder = codecs.getincrementaldecoder(text.guess_encoding(data[:4], options))("replace")
    newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
    rest = ""
    while data:
        *lines, rest = (rest + text.tidy(newlines.decode(data))).split("\n")
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"a line is longer than {_LONGEST_LINE} characters")
        if lines:
            yield lines
        data = next(pieces, b"")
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
    rows: Rows | None
    table: Table

    def scans(self, first_time: float | None) -> list[Rows]:
        """A block knows nothing of the midnights or frames before it, but starts with a known
        scan."""
        if (rows := self.rows) is None:
            return []
        if first_time is not None and first_time != rows.time[0]:
            rows = rows._replace(time=rows.time + (first_time - rows.time[0]))
        return rows.scans()


def _parse(
    lines: list[str],
    dialect: Dialect,
    options: ReadOptions,
    measured: Sequence[str] | None,
    warn: Callable[[str], None],
) -> _Block:
    body = memoryview("\n".join(lines).encode(errors="replace"))
    table = text_table(body, dialect, options, is_partial=True)
    table.warn = warn
    return _Block(read_rows(table, measured) if len(table) else None, table)


def _sound_part(lines: list[str], parse: Callable[[list[str]], _Block]) -> _Block:
    """The scans before the first bad line."""

    def fails(count: int) -> bool:
        try:
            parse(lines[:count])
        except InputError:
            return True
        return False

    count = bisect.bisect_left(range(1, len(lines) + 1), True, key=fails)
    return parse(lines[:count])


def text_scans(
    pieces: Iterator[bytes],
    options: ReadOptions,
    measured: Sequence[str] | None,
    report: Callable[[str], object],
    warn: Callable[[str], None],
) -> Iterator[Rows]:
    """The newest scan may be unfinished, so its lines wait and are read again with the next."""
    waiting: list[str] = []
    newest: list[Rows] = []
    done = 0
    decimal = None
    for first, lines in _with_dialect(_blocks(pieces, options), options):
        waiting += lines
        dialect = first._replace(skipped=first.skipped + done, decimal=decimal)
        parse = partial(_parse, dialect=dialect, options=options, measured=measured, warn=warn)
        first_time = float(newest[0].time[0]) if newest else None
        try:
            block = parse(waiting)
        except InputError:
            yield from _sound_part(waiting, parse).scans(first_time)
            raise
        scans, table, finished = block.scans(first_time), block.table, len(waiting)
        if scans:
            finished = int(table.frame.index[-len(scans[-1].time)]) - dialect.skipped - 1
            if not newest:
                report(table.report())
        if not all(scan.is_empty_scan.all() for scan in scans):
            options = replace(options, origin=scans[0].origin)
        decimal, options = table.decimal, replace(options, date_order=table.date_order)
        done, waiting = done + finished, waiting[finished:]
        yield from scans[:-1]
        newest = scans[-1:]
    yield from newest
