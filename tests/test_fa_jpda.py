from dataclasses import replace

import numpy as np
import pytest
from support import assert_same, config, noise

import fatrack
from fatrack import Detections
from fatrack.spectral.lines import forecast_lines

PAPER = fatrack.load_scene("paper")


def compare(scene, runs):
    table = fatrack.study(scene, ["jpda", "fa-jpda"], runs=runs, workers=1).table
    return table.iloc[0], table.iloc[1]


def test_it_is_the_default_and_holds_more_tracks():
    assert fatrack.Config(fatrack.ConstantVelocity(1), fatrack.Cartesian(1)).method == "fa-jpda"
    plain, aided = compare(PAPER, 100)
    assert aided.held > max(plain.held + 0.03, 0.955)
    assert aided.feature_rmse < 0.22
    assert aided.vibration_found > 0.95


def test_tracks_that_start_by_themselves_keep_apart():
    plain, aided = compare("crowded", 12)
    assert aided.gospa < 0.9 * plain.gospa
    assert aided.right_associations > plain.right_associations + 0.1


@pytest.mark.parametrize("factor", [1e-9, 3e7 * np.exp(1j)])
def test_the_features_unit_has_no_effect(factor):
    run = fatrack.simulate("paper", 5)
    found = run.detections
    plain, scaled = (
        fatrack.track(Detections(found.time, found.position, found.feature * k), config())
        for k in (1, factor)
    )
    assert_same(plain, scaled, ["detection", "feature_used"])
    for one, other in zip(plain, scaled, strict=True):
        np.testing.assert_allclose(one.mean, other.mean, atol=1e-6)


def test_without_features_it_is_exactly_jpda():
    for run in (fatrack.simulate("paper", seed) for seed in range(10)):
        found = Detections(run.detections.time, run.detections.position)
        for initial in (run.initial, None):
            assert_same(*(fatrack.track(found, config(m), initial) for m in ("jpda", "fa-jpda")))


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
def test_on_pure_noise_it_takes_jpdas_detections():
    same, right, used = [], [], []
    for run in (fatrack.simulate(replace(PAPER, features="noise"), seed) for seed in range(30)):
        both = [
            fatrack.track(run.detections, PAPER.config(method), run.initial)
            for method in ("jpda", "fa-jpda")
        ]
        plain, aided = (tracks.assignment for tracks in both)
        same.append(np.mean((plain == aided)[plain >= 0]))
        scores = (fatrack.evaluate(tracks, run.truth, 5, vibration_hz=[]) for tracks in both)
        right.append([score.right_associations for score in scores])
        used += [track.feature_used.mean() for track in both[1]]
    assert min(same) > 0.75  # at worst, one of the four tracks goes another way
    assert np.mean(same) > 0.95
    assert np.diff(right).mean() > -0.01
    assert np.mean(used) < 0.05


def test_each_track_says_where_its_feature_was_used():
    random, time = np.random.default_rng(0), np.arange(160.0)
    feature = np.r_[np.exp(1j * time[:80]) + 0.1 * noise(random, 80), noise(random, 80)]
    (track,) = fatrack.track(Detections(time, time, feature), config())
    assert track.feature_used[8:60].all()
    assert not track.feature_used[120:].any()
    assert all(
        window.feature_used == (window.end < 80)
        for window in track.windows
        if not 80 <= window.end < 112
    )


def test_a_sample_is_predicted_without_itself():
    samples = np.exp(0.9j * np.arange(32)) + 0.2 * noise(np.random.default_rng(0), 32)
    nudged = samples.copy()
    nudged[10] += 0.1
    fits = forecast_lines(np.array([samples, nudged]), np.ones((2, 32)), 0, 1)
    assert abs(np.diff(fits.mean[:, 10])) < abs(np.diff(fits.fitted[:, 10])) / 3


@pytest.mark.parametrize("drift", [0, 0.03])
def test_forecasts_are_as_good_as_they_claim(drift):
    random, time = np.random.default_rng(0), np.arange(40)
    phase = random.uniform(0, 7, (300, 1)) * time + drift * time**2 + 0.5 * np.sin(2 * time)
    samples = np.exp(1j * phase) + 0.2 * noise(random, 300, 40)
    fits = forecast_lines(samples[:, :32], np.ones((300, 32)), 8, 1)
    errors = np.abs(samples - fits.mean) ** 2
    assert np.median(errors[:, 32:]) < 0.08
    # The median of an exponential variable is log 2.
    assert np.median(errors / fits.variance) == pytest.approx(np.log(2), rel=0.3)


def test_a_manoeuvring_target_is_tracked_no_worse():
    weaving = fatrack.Target(
        waypoints=[(0, 0), (10, 30), (20, 25), (30, 60), (40, 50)],
        vibration_hz=0.6,
        vibration_amplitude=0.02,
    )
    plain, aided = compare(
        replace(
            PAPER, targets=[weaving], region=[(-200, 200)], accel_std=1.5, clutter_density=0.01
        ),
        60,
    )
    assert aided.rmse_all < 1.05 * plain.rmse_all


def test_a_runaway_is_brought_back():
    # Clutter leads the track away at first, and plain JPDA follows it for good.
    time = np.arange(1.0, 60)
    lure = np.arange(1.0, 7)
    times = np.r_[time[2:], lure]
    order = np.argsort(times, kind="stable")
    random = np.random.default_rng(0)
    position = np.r_[random.normal(size=57), 5 * lure]
    feature = np.r_[np.exp(1j * time[2:]) + 0.2 * noise(random, 57), noise(random, 6)]
    detections = Detections(times[order], position[order], feature[order])
    initial = fatrack.InitialTracks(0, [[0, 4]], np.diag([1.0, 4]))
    for method in ("jpda", "fa-jpda"):
        (track,) = fatrack.track(detections, config(method, 1, 0.02, clutter_density=0.01), initial)
        assert np.abs(track.mean[3:, 0]).max() < 3


def test_known_tracks_that_change_places_are_changed_back():
    # The targets stand still at 0 and 20, but their tracks start out heading for each other.
    random, time = np.random.default_rng(0), np.arange(3.0, 60)
    position = np.array([0, 20]) + random.normal(0, 3, (57, 2))
    feature = np.exp(1j * np.outer(time, [1, -2])) + 0.2 * noise(random, 57, 2)
    detections = Detections(time.repeat(2), position.ravel(), feature.ravel())
    initial = fatrack.InitialTracks(0, [[0, 4], [20, -4]], np.diag([4.0, 9]))
    for method in ("jpda", "fa-jpda"):
        tracks = fatrack.track(detections, config(method, 3, 0.05, clutter_density=0.005), initial)
        np.testing.assert_allclose([track.mean[-1, 0] for track in tracks], [0, 20], atol=3)
