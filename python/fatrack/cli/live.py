"""Tracks a live stream, writing estimates as they become final."""

import io
import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fatrack.data.config import Config
from fatrack.data.detections import Detections, InitialTracks, concatenate
from fatrack.data.tracks import Tracks
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats import result_tables
from fatrack.formats.detections import measured_by
from fatrack.formats.results import csv_bytes
from fatrack.formats.settings import Wanted
from fatrack.formats.stream import read_scans
from fatrack.formats.tables.options import ReadOptions
from fatrack.pipeline import diagnose_opening, settle, tell_biases, tell_settings
from fatrack.timing.grouping import group_scans
from fatrack.tracking.tracker import Tracker

# Settings are estimated, or checked, once there are this many scans and rows, or far more of one.
_FIRST_SCANS, _FIRST_ROWS = 100, 500


def _are_enough(scans: list[Detections]) -> bool:
    shares = len(scans) / _FIRST_SCANS, sum(map(len, scans)) / _FIRST_ROWS
    return min(shares) >= 1 or (min(shares) >= 0.3 and max(shares) >= 4)


class _LiveTracker:
    """Waiting for late rows doubles the delay, which a stream in order should not pay. So a second
    tracker waits for them, and takes over at the first row that comes late."""

    def __init__(
        self, config: Config, initial: InitialTracks | None, sink: BinaryIO, *, keep: bool
    ) -> None:
        self.config, self._sink, self._keep = config, sink, keep
        self._prompt: Tracker | None = Tracker(config, initial)
        self.patient = Tracker(config, initial, reorder=True)
        self._written: dict[int, float] = {}
        self._has_header = False
        self._columns: list[str] = []
        self.origin: tuple[float, ...] | None = None
        self.pieces: list[Tracks] = []
        self.scans: list[Detections] = []

    def step(self, found: Detections) -> None:
        scan, texts = group_scans(found, self.config)
        scan, self.origin = scan._replace(row=None), found.origin
        late = self.patient._state.reorder
        assert late is not None
        dropped, is_due = late.dropped, late.released is None or scan.time[0] > late.released
        if self._prompt is not None and is_due and self._prompt._is_late(scan):
            self._prompt = None
        patient = self.patient._step(scan, texts)
        if self._keep and late.dropped == dropped:
            self.scans.append(found)
        self._pass_on(
            patient, lambda prompt: prompt._step(scan, texts) if is_due else prompt._nothing()
        )

    @property
    def can_flush(self) -> bool:
        is_broken = self.patient._broken or (self._prompt is not None and self._prompt._broken)
        late = self.patient._state.reorder
        return bool(late and late.held) and not is_broken

    def flush(self) -> None:
        self._pass_on(self.patient.flush(), Tracker.flush)
        if not self._has_header:
            self._write(self.patient.flush(), is_forced=True)

    def _pass_on(self, patient: Tracks, advance: Callable[[Tracker], Tracks]) -> None:
        if self._keep and (patient or patient._origin.log.fits or self.patient._state.flushed):
            self.pieces.append(patient)
        with warnings.catch_warnings():  # the other gives them too
            warnings.simplefilter("ignore", TrackingWarning)
            self._write(patient if self._prompt is None else advance(self._prompt))
        if self._prompt is not None:  # it remembers only what the other has yet to pass
            for track in patient:
                if self._written.get(track.id, np.inf) <= track.time[-1]:
                    del self._written[track.id]

    def _write(self, final: Tracks, *, is_forced: bool = False) -> None:
        if not final and not is_forced:
            return
        rows = result_tables.states(
            final, replace(final._origin, place=self.origin), False, whole=False
        )
        if self._prompt is None:
            rows = rows[~(rows["time"] <= rows["track"].map(self._written))]
        else:
            self._written |= {track.id: track.time[-1] for track in final}
        # A category may first come after the header has gone out.
        self._columns = self._columns or list(rows.columns)
        rows = rows[self._columns]
        self._sink.write(
            csv_bytes(rows.sort_values("time", kind="stable"), header=not self._has_header)
        )
        self._sink.flush()
        self._has_header = True


def _first_scans(scans: Iterator[Detections]) -> list[Detections]:
    first: list[Detections] = []
    for scan in scans:
        first.append(scan)
        if _are_enough(first):
            break
    if not first:
        raise InputError("standard input has no rows to estimate the settings from")
    return first


def track_stream(
    wanted: Wanted,
    initial: InitialTracks | None,
    source: io.BufferedIOBase,
    sink: BinaryIO,
    options: ReadOptions,
    tell: Callable[[str], object],
    *,
    keep: bool,
    cfg: Path | None = None,
) -> tuple[Tracks, Detections] | None:
    """Writes tracks.csv's rows, in order of time. With `keep`, also returns the whole run.

    After a bad line or Ctrl-C, the estimates still in the window are written before the error.
    """
    scans = read_scans(
        source, options, measured_by(wanted.config), lambda text: tell(f"columns: {text}"), cfg
    )
    config = wanted.config
    estimated: tuple[str, ...] = ()
    if config is None:
        opening = concatenate(first := _first_scans(scans))
        config, estimated = settle(wanted, opening)
        tell_settings(config, opening, tell)
        scans = itertools.chain(first, scans)
    live = _LiveTracker(config, initial, sink, keep=keep)
    unchecked: list[Detections] | None = None if estimated or initial else []
    is_told = False
    try:
        for scan in scans:
            live.step(scan)
            if not is_told and (begun := live.patient._state.run) is not None:
                is_told = True
                tell(f"time: {begun.progress.timing}")
            if unchecked is not None and _are_enough(unchecked := [*unchecked, scan]):
                diagnose_opening(concatenate(unchecked), config)
                unchecked = None
    except (InputError, KeyboardInterrupt):
        if live.can_flush:
            live.flush()
        raise
    live.flush()
    tell_biases(live.patient.flush(), tell)
    if unchecked:
        diagnose_opening(concatenate(unchecked), config)
    if not keep:
        return None
    tracks = Tracks.concatenate(live.pieces)
    tracks._origin.place, tracks._origin.estimated = live.origin, estimated
    return tracks, concatenate(live.scans) if live.scans else Detections([], [])
