from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ALL_METHODS, assert_same, config, finish, scans_of

import fatrack
from fatrack import Detections, InitialTracks, InputError

ONE_TARGET = InitialTracks(0, [[0, 1]], np.eye(2))


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("known", [True, False])
def test_streaming_is_track(method, known):
    run = fatrack.simulate("paper", 3)
    keep = ~np.isin(run.detections.time, [0.5, 7, 7.5, 20])
    detections = Detections(
        run.detections.time[keep], run.detections.position[keep], run.detections.feature[keep]
    )
    initial = run.initial if known else None
    whole = fatrack.track(detections, config(method), initial)
    assert_same(whole, finish(fatrack.Tracker(config(method), initial), scans_of(detections)))
    assert_same(whole, fatrack.track(detections, config(method), initial, progress=lambda *_: None))
    assert all((np.diff(track.time) == 0.5).all() for track in whole)


def test_current_has_no_delay_and_ids_keep_their_target():
    run = fatrack.simulate(replace(fatrack.load_scene("paper"), scans=50), 1)
    tracker, pieces, seen = fatrack.Tracker(config()), [], {}
    for scan in scans_of(run.detections):
        pieces.append(tracker.step(*scan))
        assert all(scan[0] - 16 <= time <= scan[0] for track in pieces[-1] for time in track.time)
        for track in tracker.current():
            assert list(track.time) == [scan[0]]
            seen[track.id, scan[0]] = track.mean[0, 0]
    tracks = fatrack.Tracks.concatenate([*pieces, tracker.flush()])
    assert_same(tracks, fatrack.track(run.detections, config()))
    for track in tracks:
        assert (
            np.median(
                [
                    abs(seen[track.id, t] - x)
                    for t, x in zip(track.time, track.mean[:, 0], strict=True)
                    if (track.id, t) in seen
                ]
            )
            < 2
        )


@pytest.mark.parametrize("method", ALL_METHODS)
def test_sparse_input(method):
    assert len(fatrack.track(Detections([], []), config(method))) == 0
    assert len(fatrack.track(Detections([1, 1], [3, 4], [1j, 1]), config(method))) == 0
    (track,) = fatrack.track(Detections([], []), config(method), ONE_TARGET)
    np.testing.assert_array_equal(track.mean, [[0, 1]])
    (track,) = fatrack.track(Detections([1], [1], [1j]), config(method), ONE_TARGET)
    assert list(track.detection) == [-1, 0]
    # No sample in any window: the track coasts.
    (track,) = finish(
        fatrack.Tracker(config(method), ONE_TARGET), [(time, []) for time in range(1, 70)]
    )
    np.testing.assert_allclose(track.mean[:, 0], np.arange(70))
    assert np.isnan([track.doppler_hz, track.vibration_hz]).all()
    # No feature column.
    (track,) = fatrack.track(Detections(np.arange(70), np.arange(70)), config(method))
    assert track.hits == 70
    assert not track.feature_used.any()


def test_missing_scans_are_inferred_through_jitter():
    random = np.random.default_rng(0)
    time = np.arange(200) * 0.033 + random.uniform(-0.004, 0.004, 200)
    seen = np.r_[True, random.random(198) > 0.25, True]
    initial = InitialTracks(time[0], [[0, 0]], np.eye(2))
    (track,) = fatrack.track(Detections(time[seen], np.zeros(seen.sum())), config(), initial)
    np.testing.assert_array_equal(track.time[seen], time[seen])
    np.testing.assert_array_equal(track.detection[1:] >= 0, seen[1:])


def test_irregular_scans_are_tracked_on_kinematics_with_a_warning():
    time = np.cumsum(np.random.default_rng(0).uniform(0.1, 2, 60))
    detections = Detections(time, 2 * time, np.exp(1j * time))
    with pytest.warns(fatrack.TrackingWarning, match="irregular.*kinematics"):
        (track,) = fatrack.track(detections, config())
    np.testing.assert_array_equal(track.time, time)
    assert track.mean[-1, 1] == pytest.approx(2, abs=0.01)
    assert not any(window.feature_used for window in track.windows)
    assert np.isnan(track.doppler_hz)


