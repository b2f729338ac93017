"""Scans from a live stream of text or of a TI demo's frames."""

import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from fatrack.data.detections import Detections
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.detections import read_rows
from fatrack.formats.kinds import kind_in
from fatrack.formats.mending import running_on, with_poses
from fatrack.formats.rows import Rows, as_detections
from fatrack.formats.tables.options import ReadOptions, refuse_topic
from fatrack.formats.tables.table import Table, naming
from fatrack.formats.text_stream import text_scans
from fatrack.formats.ti.layouts import LONGEST_FRAME, MAGIC
from fatrack.formats.ti.serial import live_tables

_BINARY = re.compile(rb"[\0-\x08]")


def _warning_once() -> Callable[[str], None]:
    """Of each kind, whatever its numbers."""
    said: set[str] = set()

    def warn(text: str) -> None:
        if (kind := re.sub(r"[-\d.,]+", "", text)) not in said:
            said.add(kind)
            warnings.warn(text, TrackingWarning, stacklevel=2)

    return warn


def _is_a_file(start: bytearray) -> bool:
    """Of a format that needs all of itself. The middle of a frame may look like anything else."""
    with suppress(InputError):
        return kind_in(start) not in (None, "ti")
    return False


def _frame_scans(
    tables: Iterator[Table], measured: Sequence[str] | None, report: Callable[[str], object]
) -> Iterator[Rows]:
    for number, table in enumerate(tables):
        rows = read_rows(table, measured)
        if not number:
            report(table.report())
        yield from rows.scans()


def _scans(
    pieces: Iterator[bytes],
    options: ReadOptions,
    measured: Sequence[str] | None,
    report: Callable[[str], object],
    cfg: Path | None,
) -> Iterator[Rows]:
    """Frames may follow any bytes, even a console's text. So a stream is text until it fails as
    that, which it does at the zeros of the first header."""
    seen = bytearray()

    def noted() -> Iterator[bytes]:
        for piece in pieces:
            seen.extend(piece if len(seen) <= LONGEST_FRAME else b"")
            yield piece

    scans = text_scans(noted(), options, measured, report, _warning_once())
    try:
        first = list(itertools.islice(scans, 1))
    except InputError:
        if _is_a_file(seen):
            raise InputError(
                "a stream is delimited text, or a TI demo's frames; for any other, give its path"
            ) from None
        # Plain text, with a mistake, is refused at once; unless the user has announced a demo.
        if cfg is None and not _BINARY.search(seen):
            raise
        while MAGIC not in seen and len(seen) <= LONGEST_FRAME and (piece := next(pieces, b"")):
            seen.extend(piece)
        if MAGIC not in seen:
            raise
        tables = live_tables(itertools.chain([bytes(seen)], pieces), options, cfg)
        first, scans = [], _frame_scans(tables, measured, report)
    yield from itertools.chain(first, scans)


def read_scans(
    stream: io.BufferedIOBase,
    options: ReadOptions,
    measured: Sequence[str] | None,
    report: Callable[[str], object],
    cfg: Path | None = None,
) -> Iterator[Detections]:
    """Each as soon as the next begins. `cfg` is that of a TI demo."""
    with naming("standard input"):
        refuse_topic(options.topic)
        scans = _scans(iter(partial(stream.read1, 1 << 16), b""), options, measured, report, cfg)
        for scan in with_poses(running_on(scans, options.frame_order)):
            yield as_detections(scan)
