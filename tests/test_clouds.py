"""Targets that give many returns."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import assert_same, finish, matched_share, scans_of

import fatrack
from fatrack import Cartesian, Config, Detections, Manoeuvring, Polar
from fatrack.data.layout import make_layout
from fatrack.tuning import diagnosis

TIME = np.arange(150) / 10
PASSING = [np.c_[TIME - 7, 0 * TIME + 5], np.c_[7 - TIME, 0 * TIME + 5.3]]


def cloud(paths, spread=(0.2, 0.2), rate=8, clutter=4, seed=0):
    random, parts = np.random.default_rng(seed), []
    for who, path in enumerate(paths):
        scan = np.repeat(np.arange(len(TIME)), random.poisson(rate, len(TIME)))
        points = path[scan] + spread * random.normal(size=(len(scan), len(spread)))
        parts.append(np.c_[TIME[scan], 0 * scan + who, points])
    time = np.repeat(TIME, clutter)
    rows = np.vstack(
        [*parts, np.c_[time, 0 * time - 1, random.uniform(-8, 10, (len(time), len(spread)))]]
    )
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    hiss = 0.5 * random.normal(size=(len(rows), 2)) @ [1, 1j]
    sample = np.exp(2j * np.pi * rows[:, 0] * (1 + rows[:, 1])) * (rows[:, 1] >= 0) + hiss
    return Detections(rows[:, 0], rows[:, 2:], sample, label=rows[:, 1].tolist())


def settings(sensor=None, extent=0.2, **more):
    return Config(Manoeuvring((0.3, 3)), sensor or Cartesian(0.05), extent=extent, **more)


@pytest.mark.parametrize("is_polar", [False, True])
def test_people_who_pass_keep_their_ids_points_and_doppler(is_polar):
    found, sensor = cloud(PASSING), None
    labels = np.array(found.label)
    if is_polar:
        z, sensor = found.position @ [1, 1j], Polar(0.05, 0.005)
        found = Detections(found.time, np.c_[abs(z), np.angle(z)], found.feature)
    tracks = fatrack.track(found, settings(sensor))
    assert len(tracks) == 2
    assert matched_share(labels[labels >= 0], tracks.assignment[labels >= 0]) > 0.93
    assert (tracks.assignment[labels < 0] < 0).mean() > 0.95
    assert sorted(t.doppler_hz for t in tracks) == pytest.approx([1, 2], abs=0.03)
    for track in tracks:
        assert (tracks.assignment[track.detection[track.detection >= 0]] == track.id).all()
        assert np.nanmedian(track.doppler) == pytest.approx(track.doppler_hz, abs=0.2)


@pytest.mark.parametrize("spread", [(0.3,), (0.3, 0.12), (0.15, 0.12, 0.35)])
def test_size_shape_and_rate_are_learnt(spread):
    path = np.outer(TIME / 3, np.ones(len(spread)))
    tracks = fatrack.track(cloud([path], spread, 12, 1), settings(Cartesian(0.02)))
    (track,) = tracks
    assert np.sqrt(np.diag(track.extent[-1])) == pytest.approx(spread, rel=0.15)
    assert track.returns[-1] == pytest.approx(12, rel=0.2)
    assert tracks.to_dataframe().returns.iloc[-1] == track.returns[-1]


def test_someone_who_stops_keeps_their_track():
    is_still = (TIME > 4) & (TIME < 11)
    path = np.c_[np.cumsum(~is_still) / 10, 0 * TIME]
    (track,) = fatrack.track(cloud([path], rate=np.where(is_still, 0.4, 10)), settings())
    assert np.ptp(track.time) > 14.5


def test_streaming_saving_and_threads_change_nothing():
    found = cloud([np.add(path, [0, 2 * k]) for k in range(20) for path in PASSING])
    scans, tracker = list(scans_of(found)), fatrack.Tracker(settings(threads=1))
    pieces = [tracker.step(*scan) for scan in scans[:70]]
    streamed = fatrack.Tracks.concatenate(
        [*pieces, finish(pickle.loads(pickle.dumps(tracker)), scans[70:])]
    )
    whole = fatrack.track(found, settings(threads=2))
    assert_same(streamed, whole, ("mean", "extent", "returns", "sample"))
    np.testing.assert_array_equal(streamed.assignment, whole.assignment)


@pytest.mark.parametrize("density", [None, 4 / 18**2])
def test_point_settings_on_a_cloud_name_the_extent(density):
    config = settings(Cartesian(0.1), extent=None, clutter_density=density)
    with pytest.warns(fatrack.TrackingWarning, match="--extent"):
        fatrack.track(cloud(PASSING), config)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_clutter_as_dense_as_the_settings_say_is_not_searched_for_clouds(monkeypatch, axes):
    random, count = np.random.default_rng(0), 30
    side = (4 * count) ** (1 / axes) * 2
    rows = random.uniform(0, side, (len(TIME), count, axes))
    found = Detections(np.repeat(TIME, count), rows.reshape(-1, axes))
    searches = []
    monkeypatch.setattr(diagnosis, "sample", lambda own: searches.append(own) or [own])
    for density, expected in ((count / side**axes, 0), (None, 1)):
        config = Config(fatrack.ConstantVelocity(0.1), Cartesian(1.0), clutter_density=density)
        diagnosis._cloud_extent(
            found, config, make_layout(config.motion, config.sensor, axes).channels[0], False
        )
        assert len(searches) == expected


def test_rows_logged_twice_count_once_and_empty_slots_are_named():
    position = PASSING[0] + np.random.default_rng(0).normal(0, 0.05, (150, 2))
    once = fatrack.track(Detections(TIME, position), settings(extent=None))
    twice = fatrack.track(
        Detections(np.repeat(TIME, 2), np.repeat(position, 2, 0)), settings(extent=None)
    )
    assert_same(once, twice, ("time", "mean"))
    padded = np.hstack([position, np.zeros((150, 4))]).reshape(-1, 2)
    with pytest.warns(fatrack.TrackingWarning, match="exactly 0, 0"):
        fatrack.track(Detections(np.repeat(TIME, 3), padded), settings(extent=None))


def test_a_ghost_names_the_track_that_it_follows():
    direct, other = 3 + np.sin(TIME / 2), 9 + np.cos(TIME / 1.3)
    ranges = np.c_[direct, np.hypot(direct, 4), other] + np.random.default_rng(0).normal(
        0, 0.03, (150, 3)
    )
    tracks = fatrack.track(
        Detections(np.repeat(TIME, 3), ranges.ravel()), settings(Cartesian(0.03), None)
    )
    near, ghost, far = sorted(tracks, key=lambda track: track.mean[:, 0].mean())
    ghost_of = tracks.summary().set_index("track").ghost_of
    assert ghost_of[ghost.id] == near.id
    assert pd.isna(ghost_of[[near.id, far.id]]).all()


def test_people_who_walk_together_are_no_ghosts():
    path = np.c_[TIME - 7.5, 0 * TIME + 2]
    points = np.hstack([path, path + np.array([0, 0.8])]).reshape(-1, 2)
    points += np.random.default_rng(0).normal(0, 0.03, points.shape)
    tracks = fatrack.track(Detections(np.repeat(TIME, 2), points), settings(Cartesian(0.03), None))
    assert tracks.summary().ghost_of.isna().tolist() == [True, True]


def test_a_newcomer_is_not_followed_back_through_anothers_returns():
    random = np.random.default_rng(0)
    time = np.repeat(np.arange(100) / 10, 8)
    first = np.c_[time, time, 0 * time]
    # Followed back, its path meets the first one's.
    second = np.c_[time, time, 0.8 * (time - 4)][time >= 5.5]
    rows = np.vstack([first, second])
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    found = fatrack.Detections(rows[:, 0], rows[:, 1:] + random.normal(0, 0.2, (len(rows), 2)))
    config = fatrack.Config(fatrack.Manoeuvring((0.5, 3)), fatrack.Cartesian(0.05), extent=0.2)
    starts = [track.time[0] for track in fatrack.track(found, config)]
    assert starts == pytest.approx([0, 5.5], abs=0.3)
