"""What comes out of the tracker."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from fatrack._arrays import BoolArray, ComplexArray, IntArray, RealArray
from fatrack._native import core
from fatrack.errors import InputError
from fatrack.spectral.spectrum import Spectrum, estimate_spectrum
from fatrack.tracking.config import Config
from fatrack.tracking.layout import Layout
from fatrack.tracking.windows import Window, WindowLog

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fatrack._core_baseline import _Table
    from fatrack.tracking.detections import Detections

_PER_SCAN = ("time", "mean", "covariance", "detection", "feature", "sample", "feature_used")


@dataclass(eq=False)
class Origin:
    """What the tracks of one result share."""

    config: Config
    layout: Layout
    log: WindowLog


@dataclass(eq=False, repr=False)
class Track:
    """One target, with an entry for each scan."""

    id: int
    time: RealArray
    mean: RealArray
    """Filtered; positions first, then velocities."""
    covariance: RealArray
    detection: IntArray
    """The input row taken, or -1."""
    feature: ComplexArray
    """The feature signal: the model's estimate, or the sample where there is no model."""
    sample: ComplexArray
    """The feature of the detection taken, or NaN."""
    feature_used: BoolArray
    """Whether a feature model took part in the association."""
    _origin: Origin

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return (
            f"Track(id={self.id}, {len(self)} scans from {self.time[0]:.10g} to "
            f"{self.time[-1]:.10g} s, {self.hits} hits)"
        )

    @property
    def hits(self) -> int:
        return int(np.count_nonzero(self.detection >= 0))

    @property
    def position(self) -> RealArray:
        """The mean's position columns."""
        return self.mean[:, : self._origin.layout.axes]

    @cached_property
    def windows(self) -> list[Window]:
        """The lines that a feature-aided method fitted in each window."""
        return self._origin.log.of(self.id)

    @cached_property
    def spectrum(self) -> Spectrum:
        """Lines and vibration over the whole track. It has none if the scans are irregular."""
        gaps = np.diff(self.time)
        period = float(gaps.mean()) if len(gaps) else 1.0
        regular = not len(gaps) or np.mean(np.abs(gaps / period - 1) <= 0.3) >= 0.85
        samples = self.sample if regular else np.full(len(self), math.nan)
        return estimate_spectrum(samples, 1 / period, wavelength=self._origin.config.wavelength)

    @property
    def doppler_hz(self) -> float:
        return self.spectrum.doppler_hz

    @property
    def vibration_hz(self) -> float:
        return self.spectrum.vibration_hz

    def smooth(self) -> "Track":
        """A copy whose states use the later scans too (Rauch, Tung and Striebel)."""
        model = self._origin.layout.model
        mean, covariance = core.smooth(model, self.time, self.mean, self.covariance)
        return replace(self, mean=mean, covariance=covariance)


class Tracks(Sequence[Track]):
    """Tracks in order of id."""

    def __init__(self, tracks: list[Track], origin: Origin) -> None:
        self._tracks = tracks
        self._origin = origin

    @classmethod
    def _from_table(cls, table: "_Table", origin: Origin) -> "Tracks":
        ids, starts, time, mean, covariance, detection, feature, sample, used = table
        spans = map(slice, starts, starts[1:])
        tracks = [
            Track(
                track_id, time[at], mean[at], covariance[at], detection[at], feature[at],
                sample[at], used[at], origin,
            )
            for track_id, at in zip(ids, spans, strict=True)
        ]  # fmt: skip
        return cls(tracks, origin)

    @classmethod
    def concatenate(cls, pieces: Iterable["Tracks"]) -> "Tracks":
        """Join what a `Tracker` returned, step by step and at its flush, into whole tracks."""
        parts: dict[int, list[Track]] = {}
        log = WindowLog([])
        origin = None
        for piece in pieces:
            origin = piece._origin
            log.fits += origin.log.fits
            for track in piece:
                parts.setdefault(track.id, []).append(track)
        if origin is None:
            raise InputError("there is nothing to concatenate; include what flush() returned")
        origin = replace(origin, log=log)

        def joined(tracks: list[Track]) -> dict[str, Any]:
            return {key: np.concatenate([getattr(t, key) for t in tracks]) for key in _PER_SCAN}

        return cls(
            [Track(key, **joined(parts[key]), _origin=origin) for key in sorted(parts)], origin
        )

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
        return len(self._tracks)

    def __repr__(self) -> str:
        return f"Tracks({len(self)} tracks, {sum(map(len, self))} states)"

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the mean's columns."""
        return self._origin.layout.state_names

    def smooth(self) -> "Tracks":
        """Each track's `smooth()`."""
        return Tracks([track.smooth() for track in self], self._origin)

    def to_dataframe(self, *, smooth: bool = False) -> "pd.DataFrame":
        """A row for each track and scan, as in tracks.csv. `smooth` adds the smoothed states."""
        from fatrack.tracking import frames

        return frames.states(self, smooth)

    def summary(self) -> "pd.DataFrame":
        """A row for each track, as in summary.csv."""
        from fatrack.tracking import frames

        return frames.summary(self)

    def plot(self, detections: "Detections | None" = None) -> "Figure":
        """Draw the tracks, over their detections if given, and each one's spectrum."""
        import matplotlib.pyplot as plt

        from fatrack.analysis.overview import draw_overview

        return draw_overview(self, detections, plt.figure())
