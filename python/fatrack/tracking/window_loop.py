"""Slides the window over the core's engine."""

import math
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fatrack._arrays import thread_count
from fatrack._native import core
from fatrack.data.biases import Bias, biases_of
from fatrack.data.config import METHODS, Config, core_options, hop
from fatrack.data.detections import InitialTracks
from fatrack.data.layout import Layout
from fatrack.data.scans import Scans
from fatrack.data.track import Origin
from fatrack.data.tracks import Tracks
from fatrack.data.windows import WindowFits, WindowLog
from fatrack.errors import TrackingWarning
from fatrack.tracking import refit
from fatrack.tracking.phase_filter import PhaseFilter

if TYPE_CHECKING:
    from fatrack._core_baseline import _Window

_FIRST_FIT = 16
# With this many tracks, closing a window is felt, so its work is shared with the scans on
# either side.
_MANY_TRACKS = 200
_SCANS_TO_START_A_TRACK = 200
# Noise gives a track this many nats once in some 100,000 samples. A weak echo takes about 30.
_COHERENT = 12
_SAMPLES_TO_JUDGE = 50
_SAMPLES_TO_JUDGE_EARLY = 2000


@dataclass
class Progress:
    """Where a run stands. The field names are part of the saved format."""

    shares: list[float] = field(default_factory=list)
    """See `core_options`."""
    pace: float | None = None
    """See `Timetable`."""
    timing: str = ""
    scans: int = 0
    closed: int = 0
    """How many scans there were when a window last closed."""
    regular_from: int = 0
    """The scan after the last irregular gap."""
    warned_irregular: bool = False
    warned_no_track: bool = False
    warned_incoherent: bool = False
    improves_early: bool = False
    """Whether the next window's moves are made a scan before it closes."""


