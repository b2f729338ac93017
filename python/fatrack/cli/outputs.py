"""One recording to the files that `fatrack track` writes."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from fatrack.errors import InputError, TrackingWarning
from fatrack.io.detections import measured_by, read_detections
from fatrack.io.results import png_bytes, track_tables
from fatrack.io.settings import Wanted, config_toml
from fatrack.io.truth import read_truth
from fatrack.radar.formats import may_be_signal
from fatrack.tracking.batch import track_and_check
from fatrack.tracking.detections import Detections, InitialTracks
from fatrack.tracking.models import Cartesian
from fatrack.tracking.tracks import Tracks

Bar: TypeAlias = Callable[[str], AbstractContextManager[Callable[[int, int], None]]]


def no_bar(_: str) -> AbstractContextManager[Callable[[int, int], None]]:
    return nullcontext(lambda done, total: None)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """They are shown as ever, and kept for the report."""
    noted: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TrackingWarning)
            yield noted
    finally:
        for each in caught:
            noted.append(str(each.message))
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


@dataclass(frozen=True)
class Job:
    """It pickles, so that it can go to a worker."""

    wanted: Wanted
    initial: InitialTracks | None
    reading: dict[str, Any]
    radar: Path | None
    truth: Path | None
    smooth: bool
    moving_only: bool
    pictures: bool

    def __call__(self, path: Path) -> dict[str, bytes]:
        return self.files(path.name, *self.track(path, lambda _: None, no_bar), no_bar)

    def track(
        self, path: Path, tell: Callable[[str], object], bar: Bar
    ) -> tuple[Tracks, Detections]:
        with noting_warnings() as noted:
            detections, wanted = self._read(path, tell, bar)
            with bar("Choosing settings") as progress:
                config, estimated = wanted.settle(detections, progress)
        if estimated:
            tell(f"settings: {config}")
        if (
            "bearing" in detections.columns
            and "x" not in detections.columns
            and isinstance(config.sensor, Cartesian)
        ):
            raise InputError(
                f"{path} has bearings; give --bearing-std-deg, or use --column bearing=none to "
                f"track range alone"
            )
        with bar("Tracking") as progress:
            tracks = track_and_check(detections, config, self.initial, estimated, progress)
        tracks._origin.warnings = [*noted, *tracks._origin.warnings]
        if tracks.timing:
            tell(f"time: {tracks.timing}")
        return tracks, detections

    def _read(
        self, path: Path, tell: Callable[[str], object], bar: Bar
    ) -> tuple[Detections, Wanted]:
        if self.radar is not None or may_be_signal(path):
            from fatrack.radar.recording import read_recording  # which loads much of SciPy

            with bar("Reading") as progress:
                raw = read_recording(
                    path, self.radar, progress=progress, scan_period=self.reading["scan_period"]
                )
            if raw is not None:
                tell(raw.description)
                return raw.detections, self.wanted.told(raw.sensor, raw.wavelength)
        return read_detections(
            path,
            measured=measured_by(self.wanted.config),
            report=lambda text: tell(f"columns: {text}"),
            **self.reading,
        ), self.wanted

    def shown(self, tracks: Tracks) -> Tracks:
        return tracks.moving() if self.moving_only else tracks

    def files(
        self, name: str, tracks: Tracks, detections: Detections, bar: Bar
    ) -> dict[str, bytes]:
        tracks, truth = self.shown(tracks), None if self.truth is None else read_truth(self.truth)
        with bar("Finding spectra") as progress:
            for index, found in enumerate(tracks):
                progress(index, len(tracks))
                _ = found.spectrum
            files = track_tables(tracks, detections, smooth=self.smooth)
        files["config.toml"] = config_toml(tracks.config)

        def overview() -> bytes:
            from fatrack.analysis.overview import draw_overview

            return png_bytes(draw_overview(tracks, detections, tracks.config.method))

        def report() -> bytes:
            return tracks.report(detections, truth, title=name).html.encode(errors="replace")

        for picture, draw in (
            {"overview.png": overview, "report.html": report}.items() if self.pictures else ()
        ):
            try:
                files[picture] = draw()
            except Exception as error:  # the tables took the time, and must not be lost with it
                warnings.warn(
                    f"{picture} could not be drawn ({type(error).__name__}: {error}); the tables "
                    f"are whole",
                    TrackingWarning,
                    stacklevel=2,
                )
        return files
