"""Clouds of unlike sizes, limbs, scenery and multipath."""

import pickle

import numpy as np
import pytest
from support import assert_same, finish, scans_of
from test_clouds import TIME, cloud, settings

import fatrack
from fatrack import Cartesian, Detections

WALK = np.c_[TIME / 2 - 3, 0 * TIME + 3]


def together(*parts):
    time = np.concatenate([part.time for part in parts])
    order = np.argsort(time, kind="stable")
    return Detections(time[order], np.concatenate([part.position for part in parts])[order])


def furniture(seed=0):
    """Ten clumps of cells, each of which echoes in four scans of five."""
    random = np.random.default_rng(seed)
    cells = np.repeat(random.uniform([-4, 5], [4, 9], (10, 2)), 6, axis=0)
    cells += random.normal(0, 0.15, cells.shape)
    scan, cell = np.nonzero(random.random((len(TIME), len(cells))) < 0.8)
    return Detections(TIME[scan], cells[cell])


def test_a_lorry_beside_two_people_has_a_size_of_its_own():
    lorry = cloud([np.c_[TIME - 7, 0 * TIME - 3]], (1.5, 0.6), 40, 0, seed=1)
    tracks = fatrack.track(together(lorry, cloud([WALK, np.add(WALK, [0, 1.5])])), settings())
    lengths = sorted(np.sqrt(track.extent[-1][0, 0]) for track in tracks)
    assert lengths == pytest.approx([0.2, 0.2, 1.5], rel=0.25)


def test_limbs_start_no_second_track():
    limbs = cloud([WALK], (0.6, 0.6), 3, 0, seed=1)
    assert len(fatrack.track(together(cloud([WALK], rate=12), limbs), settings())) == 1


def test_two_who_come_in_as_one_get_a_track_each_when_they_part():
    apart = np.c_[0 * TIME, np.clip(TIME - 4, 0, 6) / 5]
    tracks = fatrack.track(cloud([WALK + apart, WALK - apart]), settings())
    ends = sorted(track.position[-1, 1] for track in tracks)
    assert ends == pytest.approx([1.8, 4.2], abs=0.2)


@pytest.mark.parametrize("config", [settings(), None])
def test_scenery_starts_no_track_and_sets_no_noise(config):
    (track,) = fatrack.track(together(cloud([WALK], clutter=1), furniture()), config)
    assert np.abs(track.position - WALK[-len(track) :]).mean() < 0.1
    assert np.sqrt(track.extent[-1][0, 0]) == pytest.approx(0.2, rel=0.3)


def test_a_scene_of_scenery_alone_says_so():
    with pytest.warns(fatrack.TrackingWarning, match=r"scenery.*--extent 0"):
        assert not fatrack.track(furniture(), settings())


def test_someone_who_walks_in_and_stands_is_no_scenery():
    (track,) = fatrack.track(cloud([np.minimum(WALK, [-1.5, 3])]), settings())
    assert np.ptp(track.time) > 14.5


def test_a_post_that_repeats_its_place_is_still_a_point_target():
    found = Detections(TIME, np.tile([2.0, 3.0], (len(TIME), 1)))
    (track,) = fatrack.track(found, settings(Cartesian(0.1), extent=None))
    assert track.hits == len(TIME)


@pytest.mark.parametrize(("rate", "count"), [(4, 1), (16, 2)])
def test_a_short_cloud_behind_a_walker_is_multipath_if_it_is_thin(rate, count):
    path = np.c_[0 * TIME, 1 + TIME / 3]
    behind = cloud([np.add(path, [1, 2.5])], rate=rate * (abs(TIME - 7) < 1.5), clutter=0, seed=1)
    assert len(fatrack.track(together(cloud([path], rate=16), behind), settings())) == count


def test_scenery_classes_and_wander_are_saved():
    found = together(cloud([WALK]), furniture())
    config = settings(wander=0.05, wander_time=1)
    scans, tracker = list(scans_of(found)), fatrack.Tracker(config)
    pieces = [tracker.step(*scan) for scan in scans[:70]]
    pieces.append(finish(pickle.loads(pickle.dumps(tracker)), scans[70:]))
    whole = fatrack.track(found, config)
    assert_same(fatrack.Tracks.concatenate(pieces), whole, ("mean", "extent", "returns"))