class Run:
    """The engine filters each scan as it comes. When a window closes, its features are fitted, it
    is filtered again, and its oldest scans become final."""

    def __init__(
        self,
        config: Config,
        layout: Layout,
        initial: InitialTracks | None,
        progress: Progress,
        texts: dict[float, str],
        **options: object,
    ) -> None:
        self.config = config
        self.layout = layout
        self.progress = progress
        self.engine = core.Engine(core_options(config, layout, progress.shares) | options)
        self._hop = hop(config)
        self.texts = texts
        self._feature = METHODS[config.method].feature
        self._sensors = len(layout.channels)
        # One sensor's points give a track enough samples for an early fit.
        self._is_one_series = self._sensors == 1 and config.extent is None
        self.first_close = config.window
        if self._feature == "lines" and self._is_one_series:
            self.first_close = min(_FIRST_FIT, config.window)
        self.closing: list[WindowFits] = []
        """The fits of a window that will finish closing before the next scan."""
        self._biases: dict[str, Bias] | None = None
        self._fits: list[WindowFits] = []
        self._warnings: list[str] = []
        self._said: list[str] = []
        self._has_news = False
        self.phase_filter = PhaseFilter() if config.use_phase else None
        self._refined: list[Tracks] = []
        if initial is not None:
            self.engine.set_known_tracks(initial.mean, initial.covariance)

    def advance(self, scans: Scans) -> None:
        progress = self.progress
        first, total = progress.scans, len(scans.time)
        irregular = (
            []
            if scans.is_irregular is None
            else (first + np.flatnonzero(scans.is_irregular)[::-1]).tolist()
        )
        while (done := progress.scans - first) < total:
            self._finish_closing()
            next_close = self._next_close()
            next_moves = next_close - progress.improves_early
            end = min((next_moves if progress.scans < next_moves else next_close) - first, total)
            self.engine.add_scans(scans.part(done, end), progress.pace or math.nan)
            progress.scans = first + end
            while irregular and irregular[-1] < progress.scans:
                # The gap after the first scan does not matter: known tracks have no sample there.
                number = irregular.pop()
                progress.regular_from = number if number > 1 else 0
            if progress.scans == next_moves:
                self._improve(next_close)
            if progress.scans == next_close:
                self._close_window()

    def finish_refit(self) -> None:
        """Makes nothing final, so the run can then be saved whole."""
        if self.closing and self._feature == "lines":
            threads = thread_count(self.config.threads)
            self.closing = refit.finish_lines(
                self.engine, self.closing, self._sensors, self._hop, threads
            )

    def finish(self) -> None:
        self._finish_closing()
        has_changed = self.engine.improve(self.progress.scans)
        if has_changed or self.progress.scans > self.progress.closed:
            self._begin_refit()
            self._keep_fits()
        self.engine.finish()
        self._note_final()
        self._check_coherence(_SAMPLES_TO_JUDGE)
        self._check_that_tracks_start()

    def take(self) -> Tracks:
        """What has become final since the last call."""
        origin = self._origin(self._fits)
        self._fits = []
        if self._refined:
            pieces, self._refined = self._refined, []
            return Tracks.concatenate([*pieces, Tracks([], origin)])
        if not self._has_news:
            return Tracks([], origin)
        self._has_news = False
        return Tracks(self.engine.take(), origin)

    def newest(self, tentative: bool) -> Tracks:
        return Tracks(self.engine.newest(tentative), self._origin([]))

    def warn(self) -> None:
        """Apart from `advance`, so that a warning turned into an error leaves the run whole."""
        while self._warnings:
            self._said.append(self._warnings.pop(0))
            warnings.warn(self._said[-1], TrackingWarning, stacklevel=3)

    def _origin(self, fits: list[WindowFits]) -> Origin:
        if self._biases is None:
            self._biases = biases_of(self.config, self.engine.offsets())
        return Origin(
            self.config,
            self.layout,
            WindowLog(fits),
            self.engine.status()["rows"],
            self.progress.pace,
            self.progress.timing,
            warnings=self._said,
            texts=self.texts,
            biases=self._biases,
        )

    def _next_close(self) -> int:
        return self.progress.closed + self._hop if self.progress.closed else self.first_close

    def _improve(self, close: int) -> None:
        # The early closes of fa-jpda serve its lines alone.
        if close >= self.config.window or self.engine.status()["samples"]:
            self.engine.improve(self._final_after(close))

    def _close_window(self) -> None:
        self._begin_refit()
        self.progress.closed = self.progress.scans
        can_wait = self._feature == "lines" and self._is_one_series
        is_felt = can_wait and bool(self.closing) and len(self.closing[0].ids) >= _MANY_TRACKS
        self.progress.improves_early = is_felt and self._hop > 1
        if not is_felt:
            self._keep_fits()
            self._finalise()

    def _finish_closing(self) -> None:
        if self.closing:
            self._keep_fits()
            self._finalise()

    def _keep_fits(self) -> None:
        self.finish_refit()
        self._fits += self.closing
        self.closing = []

    def _final_after(self, scans: int) -> int:
        """How many scans are final once a window has closed with so many."""
        return scans + self._hop - self.config.window + 1

    def _finalise(self) -> None:
        scans = self.progress.closed
        next_start = self._final_after(scans) - 1
        if next_start > 0:
            # Lines need a window of each sensor's own samples.
            has_lines = self._feature == "lines" and self.engine.status()["samples"]
            earlier = (self._sensors - 1) * self.config.window if has_lines else 0
            self.engine.finalise(next_start + 1, max(next_start - earlier, 0))
            self._note_final()
        if scans >= _SCANS_TO_START_A_TRACK:
            self._check_that_tracks_start()
            self._check_coherence(_SAMPLES_TO_JUDGE_EARLY)

    def _note_final(self) -> None:
        self._biases = None
        if self.phase_filter is None:
            self._has_news = True
            return
        table, origin = self.engine.take(), self._origin([])
        self.phase_filter.apply(table, origin)
        self._refined.append(Tracks(table, origin))

    def _begin_refit(self) -> None:
        if self._feature not in ("batch", "lines"):
            return
        progress = self.progress
        window_start = progress.closed + self._hop - self.config.window if progress.closed else 0
        threads = thread_count(self.config.threads)
        if not self._is_one_series and not self.engine.status()["samples"]:
            return
        if self._sensors == 1 and progress.regular_from > max(window_start, 0):
            self._explain_irregular_scans(self.engine.samples(0))
            self.closing = [refit.drop_features(self.engine)]
        elif self._feature == "batch":
            self.closing = [refit.refit_batch(self.engine, self.config, threads)]
        else:
            # Among several sensors, the core cuts each one's series at an uneven gap.
            for sensor in range(self._sensors) if self._sensors > 1 else ():
                if (window := self.engine.samples(sensor))["is_cut"]:
                    self._explain_irregular_scans(window)
            self.closing = refit.begin_lines(self.engine, self._sensors, self._hop, threads)

    def _explain_irregular_scans(self, window: "_Window") -> None:
        if self.progress.warned_irregular or self.progress.scans < 3:
            return
        start, end = window["start"], window["end"]
        if np.isfinite(window["samples"]).any():
            self.progress.warned_irregular = True
            self._warnings.append(
                f"scan times from {start:.10g} to {end:.10g} s are irregular, and a spectrum needs "
                "evenly spaced samples: tracking on kinematics"
                + (" and short-term coherence" if self._feature == "lines" else " alone")
                + " wherever that is so"
            )

    def _check_coherence(self, least_samples: int) -> None:
        status = self.engine.status()
        is_noise = status["samples"] >= least_samples and status["coherence"] < _COHERENT
        if is_noise and not self.progress.warned_incoherent:
            self.progress.warned_incoherent = True
            self._warnings.append(
                "no track's I/Q is coherent from scan to scan, so fa-jpda has tracked on position "
                "alone, as jpda does. Check that the receiver keeps its phase between scans, or "
                "choose the method jpda, which is faster"
            )

    def _check_that_tracks_start(self) -> None:
        given = self.config.clutter_density
        status = self.engine.status()
        confirmed, seen = status["ids_given"], status["clutter_density"]
        if not confirmed and given and given > 10 * seen and not self.progress.warned_no_track:
            self.progress.warned_no_track = True
            self._warnings.append(
                f"no track has started: clutter_density is {given:g}, about {given / seen:.0f} "
                f"times too high for these detections, which suggest {seen:.2g} a scan and unit of "
                "measurement space. Lower it, or leave it out to have it estimated"
            )