@pytest.mark.parametrize("method", ["fa-jpda", "nn-jpdaf"])
@pytest.mark.parametrize("axes", [1, 2, 3])
def test_tracks_start_and_end_with_their_targets(method, axes):
    targets = [
        fatrack.Target([100] * axes, [3] * axes, death=20),
        fatrack.Target([700] * axes, [-2] * axes, birth=15),
    ]
    scene = fatrack.Scene(targets, [(0, 1000)] * axes, clutter_density=2 / 1000**axes, scans=100)
    first, second = fatrack.track(fatrack.simulate(scene).detections, config(method))
    np.testing.assert_allclose(
        [first.time[0], first.time[-1], second.time[0], second.time[-1]], [0, 20, 15, 49.5], atol=2
    )
    np.testing.assert_allclose(second.mean[-1], [631] * axes + [-2] * axes, atol=6)


def test_a_track_starts_by_two_point_differencing():
    (track,) = fatrack.track(
        Detections(np.arange(10), 30 * np.arange(10.0)), config(std=1, clutter_density=1e-6)
    )
    assert track.mean[1, 1] == pytest.approx(30, rel=1e-4)
    np.testing.assert_allclose(track.covariance[1], [[1, 1], [1, 2.01]], rtol=1e-3)


def test_a_sharp_turn_keeps_the_id():
    time = np.arange(120.0)
    position = 100 - 3 * np.abs(time - 60) + np.random.default_rng(0).normal(size=120)
    (track,) = fatrack.track(
        Detections(time, position),
        fatrack.Config(fatrack.Manoeuvring((0.02, 3)), fatrack.Cartesian(1)),
    )
    assert (len(track), round(track.mean[-1, 1])) == (120, -3)


@pytest.mark.parametrize("method", ["jpda", "fa-nn-jpdaf"])
def test_estimates_serve_as_well_as_the_true_clutter_density_and_feature_noise(method):
    right = np.zeros(2)
    for run in (fatrack.simulate("paper", seed) for seed in range(40)):
        for side, settings in enumerate((run.scene.config(method), config(method))):
            tracks = fatrack.track(run.detections, settings, run.initial)
            right[side] += (
                np.mean(
                    [a.detection == b.detection for a, b in zip(tracks, run.truth, strict=True)]
                )
                / 40
            )
    assert right[1] == pytest.approx(right[0], abs=0.025)


def test_the_clutter_density_is_estimated():
    run = fatrack.simulate("paper", 4)
    tracker = fatrack.Tracker(config(), run.initial)
    finish(tracker, scans_of(run.detections))
    assert tracker._state.run.engine.status()["clutter_density"] == pytest.approx(5e-3, rel=0.2)


