"""fatrack as a Stone Soup tracker. Needs the `stonesoup` extra."""

import datetime
import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.reader.base import DetectionReader
from stonesoup.tracker.base import Tracker as BaseTracker
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import GaussianStatePrediction
from stonesoup.types.track import Track as SoupTrack
from stonesoup.types.update import GaussianStateUpdate

from fatrack._arrays import MISSING, RealArray
from fatrack._native import core
from fatrack.errors import InputError
from fatrack.tracking.config import Config
from fatrack.tracking.detections import InitialTracks
from fatrack.tracking.layout import Layout
from fatrack.tracking.track import Track
from fatrack.tracking.tracker import Tracker
from fatrack.tracking.tracks import Tracks

__all__ = ["FeatureAidedTracker"]


def _feature(metadata: Mapping[str, Any], key: str) -> complex:
    """Stone Soup's CSV reader gives text, and its YAML writer takes pairs but no complex number."""
    value: Any = metadata[key] if key in metadata else (metadata.get("i"), metadata.get("q"))
    try:
        if isinstance(value, str):
            return complex(value.replace(" ", "").replace("i", "j")) if value.strip() else MISSING
        if value is None or np.ndim(value) == 0:
            return MISSING if value is None else complex(value)
        real, imag = value
        return (
            MISSING
            if real in (None, "") and imag in (None, "")
            else complex(float(real), float(imag))
        )
    except (TypeError, ValueError):
        raise InputError(
            f"a detection's feature is {value!r}; it must be a complex number, or I and Q"
        ) from None


def _state_order(layout: Layout) -> list[int]:
    """Stone Soup keeps each axis's derivatives together: x, vx, y, vy."""
    size = len(layout.state_names)
    if not layout.motion["order"]:
        return list(range(size))
    return [index for axis in range(layout.axes) for index in range(axis, size, layout.axes)]


class FeatureAidedTracker(BaseTracker):  # type: ignore[misc]
    """Yields each scan's time and the tracks alive then, once that scan's estimates are final.

    It therefore reads up to a window ahead of what it yields. States are in Stone Soup's order (x,
    vx, y, vy); `initial` is in fatrack's, with its time in seconds from the first scan. A Polar
    sensor expects Stone Soup's order of measurements: elevation, bearing, range, range rate.
    """

    detector: DetectionReader = Property(doc="The source of detections.")
    config: Config = Property(doc="fatrack's settings.")
    initial: InitialTracks = Property(default=None, doc="Known targets, if any.")
    feature_key: str = Property(
        default="feature", doc="The metadata entry with the I/Q sample. Without it, 'i' and 'q'."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._session: _Session | None = None

    @property
    def tracks(self) -> set[SoupTrack]:
        return set() if self._session is None else set(self._session.alive.values())

    def __iter__(self) -> "FeatureAidedTracker":
        self._session = None
        return self

    def __next__(self) -> tuple[datetime.datetime, set[SoupTrack]]:
        if self._session is None:
            self._session = _Session(Tracker(self.config, self.initial), self.feature_key)
            self._steps = self._session.run(self.detector)
        return next(self._steps), self.tracks


class _Session:
    """One pass over a detector."""

    def __init__(self, tracker: Tracker, feature_key: str) -> None:
        self.alive: dict[int, SoupTrack] = {}
        self._tracker = tracker
        self._feature_key = feature_key
        self._scans: deque[tuple[float, datetime.datetime]] = deque()
        self._rows: dict[float, tuple[int, list[Any]]] = {}
        self._final: dict[float, list[tuple[Track, int]]] = {}

    def run(
        self, detector: Iterable[tuple[datetime.datetime, Iterable[Any]]]
    ) -> Iterator[datetime.datetime]:
        start, row = None, 0
        for stamp, detections in detector:
            start = start or stamp
            seconds = (stamp - start).total_seconds()
            ordered = sorted(
                (
                    (self._position(d), _feature(d.metadata, self._feature_key), d)
                    for d in detections
                ),
                key=self._sort_key,
            )
            final = self._tracker.step(
                seconds, [entry[0] for entry in ordered], [entry[1] for entry in ordered]
            )
            self._scans.append((seconds, stamp))
            self._rows[seconds] = row, [entry[2] for entry in ordered]
            row += len(ordered)
            yield from self._release(final, self._tracker.config.window)
        yield from self._release(self._tracker.flush(), 0)

    @staticmethod
    def _sort_key(entry: tuple[list[float], complex, Any]) -> tuple[float, ...]:
        position, feature, _ = entry
        return (*position, *np.nan_to_num([feature.real, feature.imag], nan=math.inf))

    def _position(self, detection: Any) -> list[float]:
        values = [float(value) for value in np.ravel(detection.state_vector)]
        measured = getattr(self._tracker.config.sensor, "measured", None)
        if measured is None:
            return values
        angles_and_range = 3 if "elevation" in measured else 2
        return values[:angles_and_range][::-1] + values[angles_and_range:]

    def _release(self, final: Tracks, keep: int) -> Iterator[datetime.datetime]:
        """Scans that fatrack inferred are passed over: the detector never named them."""
        for track in final:
            for index, seconds in enumerate(track.time.tolist()):
                if seconds in self._rows:
                    self._final.setdefault(seconds, []).append((track, index))
        while self._scans and (len(self._scans) > keep or self._scans[0][0] in self._final):
            seconds, stamp = self._scans.popleft()
            first_row, detections = self._rows.pop(seconds)
            alive = {}
            for track, index in self._final.pop(seconds, []):
                target = alive[track.id] = self.alive.get(track.id) or SoupTrack(id=str(track.id))
                taken = track.detection[index]
                _append(
                    target,
                    track,
                    index,
                    stamp,
                    detections[taken - first_row] if taken >= 0 else None,
                    self._feature_key,
                )
            self.alive = alive
            yield stamp


def _append(
    target: SoupTrack,
    track: Track,
    index: int,
    stamp: datetime.datetime,
    detection: Any,
    feature_key: str,
) -> None:
    layout = track._origin.layout
    order = _state_order(layout)

    def reordered(matrix: RealArray) -> RealArray:
        return matrix[np.ix_(order, order)]

    mean, covariance = track.mean[index, order], reordered(track.covariance[index])
    prediction = GaussianStatePrediction(mean, covariance, timestamp=stamp)
    if len(target):
        F, Q = map(
            reordered,
            core.motion_matrices(layout.motion, (stamp - target.timestamp).total_seconds()),
        )
        model = LinearGaussianTimeInvariantTransitionModel(transition_matrix=F, covariance_matrix=Q)
        prediction = GaussianStatePrediction(
            F @ target.mean, F @ target.covar @ F.T + Q, timestamp=stamp, transition_model=model
        )
    if detection is None:
        # JPDA moves a track a little even when no detection is likely enough to name.
        state = GaussianStatePrediction(
            mean, covariance, timestamp=stamp, transition_model=prediction.transition_model
        )
    else:
        state = GaussianStateUpdate(
            mean, covariance, SingleHypothesis(prediction, detection), timestamp=stamp
        )
    target.append(state)
    # Stone Soup carries metadata through misses, which would repeat the last sample.
    metadata = target.metadatas[-1]
    for key in (feature_key, "i", "q"):
        metadata.pop(key, None)
    sample = track.sample[index]
    metadata[feature_key] = (
        [float(sample.real), float(sample.imag)] if np.isfinite(sample) else None
    )
    metadata["existence"] = float(track.existence[index])
    metadata["feature_used"] = bool(track.feature_used[index])
