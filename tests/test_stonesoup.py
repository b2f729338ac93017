import collections
import datetime
import itertools

import numpy as np
import pytest
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing, CartesianToBearingRange
from stonesoup.plotter import Plotter
from stonesoup.reader.generic import CSVDetectionReader
from stonesoup.reader.yaml import YAMLTrackReader
from stonesoup.smoother.kalman import KalmanSmoother
from stonesoup.tracker.base import Tracker
from stonesoup.types.detection import Detection
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import State
from stonesoup.types.update import Update
from stonesoup.writer.yaml import YAMLWriter

import fatrack
from fatrack.stonesoup import FeatureAidedTracker

SCENE = fatrack.Scene(
    [fatrack.Target([900, 0], [2, 1]), fatrack.Target([1100, 90], [-1, 0], birth=5)],
    [(800, 1200), (-200, 200)],
    scans=45,
    clutter_density=1e-5,
    detection_probability=0.85,
)
RUN = fatrack.simulate(SCENE)
EXPECTED = fatrack.track(RUN.detections, SCENE.config())


@pytest.fixture
def tracker(tmp_path):
    RUN.detections.to_dataframe().to_csv(tmp_path / "detections.csv", index=False)
    reader = CSVDetectionReader(tmp_path / "detections.csv", ("x", "y"), "time", timestamp=True)
    return FeatureAidedTracker(reader, SCENE.config())


def all_tracks(tracker):
    return sorted({track for _, tracks in tracker for track in tracks}, key=lambda track: track.id)


def test_it_gives_fatracks_tracks_as_updates_and_predictions(tracker):
    assert isinstance(tracker, Tracker)
    assert all(track.timestamp == stamp for stamp, tracks in tracker for track in tracks)
    tracks = all_tracks(tracker)
    assert len(tracks) == 2
    for ours, theirs in zip(EXPECTED, tracks, strict=True):
        named = np.isin(ours.time, RUN.detections.time)
        np.testing.assert_allclose(
            [np.ravel(state.mean) for state in theirs], ours.mean[named][:, [0, 2, 1, 3]]
        )
        for state, metadata, row in zip(
            theirs, theirs.metadatas, ours.detection[named], strict=True
        ):
            assert isinstance(state, Update if row >= 0 else Prediction)
            if row >= 0:
                np.testing.assert_allclose(
                    np.ravel(state.hypothesis.measurement.state_vector),
                    RUN.detections.position[row],
                )
                assert complex(*metadata["feature"]) == RUN.detections.feature[row]
            else:
                assert metadata["feature"] is None


def test_stone_soups_smoother_plotter_and_writer_take_the_tracks(tracker, tmp_path):
    track = all_tracks(tracker)[0]
    smoothed = KalmanSmoother(track[-1].hypothesis.prediction.transition_model).smooth(track)
    # Stone Soup's smoother carries nothing back through a prediction, so compare since the last.
    tail = len(track) - max(k for k, state in enumerate(track) if isinstance(state, Prediction))
    assert tail > 2
    np.testing.assert_allclose(
        [np.ravel(state.mean) for state in smoothed[-tail:]],
        EXPECTED[0].smooth().mean[-tail:, [0, 2, 1, 3]],
    )
    assert Plotter().plot_tracks({track}, [0, 2], uncertainty=True)
    with YAMLWriter(tmp_path / "tracks.yaml", tracks_source=FirstScans(tracker)) as writer:
        writer.write()
    assert len(list(YAMLTrackReader(tmp_path / "tracks.yaml"))[-1][1]) == 1


class FirstScans:
    """YAML is slow."""

    def __init__(self, tracker):
        self.tracker = tracker

    def __iter__(self):
        return (step for _, step in zip(range(5), self.tracker, strict=False))

    @property
    def tracks(self):
        return self.tracker.tracks


def test_complex_metadata_and_polar_detections():
    start = datetime.datetime(2020, 1, 1)
    stamps = [start + datetime.timedelta(seconds=second) for second in range(40)]
    detector = [
        (
            stamp,
            {Detection([0.5, 100.0 + k], timestamp=stamp, metadata={"feature": np.exp(1j * k)})},
        )
        for k, stamp in enumerate(stamps)
    ]
    (track,) = all_tracks(
        FeatureAidedTracker(
            detector, fatrack.Config(fatrack.ConstantVelocity(0.1), fatrack.Polar(1, 0.01))
        )
    )
    np.testing.assert_allclose(
        np.ravel(track.mean), np.outer([np.cos(0.5), np.sin(0.5)], [139, 1]).ravel(), atol=0.01
    )
    assert track.metadata["feature_used"]


