"""Faults that users of other trackers have met."""

import copy
import pickle

import numpy as np
import pytest
from support import ALL_METHODS, FIELDS, assert_positive_definite, assert_same, config, noise

import fatrack
from fatrack import Detections, InitialTracks

every_method = pytest.mark.parametrize("method", ALL_METHODS)


@every_method
def test_fifty_tracks_and_two_hundred_detections_in_one_gate(method):
    random = np.random.default_rng(0)
    detections = Detections(
        np.repeat(np.arange(1, 21), 200), random.normal(size=4000), noise(random, 4000)
    )
    initial = InitialTracks(0, random.normal(size=(50, 2)) * [1, 0.01], np.eye(2))
    tracks = fatrack.track(detections, config(method, eta=0, clutter_density=1), initial)
    assert_positive_definite(tracks)
    taken = [row for track in tracks for row in track.detection if row >= 0]
    assert len(taken) == len(set(taken))
    assert all(track.covariance[-1, 0, 0] < 25 for track in tracks)


@every_method
@pytest.mark.parametrize("accel_std", [0, 0.2])
@pytest.mark.parametrize("axes", [1, 3])
def test_a_perfect_sensor_and_a_vague_start(method, accel_std, axes):
    time = np.delete(np.arange(1.0, 50), [1, 9])
    detections = Detections(time, np.outer(time, [3.0] * axes), np.exp(1j * time))
    initial = InitialTracks(0, np.zeros((1, 2 * axes)), 1e12 * np.eye(2 * axes))
    tracks = fatrack.track(detections, config(method, 1e-6, accel_std, clutter_density=0), initial)
    assert_positive_definite(tracks)
    np.testing.assert_allclose(tracks[0].mean[-1, :axes], 147, atol=1e-5)


@every_method
@pytest.mark.parametrize("known", [True, False])
def test_coordinates_near_six_million(method, known):
    run = fatrack.simulate("paper", 2)
    found = run.detections
    near = fatrack.track(found, config(method), run.initial if known else None)
    initial = InitialTracks(0, run.initial.mean + np.array([6e6, 0]), run.initial.covariance)
    far = fatrack.track(
        Detections(found.time, found.position + 6e6, found.feature),
        config(method),
        initial if known else None,
    )
    assert_same(near, far, ["detection"])
    for one, other in zip(near, far, strict=True):
        np.testing.assert_allclose(other.mean - [6e6, 0], one.mean, atol=1e-6)


@every_method
def test_a_feature_forty_sigma_off_with_no_clutter(method):
    time = np.arange(60.0)
    feature = np.exp(1j * time) + 0.1 * noise(np.random.default_rng(0), 60)
    feature[[20, 45]] += [4, 400]
    settings = config(method, clutter_density=0, feature_std=0.1, detection_probability=1)
    tracks = fatrack.track(
        Detections(time, time, feature), settings, InitialTracks(0, [[0, 1]], np.eye(2))
    )
    assert_positive_definite(tracks)
    assert tracks[0].hits == 59


def test_a_two_by_two_scan_is_two_detections():
    tracker = fatrack.Tracker(
        config(std=1), InitialTracks(0, [[1, 200, 0, 0], [30, 4, 0, 0]], np.eye(4))
    )
    tracker.step(1, [[1, 200], [30, 4]])
    assert [track.detection[0] for track in tracker.current()] == [0, 1]


@pytest.mark.parametrize(
    "convert",
    [
        np.int32,
        np.float32,
        lambda a: np.repeat(a, 2, axis=0)[::2],
        np.asfortranarray,
        lambda a: a.astype(">f8"),
    ],
)
def test_any_kind_of_array_works_and_is_left_alone(convert):
    time = np.arange(40.0)
    plain = time, np.outer(time, [2, 3]), time % 2 + 1
    given = [convert(array.copy()) for array in plain]
    for array in given:
        array.setflags(write=False)
    assert_same(
        fatrack.track(Detections(*given), config()), fatrack.track(Detections(*plain), config())
    )
    assert fatrack.solve(given[2], 1, 1).objective == fatrack.solve(plain[2], 1, 1).objective
    for array, original in zip(given, plain, strict=True):
        np.testing.assert_array_equal(array, original)


@every_method
@pytest.mark.parametrize("scene", ["paper", "crowded"])
def test_the_order_of_a_scans_rows_has_no_effect(method, scene):
    run = fatrack.simulate(scene)
    found, random = run.detections, np.random.default_rng(0)
    rows = np.sort(np.r_[np.arange(len(found)), random.integers(len(found), size=100)])
    results = []
    for _ in range(2):
        order = rows[np.lexsort((random.random(len(rows)), found.time[rows]))]
        coarse = Detections(
            found.time[order], np.round(found.position[order] / 5) * 5, found.feature[order]
        )
        results.append(fatrack.track(coarse, config(method), run.initial))
    assert_same(*results, [field for field in FIELDS if field != "detection"])


def test_a_repeated_time_never_gives_two_states():
    tracker = fatrack.Tracker(config(), InitialTracks(0, [[0, 0]], np.eye(2)))
    tracker.step(0, [0])
    tracker.step(1, [0])
    with pytest.raises(fatrack.InputError, match="one step"):
        tracker.step(1, [1])
    assert list(tracker.flush()[0].time) == [0, 1]


def test_a_clutter_density_far_too_high_is_pointed_out():
    with pytest.warns(fatrack.TrackingWarning, match=r"no track.*clutter_density is 10.*too high"):
        assert not fatrack.track(fatrack.simulate("paper").detections, config(clutter_density=10))


def test_a_track_of_ten_thousand_states():
    time = np.arange(10_000.0)
    tracks = fatrack.track(Detections(time, time, np.exp(1j * time)), config())
    assert repr(tracks[0]) == "Track(id=0, 10000 scans from 0 to 9999 s, 10000 hits)"
    assert_same(tracks, copy.deepcopy(tracks))
    assert_same(tracks, [pickle.loads(pickle.dumps(tracks[0]))])


def test_thousands_of_targets_that_appear_at_once_keep_their_own_pasts():
    places = np.arange(3000) * 1000.0
    detections = Detections(np.repeat(np.arange(14.0), 3000), np.tile(places, 14))
    tracks = fatrack.track(detections, config(clutter_density=1e-4, threads=2))
    taken = np.array(sorted(track.detection.tolist() for track in tracks))
    np.testing.assert_array_equal(taken, np.arange(42_000).reshape(14, 3000).T)
