"""One recording to the files that `fatrack track` writes."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fatrack.data.detections import Detections, InitialTracks
from fatrack.data.tracks import Tracks
from fatrack.errors import TrackingWarning
from fatrack.formats.results import png_bytes, track_tables
from fatrack.formats.settings import Wanted, config_toml
from fatrack.formats.truth import read_truth
from fatrack.pipeline import Bar, no_bar, track_file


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
    session: int | None = None

    def __call__(self, path: Path) -> dict[str, bytes]:
        return self.files(path.name, *self.track(path, lambda _: None, no_bar), no_bar)

    def track(
        self, path: Path, tell: Callable[[str], object], bar: Bar
    ) -> tuple[Tracks, Detections]:
        reading = self.reading | {"session": self.session}
        return track_file(path, self.wanted, self.initial, self.radar, reading, tell, bar)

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
