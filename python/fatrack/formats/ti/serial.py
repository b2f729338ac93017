"""The serial output of a TI demo as tables of points, from a file or as it comes."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.kinds import reading
from fatrack.formats.points import TIME, as_rows, joined, point_table, unmeasured
from fatrack.formats.radar_settings import settings_text
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.table import Table
from fatrack.formats.ti.commands import Commands
from fatrack.formats.ti.frame_clock import Cfg, FrameClock
from fatrack.formats.ti.frames import OPENING, FrameFinder, Frames, release
from fatrack.formats.ti.layouts import Columns
from fatrack.timing.counter import losses

_BYTES_AT_A_TIME = 1 << 20


def cfg_beside(log: Path) -> Path | None:
    """That of the log's name; or else the folder's only one, unless it has another file's name."""
    files = [path for path in log.parent.iterdir() if path != log]
    found = [path for path in files if path.suffix.lower() == ".cfg"]
    if named := [path for path in found if path.stem in (log.stem, log.name)]:
        return named[0]
    is_free = len(found) == 1 and sum(path.stem == found[0].stem for path in files) == 1
    return found[0] if is_free else None


def _read_cfg(path: Path | None, *, is_sure: bool) -> Cfg | None:
    if path is None:
        return None
    try:
        text = settings_text(path)
        with reading(path):
            if (commands := Commands(text)).frame_period is None:
                raise InputError("it has no frameCfg line with a period, as a TI demo's .cfg has")
    except InputError:
        if is_sure:
            raise
        return None
    return Cfg(path, commands, is_sure)


class _Log:
    def __init__(self, options: ReadOptions, cfg: Cfg | None) -> None:
        self._period, self._cfg = options.scan_period, cfg
        self._finder = FrameFinder()
        self._clock: FrameClock | None = None
        self._frames = 0
        self.source = ""
        """Empty until there is a point."""

    def rows(self, pieces: Iterable[bytes]) -> Iterator[dict[str, Any]]:
        for piece in pieces:
            if (frames := self._finder.feed(piece)) is not None:
                yield self._rows(frames)
        if (frames := self._finder.feed(b"", is_last=True)) is not None:
            yield self._rows(frames)
        if not self.source:
            raise InputError(
                f"it is a TI demo's serial output, but there is no point in its {self._frames} "
                "whole frame(s). The demo must send them (guiMonitor), and detect some"
            )

    @property
    def losses(self) -> str:
        clock = self._clock
        return losses(self._finder.skipped, clock.missing, clock.restarts) if clock else ""

    @property
    def missing(self) -> int:
        return self._clock.missing + self._clock.restarts if self._clock else 0

    def _rows(self, frames: Frames) -> dict[str, Any]:
        self._clock = self._clock or FrameClock(frames, self._period, self._cfg)
        self._frames += len(frames.counts)
        time = self._clock.times(frames)
        if not (self.source or frames.counts.any()):
            return {TIME: time}  # whose layout is not yet known
        points = self._with_range_rate(frames.points, self._clock.cfg)
        self.source = self.source or (
            f"TI's {frames.layout.name} ({release(frames.version[0], frames.platform[0])}), "
            f"frames {self._clock.description}"
        )
        return as_rows(time, frames.counts, points)

    def _with_range_rate(self, points: Columns, cfg: Cfg | None) -> Columns:
        if (index := points.pop("doppler_bin", None)) is None:
            return points
        if cfg is None or (bins := cfg.commands.doppler_bins) is None:
            if not self.source:
                warnings.warn(
                    "the range rates are left out, since this demo gives only their bins. For "
                    "those, give its .cfg: with --radar, or beside the log by its name",
                    TrackingWarning,
                    stacklevel=2,
                )
            return points
        count, step = bins
        # SDK 1.0 counts from 0 up, and later ones have a sign. Only an extended range goes further.
        if not any(cfg.commands.last("extendedMaxVelocity", [])[-1:]):
            index = np.where(index >= count / 2, index - count, index)
        return points | {"range_rate": index * step}


def _tables(log: _Log, blocks: Iterator[dict[str, Any]], options: ReadOptions) -> Iterator[Table]:
    """Whole scans, a block at a time. The first points settle the columns."""
    opening, points = [], 0
    for rows in blocks:
        opening.append(rows)
        if (points := points + np.isfinite(rows.get("x", ())).sum()) >= OPENING:
            break
    without = unmeasured(first := joined(opening))
    is_flat = "z" in without
    for rows in itertools.chain([first], blocks):
        if is_flat and "z" not in unmeasured(rows):
            message = f"z is left out, since it is 0 in all the points before {rows[TIME][0]:.6g} s"
            warnings.warn(f"{message}. To keep it, split the log", TrackingWarning, stacklevel=2)
            is_flat = False
        yield point_table(rows, options, log.source, without)


def log_tables(path: Path, options: ReadOptions, radar: Path | None) -> Iterator[Table]:
    beside = radar or cfg_beside(path)
    is_sure = radar is not None or (beside is not None and beside.stem in (path.stem, path.name))
    log = _Log(options, _read_cfg(beside, is_sure=is_sure))
    with path.open("rb") as stream:
        yield from _tables(
            log, log.rows(iter(partial(stream.read, _BYTES_AT_A_TIME), b"")), options
        )
    if log.losses:
        warnings.warn(f"{path}: {log.losses}", TrackingWarning, stacklevel=2)


def live_tables(
    pieces: Iterable[bytes], options: ReadOptions, radar: Path | None
) -> Iterator[Table]:
    log = _Log(options, _read_cfg(radar, is_sure=True))
    warned, said = 0, ""
    for table in _tables(log, log.rows(pieces), options):
        if log.missing > 0 and log.missing >= 10 * warned:  # at the first, and each tenfold count
            warned, said = log.missing, log.losses
            warnings.warn(f"so far, {said}", TrackingWarning, stacklevel=2)
        yield table
    if log.losses != said:
        warnings.warn(log.losses, TrackingWarning, stacklevel=2)
