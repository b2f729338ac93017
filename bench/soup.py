"""Stone Soup's JPDA on fatrack's scenes."""

import datetime
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDA, JPDAwithEHM2
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater
from stonesoup.updater.probability import PDAUpdater

from fatrack import reference
from fatrack.data.truth import Path
from fatrack.simulation.simulate import Simulation

_START = datetime.datetime(2020, 1, 1)
_GATE_PROBABILITY = 0.99993666  # fatrack's


class _Parts:
    def __init__(self, run: Simulation) -> None:
        scene = run.scene
        F, Q = reference.constant_velocity(scene.scan_period, scene.accel_std, scene.axes)
        motion = LinearGaussianTimeInvariantTransitionModel(
            transition_matrix=F, covariance_matrix=Q
        )
        noise = scene.position_std**2 * np.eye(scene.axes)
        self.sensor = LinearGaussian(2 * scene.axes, tuple(range(scene.axes)), noise)
        self.predictor = KalmanPredictor(motion)
        self.updater = PDAUpdater(self.sensor)
        self.hypothesiser = PDAHypothesiser(
            self.predictor,
            self.updater,
            clutter_spatial_density=scene.clutter_density,
            prob_detect=scene.detection_probability,
            prob_gate=_GATE_PROBABILITY,
        )
        self.scans = []
        for seconds in run.detections.scan_time:
            stamp = _START + datetime.timedelta(seconds=seconds)
            rows = run.detections.position[run.detections.time == seconds]
            self.scans.append(
                (
                    stamp,
                    {
                        Detection(
                            np.atleast_1d(row), timestamp=stamp, measurement_model=self.sensor
                        )
                        for row in rows
                    },
                )
            )


def _path(index: int, states: list[Any]) -> Path:
    time = np.array([(state.timestamp - _START).total_seconds() for state in states])
    return Path(index, time, np.array([np.ravel(state.mean) for state in states], float))


def known_targets(run: Simulation, *, efficient: bool = False) -> Callable[[], list[Path]]:
    """A call that tracks the scene's initial tracks. The detections are built beforehand."""
    parts = _Parts(run)
    associator = (JPDAwithEHM2 if efficient else JPDA)(_Nearby(parts.hypothesiser))
    covariance = run.scene.initial_variance * np.eye(2 * run.scene.axes)

    def go() -> list[Path]:
        tracks = [
            Track([GaussianState(mean, covariance, timestamp=_START)]) for mean in run.first_guess
        ]
        for stamp, detections in parts.scans[1:]:
            hypotheses = associator.associate(set(tracks), detections, stamp)
            for track in tracks:
                track.append(parts.updater.update(hypotheses[track], gm_method=True))
        return [_path(index, track.states) for index, track in enumerate(tracks)]

    return go


class _Nearby:
    """Spares a hypothesiser the detections far outside any gate. It changes the time only."""

    def __init__(self, hypothesiser: Any) -> None:
        self._hypothesiser, self._scan = hypothesiser, None

    def hypothesise(
        self, track: Track, detections: set[Detection], timestamp: Any, **_: Any
    ) -> Any:
        listed = list(detections)
        if not listed:
            return self._hypothesiser.hypothesise(track, detections, timestamp)
        if self._scan is not detections:
            self._scan, self._places = (
                detections,
                np.hstack([each.state_vector for each in listed]).T,
            )
        axes = self._places.shape[1]
        reach = 30 + 5 * np.sqrt(np.trace(track.covar) / axes)
        is_near = (np.abs(self._places - np.ravel(track.mean)[:axes]) < reach).all(axis=1)
        near = set(itertools.compress(listed, is_near))
        return self._hypothesiser.hypothesise(track, near, timestamp)


def unknown_targets(run: Simulation, hits: int, gate: float, misses: int) -> list[Path]:
    """JPDA with Stone Soup's initiator, in two dimensions.

    To be fair to it, it is told the targets' usual speed, a track keeps its states from before its
    confirmation, and its coasting tail is cut off, as fatrack's is.
    """
    parts = _Parts(run)
    associator = JPDAwithEHM2(_Nearby(parts.hypothesiser))
    updater = KalmanUpdater(parts.sensor)
    nearest = DistanceHypothesiser(parts.predictor, updater, Mahalanobis(), missed_distance=gate)
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros(4), np.diag([0.0, 0.0, 4.0, 4.0])),
        measurement_model=parts.sensor,
        deleter=UpdateTimeStepsDeleter(2),
        data_associator=GNNWith2DAssignment(_Nearby(nearest)),
        updater=updater,
        min_points=hits,
    )
    last_hit: dict[Track, int] = {}
    for stamp, detections in parts.scans:
        alive = {track for track, length in last_hit.items() if len(track) - length < misses}
        left = set(detections)
        for track, hypotheses in (
            associator.associate(alive, detections, stamp) if alive else {}
        ).items():
            track.append(parts.updater.update(hypotheses, gm_method=True))
            miss = hypotheses.get_missed_detection_probability()
            left -= {one.measurement for one in hypotheses if one and one.probability > 0.3}
            if miss < 0.5:
                last_hit[track] = len(track)
        last_hit |= {track: len(track) for track in initiator.initiate(left, stamp)}
    return [
        _path(index, track.states[:length])
        for index, (track, length) in enumerate(last_hit.items())
    ]