@pytest.mark.parametrize("at", [3, 40])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda time: (time, [1, np.nan]), r"position\[1\] is nan"),
        (lambda time: (time, np.ones((3, 2))), "2 column"),
        (lambda time: (time, np.ones((2, 1, 1))), "shape"),
        (lambda time: (time, [1, 2], [1j]), "feature has shape"),
        (lambda time: (time, [1], [np.inf]), r"feature\[0\]"),
        (lambda time: (time, ["1"]), "real numbers"),
        (lambda time: (time - 5, [1]), "must increase"),
        (lambda time: (time - 0.5, [1]), "must increase"),
        (lambda time: (np.nan, [1]), "time is nan"),
        (lambda time: (time + 1e9, [1]), "limit is 100000"),
        (lambda time: (time, np.zeros(100_001)), "limit is 100000"),
    ],
)
def test_a_bad_scan_leaves_the_tracker_as_it_was(at, bad, message):
    run = fatrack.simulate("paper")
    scans, tracker = list(scans_of(run.detections)), fatrack.Tracker(config())
    before = [tracker.step(*scan) for scan in scans[:at]]
    with pytest.raises(InputError, match=message):
        tracker.step(*bad(scans[at][0]))
    assert_same(
        fatrack.Tracks.concatenate([*before, finish(tracker, scans[at:])]),
        fatrack.track(run.detections, config()),
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Detections([0, 2, 1], [0, 0, 0]), r"time\[2\] is 1.0.*backwards"),
        (lambda: Detections([0, 1], [0]), "time has shape"),
        (lambda: InitialTracks(0, [[0, 0]], [[[1, 2], [2, 1]]]), r"covariance\[0\].*-1.*definite"),
        (lambda: InitialTracks(0, [[0, 0]], [[1, 1], [1, 1]]), "definite"),
        (lambda: InitialTracks(0, [[0, 0]], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: fatrack.Tracker(config(), InitialTracks(0, np.ones((1, 3)), np.eye(3))), "3 col"),
        (lambda: fatrack.track(Detections([-1], [0]), config(), ONE_TARGET), "before the initial"),
        (lambda: fatrack.track(Detections([0], np.ones((1, 4))), config()), "4 columns"),
        (lambda: config("jpdaf"), "one of fa-jpda"),
        (lambda: config(std=0), "std is 0.0; it must be a positive"),
        (lambda: config(overlap=32), "below window"),
        (lambda: config(window=600, solver="admm"), "at most 512"),
        (lambda: config(detection_probability=90), "detection_probability is 90"),
        (lambda: fatrack.Config.from_dict(config().to_dict() | {"windw": 3}), "mean 'window'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_dataframes_in_and_out():
    run = fatrack.simulate("paper")
    tracks = fatrack.track(run.detections.to_dataframe(), config(), run.initial)
    assert_same(tracks, fatrack.track(run.detections, config(), run.initial))
    frame = tracks.to_dataframe()
    assert list(frame.columns[:4]) == ["track", "time", "range", "range_rate"]
    np.testing.assert_array_equal(frame[frame.track == 2]["range"], tracks[2].mean[:, 0])
    assert repr(tracks) == "Tracks(4 tracks, 320 states)"
    assert len(tracks.plot(run.detections).axes) == 5
    with pytest.raises(InputError, match="NaN"):
        fatrack.track(pd.DataFrame({"time": [0, 1], "range": [1, np.nan]}), config())


def test_threads_change_nothing():
    from trackers import wide_scene

    run = wide_scene(150, 36)
    assert_same(*(fatrack.track(run.detections, run.scene.config(threads=n)) for n in (1, 3)))


def test_the_spatial_index_finds_what_a_plain_search_does():
    random = np.random.default_rng(0)
    positions, centres = random.uniform(0, 600, (2000, 2)), random.uniform(0, 600, (60, 2))
    initial = InitialTracks(0, np.hstack([centres, 0 * centres]), np.eye(4))
    tracks = fatrack.track(
        Detections(np.ones(2000), positions), config("nn-jpdaf", gate=9), initial
    )
    F, Q = fatrack.reference.constant_velocity(1, 0.2, 2)
    table = [
        fatrack.reference.log_likelihoods(
            x, F @ F.T + Q, positions, np.eye(2, 4), 25 * np.eye(2), 9
        )
        for x in initial.mean
    ]
    assert [track.detection[1] for track in tracks] == list(
        fatrack.reference.associate(np.array(table))
    )


def test_no_detection_goes_to_two_tracks_in_a_manoeuvre():
    time = np.arange(100.0)
    paths = np.column_stack([np.minimum(time, 300 - 5 * time), 100 - time])
    features = np.exp(2j * np.pi * np.outer(time, [0.1, 0.3])).ravel()
    for seed in range(30):
        positions = paths + np.random.default_rng(seed).normal(0, 2, paths.shape)
        tracks = fatrack.track(
            Detections(time.repeat(2), positions.ravel(), features), config(std=2, accel_std=0.3)
        )
        taken = [row for track in tracks for row in track.detection if row >= 0]
        assert len(taken) == len(set(taken))


def test_three_dimensions_repeat_to_the_last_bit():
    targets = [fatrack.Target([100 * k, 50, 900], [1, k, 0.5]) for k in range(3)]
    detections = fatrack.simulate(
        fatrack.Scene(targets, [(0, 1000)] * 3, clutter_density=5e-9)
    ).detections
    first = fatrack.track(detections, config())
    for _ in range(10):
        assert_same(first, finish(fatrack.Tracker(config()), scans_of(detections)))


def test_asking_for_the_current_states_changes_nothing():
    for random in map(np.random.default_rng, range(20)):
        time = (np.arange(50) + random.uniform(-0.2, 0.2, 50))[random.random(50) > 0.2]
        tracker = fatrack.Tracker(config("jpda"))
        pieces = [(tracker.step(stamp, [stamp]), tracker.current())[0] for stamp in time]
        assert_same(
            fatrack.Tracks.concatenate([*pieces, tracker.flush()]),
            fatrack.track(Detections(time, time), config("jpda")),
        )


def test_the_dimension_may_show_late():
    settings = fatrack.Config(fatrack.LinearMotion(np.eye(4), np.eye(4)), fatrack.Cartesian(2))
    tracker = fatrack.Tracker(settings, InitialTracks(0, np.zeros((1, 4)), np.eye(4)))
    (track,) = finish(tracker, [*((time, []) for time in range(1, 20)), (20, [[1, 1]])])
    assert (len(track), track.hits) == (21, 1)
