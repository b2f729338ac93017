"""Scans from a live text stream, each as soon as the next begins."""

import codecs
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from fatrack._arrays import ComplexArray, RealArray
from fatrack.errors import InputError
from fatrack.io import text
from fatrack.io.detections import from_table
from fatrack.io.options import ReadOptions
from fatrack.io.table import naming, text_table
from fatrack.io.times import has_stamps, read_times
from fatrack.tracking.detections import Detections, check_scan_size

_LONGEST_LINE = 1_000_000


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


def _batches(
    stream: io.BufferedIOBase,
    options: ReadOptions,
    measured: Sequence[str] | None,
    report: Callable[[str], object],
) -> Iterator[Detections]:
    """Each batch's last scan may be unfinished, and is read again with the next lines."""
    waiting: list[str] = []
    done = 0
    is_first = True
    for dialect, lines in _with_dialect(_blocks(stream, options), options):
        waiting += lines
        before = dialect.skipped + done
        table = text_table("\n".join(waiting), dialect._replace(skipped=before), options)
        table.is_partial = True
        if not len(table):
            done, waiting = done + len(waiting), []
            continue
        times = read_times(table)
        if not has_stamps(table) and options.frame_order == "restart":
            raise InputError("a stream whose frame counter restarts needs a time column")
        role = next(iter(table.taken))
        table.refuse_any(
            role, np.diff(times, prepend=times[0]) < 0, "a stream must be in order of time"
        )
        detections = from_table(table, measured, sort=False)
        if is_first:
            report(table.report())
        is_first = False
        finished = int(table.frame.index[np.searchsorted(times, times[-1])]) - before - 1
        done, waiting = done + finished, waiting[finished:]
        check_scan_size(len(waiting), times[-1])
        yield detections


def read_scans(
    stream: io.BufferedIOBase,
    options: ReadOptions,
    measured: Sequence[str] | None,
    report: Callable[[str], object],
) -> Iterator[tuple[float, RealArray, ComplexArray, tuple[str, ...]]]:
    """Each scan's time, positions and features, and the names of the positions' columns."""
    with naming("standard input"):
        last = None
        for detections in _batches(stream, options, measured, report):
            scans = detections._scans
            for index, time in enumerate(scans.time.tolist()):
                rows = slice(*scans.starts[index : index + 2])
                last = time, scans.position[rows], scans.feature[rows], detections.columns
                if index + 1 < len(scans.time):
                    yield last
        if last is not None:
            yield last