def test_gospa_is_stone_soups():
    random, stamp = np.random.default_rng(0), datetime.datetime(2020, 1, 1)
    from fatrack.data.truth import Path

    for _ in range(30):
        found, true = (random.uniform(0, 60, (random.integers(1, 6), 2)) for _ in range(2))
        tracks, targets = (
            [Path(k, np.zeros(1), row[None]) for k, row in enumerate(rows)]
            for rows in (found, true)
        )
        metric = GOSPAMetric(c=20, p=2, measure=Euclidean())
        theirs, _ = metric.compute_gospa_metric(
            *([State(row, timestamp=stamp) for row in rows] for rows in (found, true))
        )
        assert fatrack.evaluate(tracks, fatrack.Truth(targets, 2), 5).gospa == pytest.approx(
            theirs.value["distance"]
        )


def scans_by(models, count=60):
    start, scans = datetime.datetime(2020, 1, 1), []
    for k in range(count):
        stamp, state = start + datetime.timedelta(seconds=k), State([900 + 3 * k, 3, 60, 0])
        found = {
            Detection(m.function(state), timestamp=stamp, measurement_model=m) for m in models(k)
        }
        scans.append((stamp, found))
    return scans


def radar(x, yaw=0.0, pitch=0.0):
    place = {
        "translation_offset": np.array([[x], [0]]),
        "rotation_offset": np.array([[0], [pitch], [yaw]]),
    }
    return CartesianToBearingRange(4, (0, 2), np.diag([4e-6, 1]), **place)


@pytest.mark.parametrize(
    "models",
    [
        lambda k: [radar(500, 0.5)],
        lambda k: [radar(5 * k, k / 50)],
        lambda k: [radar(500), radar(-200, 1)],
        lambda k: [radar(500 * (k % 2))],
        lambda k: [radar(0), Cartesian2DToBearing(4, (0, 2), np.eye(1) * 1e-6)],
    ],
    ids=["offset", "moving", "two at once", "two in turn", "with a bearing"],
)
def test_a_detections_model_is_its_sensor(models):
    settings = fatrack.Config(fatrack.ConstantVelocity(0.1), fatrack.Cartesian(1))
    (track,) = all_tracks(FeatureAidedTracker(scans_by(models), settings))
    np.testing.assert_allclose(np.ravel(track.mean), [1077, 3, 60, 0], atol=0.1)
    with pytest.raises(fatrack.InputError, match="pitched"):
        next(FeatureAidedTracker(scans_by(lambda k: [radar(0, pitch=1)]), settings))


def test_it_carries_on_and_keeps_its_detector_in_step(tracker):
    stamps = [stamp for stamp, _ in itertools.islice(tracker, 10)]
    for stamp, _ in tracker:
        stamps.append(stamp)
        assert {each.timestamp for each in tracker.detector.detections} == {stamp}
    assert len(stamps) == len(set(stamps)) == len(np.unique(RUN.detections.time))


def test_linear_motion_steps_once_for_each_scan_of_a_gap():
    start = datetime.datetime(2020, 1, 1)
    stamps = {k: start + datetime.timedelta(seconds=k) for k in range(60) if k not in (40, 41)}
    scans = [(stamp, {Detection([20.0 * k], timestamp=stamp)}) for k, stamp in stamps.items()]
    motion = fatrack.LinearMotion([[1, 1], [0, 1]], 0.01 * np.eye(2))
    settings = fatrack.Config(motion, fatrack.LinearSensor([[1, 0]], [[1]]))
    (track,) = all_tracks(
        FeatureAidedTracker(scans, settings, fatrack.InitialTracks(0, [[0, 20]], np.eye(2)))
    )
    assert track[40].hypothesis.prediction.mean[0, 0] == pytest.approx(20 * 42)


def test_a_target_that_returns_keeps_its_track_and_the_states_of_its_gap():
    random, time = np.random.default_rng(0), np.arange(200.0)
    places = np.stack([np.c_[time, np.full(200, y)] for y in (0, 500)], axis=1)
    places += random.normal(0, 0.3, places.shape)
    is_seen = np.c_[(time < 80) | (time >= 125), np.ones(200, bool)]
    settings = fatrack.Config(fatrack.ConstantVelocity(0.005), fatrack.Cartesian(0.3), "jpda")
    expected = fatrack.track(
        fatrack.Detections(time[is_seen.nonzero()[0]], places[is_seen]), settings
    )
    assert list(map(len, expected)) == [200, 200]

    stamps = [datetime.datetime(2020, 1, 1) + datetime.timedelta(seconds=k) for k in range(200)]
    scans = [
        (stamp, {Detection(place, timestamp=stamp) for place in own[seen]})
        for stamp, own, seen in zip(stamps, places, is_seen, strict=True)
    ]
    ((_, tracks),) = collections.deque(FeatureAidedTracker(scans, settings), maxlen=1)
    assert [[state.timestamp for state in track] for track in tracks] == [stamps, stamps]
