"""fatrack as a Stone Soup tracker. Needs the `stonesoup` extra."""

import datetime
import itertools
import math
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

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
from fatrack._soup_models import Fleet, View
from fatrack.data.config import Config
from fatrack.data.detections import InitialTracks
from fatrack.data.layout import Layout
from fatrack.data.track import Track
from fatrack.data.tracks import Tracks
from fatrack.errors import InputError
from fatrack.tracking.tracker import Tracker

__all__ = ["FeatureAidedTracker"]

# The tracker looks back this many scans for a track's start.
_SCANS_KEPT = 1024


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

    It therefore reads up to a window ahead of what it yields, though the detector shows the scan
    that is yielded. States are in Stone Soup's order (x, vx, y, vy); `initial` is in fatrack's,
    with its time in seconds from the first scan. A detection's `measurement_model` is its sensor.
    Without one, a Polar sensor expects Stone Soup's order: elevation, bearing, range, range rate.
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
        if self._session is not None and self._session.has_ended:
            self._session = None
        return self

    def __next__(self) -> tuple[datetime.datetime, set[SoupTrack]]:
        if self._session is None:
            self._session = _Session(self.config, self.initial, self.feature_key)
            self._steps = self._session.run(self.detector)
        return next(self._steps), self.tracks


def _sources(reader: Any) -> list[Any]:
    """The reader, and those that it reads from. Each shows its newest scan as `current`."""
    if not hasattr(reader, "current"):
        return []
    inner = (getattr(reader, name, None) for name in ("reader", "groundtruth"))
    return [reader, *itertools.chain(*map(_sources, inner))]


class _Scan(NamedTuple):
    stamp: datetime.datetime
    first_row: int
    detections: list[Any]


class _Session:
    """One pass over a detector."""

    def __init__(self, config: Config, initial: InitialTracks | None, feature_key: str) -> None:
        self.alive: dict[int, SoupTrack] = {}
        self.has_ended = False
        self._config, self._initial, self._feature_key = config, initial, feature_key
        self._scans: deque[tuple[float, datetime.datetime, list[Any]]] = deque()
        self._rows: dict[float, _Scan] = {}
        self._final: dict[float, list[tuple[Track, int, int]]] = {}
        self._known: dict[int, tuple[SoupTrack, float]] = {}
        """Each with its last time. One whose states are held back misses scans, and goes on."""
        self._unnamed: dict[int, int] = {}
        """For each track, the scans since its last state."""

    def _read(self, detector: Any) -> Iterator[tuple[datetime.datetime, list[Any], list[Any]]]:
        for stamp, detections in detector:
            shown = [(source, source.current) for source in _sources(detector)]
            yield stamp, list(detections), shown
            for source, current in shown:
                source.current = current

    def run(self, detector: Any) -> Iterator[datetime.datetime]:
        scans = self._read(detector)
        first = list(itertools.islice(scans, self._config.window))
        fleet = Fleet(self._config, (scan[1] for scan in first))
        tracker, row = Tracker(fleet.config, self._initial), 0
        for stamp, detections, shown in itertools.chain(first, scans):
            seconds = (stamp - first[0][0]).total_seconds()
            self._scans.append((seconds, stamp, shown))
            self._rows[seconds] = _Scan(stamp, row, [])
            groups: dict[str, list[tuple[View, Any]]] = (
                {} if detections else {name: [] for name in fleet.names}
            )
            for detection in detections:
                name, view = fleet.place(detection)
                groups.setdefault(name, []).append((view, detection))
            for name in sorted(groups):
                self._note(self._step(tracker, seconds, name, groups[name]))
            row += len(detections)
            yield from self._release(tracker, is_last=False)
        self._note(tracker.flush())
        yield from self._release(tracker, is_last=True)
        self.has_ended = True

    def _step(
        self, tracker: Tracker, seconds: float, name: str, group: list[tuple[View, Any]]
    ) -> Tracks:
        rows = [
            (
                [float(np.ravel(each.state_vector)[k]) for k in view.order],
                _feature(each.metadata, self._feature_key),
                view,
                each,
            )
            for view, each in group
        ]
        rows.sort(
            key=lambda row: (*row[0], *np.nan_to_num([row[1].real, row[1].imag], nan=math.inf))
        )
        position, feature, views, detections = (
            map(list, zip(*rows, strict=True)) if rows else ([],) * 4
        )
        self._rows[seconds].detections.extend(detections)
        own: dict[str, Any] = {}
        if views and views[0].site is not None:
            own |= {"sensor_position": views[0].site, "sensor_heading": views[0].heading}
        channels = tracker._state.layout(tracker._state.axes or 1).channels
        usual = [tuple(channel.deviations) for channel in channels if channel.name == name]
        if views and views[0].std and any([view.std] != usual for view in views):
            own["noise"] = [view.std for view in views]
        return tracker.step(seconds, position, feature, sensor=name or None, **own)

    def _note(self, final: Tracks) -> None:
        """Scans that fatrack inferred are passed over: the detector never named them."""
        for track in final:
            for index, seconds in enumerate(track.time.tolist()):
                self._unnamed[track.id] = self._unnamed.get(track.id, 0) + 1
                if seconds in self._rows:
                    self._final.setdefault(seconds, []).append(
                        (track, index, self._unnamed.pop(track.id))
                    )

    def _release(self, tracker: Tracker, *, is_last: bool) -> Iterator[datetime.datetime]:
        while self._scans and (is_last or self._scans[0][0] < tracker._final_until()):
            seconds, stamp, shown = self._scans.popleft()
            alive: dict[int, SoupTrack] = {}
            # Earlier times are those of states that came late.
            for time in sorted(time for time in self._final if time <= seconds):
                scan = self._rows[time]
                for track, index, scans in self._final.pop(time):
                    target, _ = self._known.get(track.id) or (SoupTrack(id=str(track.id)), time)
                    self._known[track.id] = target, time
                    alive[track.id], taken = target, track.detection[index]
                    detection = scan.detections[taken - scan.first_row] if taken >= 0 else None
                    _append(target, track, index, scan.stamp, detection, self._feature_key, scans)
            self.alive = alive
            while len(self._rows) > len(self._scans) + self._config.window + _SCANS_KEPT:
                del self._rows[next(iter(self._rows))]
            self._known = {key: own for key, own in self._known.items() if own[1] in self._rows}
            for source, current in shown:
                source.current = current
            yield stamp


def _append(
    target: SoupTrack,
    track: Track,
    index: int,
    stamp: datetime.datetime,
    detection: Any,
    feature_key: str,
    scans: int,
) -> None:
    layout = track._origin.layout
    order = _state_order(layout)

    def reordered(matrix: RealArray) -> RealArray:
        return matrix[np.ix_(order, order)]

    mean, covariance = track.mean[index, order], reordered(track.covariance[index])
    prediction = GaussianStatePrediction(mean, covariance, timestamp=stamp)
    if len(target):
        seconds = (stamp - target.timestamp).total_seconds()
        F, Q = one_F, one_Q = core.motion_matrices(
            layout.motion | {"wander": None}, seconds, track._origin.pace or 1
        )
        for _ in range(0 if layout.motion["order"] else scans - 1):  # it steps once a scan
            F, Q = one_F @ F, one_F @ Q @ one_F.T + one_Q
        F, Q = reordered(F), reordered(Q)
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
