"""What comes out of the tracker."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from fatrack._arrays import IntArray, RealArray
from fatrack.data import attributes
from fatrack.data.biases import Bias, biases_of
from fatrack.data.track import OF_CLOUDS, PER_SCAN, Origin, Track, tracks_in
from fatrack.data.windows import WindowLog
from fatrack.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fatrack._core_baseline import _Table
    from fatrack.data.config import Config
    from fatrack.data.detections import Detections
    from fatrack.data.truth import Truth
    from fatrack.report.page import Report


def filtered(table: "_Table") -> RealArray:
    """The filter's own states, from which the smoother starts."""
    mean, mixture = table["mean"], table["mixture"]
    flat = table["covariance"].reshape(len(mean), mean.shape[1] ** 2)
    return mixture if mixture.shape[1] else np.hstack([mean, flat])


class Tracks(Sequence[Track]):
    """Tracks in order of id.

    For example:

        tracks[0], tracks.summary(), tracks.to_dataframe(), tracks.report(detections)
    """

    def __init__(self, tracks: "list[Track] | _Table", origin: Origin) -> None:
        self._source = tracks
        self._origin = origin

    @cached_property
    def _tracks(self) -> list[Track]:
        """Made on first use."""
        table, origin = self._source, self._origin
        if isinstance(table, list):
            return table
        known = attributes.with_all_columns(
            table.get("attribute", np.empty((len(table["time"]), 0)))
        )
        if not origin.layout.has_lengths:  # the smoother needs the bearing as it runs on
            table = {
                **table,
                "mean": origin.layout.wrapped(table["mean"]),
                "mixture": filtered(table),
            }
        tracks = tracks_in({**table, "attribute": known}, origin)
        if "extent" in table:
            states, rows = table["members"].T
            for track, begin, end in zip(
                tracks, table["starts"], table["starts"][1:], strict=False
            ):
                track.extent, track.returns = (
                    table["extent"][begin:end],
                    table["returns"][begin:end],
                )
                track._members = rows[slice(*np.searchsorted(states, (begin, end)))]
        return tracks

    @classmethod
    def concatenate(cls, pieces: Iterable["Tracks"]) -> "Tracks":
        """Join what a `Tracker` returned, step by step and at its flush, into whole tracks."""
        parts: dict[int, list[Track]] = {}
        log = WindowLog([])
        origin, rows = None, 0
        for piece in pieces:
            origin, rows = piece._origin, max(rows, piece._origin.rows)
            log.fits += origin.log.fits
            for track in piece:
                parts.setdefault(track.id, []).append(track)
        if origin is None:
            raise InputError("there is nothing to concatenate; include what flush() returned")
        origin = replace(origin, log=log, rows=rows)

        names = PER_SCAN + (OF_CLOUDS if origin.config.extent else ())

        def joined(tracks: list[Track]) -> dict[str, Any]:
            return {key: np.concatenate([getattr(t, key) for t in tracks]) for key in names}

        origin.tracks = [Track(key, **joined(parts[key]), _origin=origin) for key in sorted(parts)]
        return cls(origin.tracks, origin)

    @overload
    def __getitem__(self, index: int) -> Track: ...
    @overload
    def __getitem__(self, index: slice) -> "Tracks": ...
    def __getitem__(self, index: int | slice) -> "Track | Tracks":
        if isinstance(index, slice):
            return Tracks(self._tracks[index], self._origin)
        return self._tracks[index]

    def __iter__(self) -> Iterator[Track]:
        return iter(self._tracks)

    def __len__(self) -> int:
        return len(self._source if isinstance(self._source, list) else self._source["ids"])

    def __repr__(self) -> str:
        return f"Tracks({len(self)} tracks, {sum(map(len, self))} states)"

    @property
    def config(self) -> "Config":
        """The settings that gave these tracks."""
        return self._origin.config

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the mean's columns."""
        return self._origin.layout.state_names

    @property
    def phase_sign(self) -> int:
        """+1 if the phase grows with the range, -1 if it falls: as given, or else as learnt."""
        _ = self._tracks
        return self._origin.phase_sign

    @cached_property
    def assignment(self) -> IntArray:
        """For each input row, the id of the track that took it, or -1."""
        ids = np.full(self._origin.rows, -1, np.int64)
        for track in self:
            ids[
                track.detection[track.detection >= 0] if track._members is None else track._members
            ] = track.id
        return ids

    @property
    def biases(self) -> dict[str, Bias]:
        """For each named sensor, its learnt `heading` and `range` offsets, and a `note`."""
        return dict(self._origin.biases or biases_of(self.config, ()))

    @property
    def timing(self) -> str:
        """What the time stamps were taken to mean, such as "rotating, 2.5 s a turn"."""
        return self._origin.timing

    def moving(self) -> "Tracks":
        """Without the tracks that never move."""
        return Tracks([track for track in self if track.is_moving], self._origin)

    def smooth(self) -> "Tracks":
        """Each track's `smooth()`."""
        return Tracks([track.smooth() for track in self], self._origin)

    def to_dataframe(self, *, smooth: bool = False) -> "pd.DataFrame":
        """A row for each track and scan, as in tracks.csv. `smooth` adds the smoothed states."""
        from fatrack.formats import result_tables

        return result_tables.states(self, self._origin, smooth)

    def summary(self) -> "pd.DataFrame":
        """A row for each track, as in summary.csv."""
        from fatrack.formats import result_tables

        return result_tables.summary(self)

    def report(
        self,
        detections: "Detections | None" = None,
        truth: "Truth | None" = None,
        *,
        title: str = "Tracks",
    ) -> "Report":
        """The interactive report. A notebook shows it, and `.save("report.html")` writes it."""
        from fatrack.report.page import make_report

        return make_report(self, detections, truth, title)

    def plot(self, detections: "Detections | None" = None) -> "Figure":
        """Draw the tracks, over their detections if given, and each one's spectrum."""
        import matplotlib.pyplot as plt

        from fatrack.analysis.overview import draw_overview

        return draw_overview(self, detections, self._origin.config.method, plt.figure())
