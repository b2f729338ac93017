"""A detection's strength and category, as evidence of whose it is."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_scenes import assert_every_way_agrees, held, sightings, straight, streamed
from support import ALL_METHODS, assert_same

import fatrack
from fatrack import Cartesian, Config, ConstantVelocity, Detections, InputError, Manoeuvring

TIME = np.arange(120.0)
SLOW = Config(ConstantVelocity(0.05), Cartesian(1), max_speed=2)
AGILE = Config(Manoeuvring((0.02, 0.2)), Cartesian(1))


def low_threshold(seed, target_db=18, false=70):
    """Noise over a threshold of 5 dB, and two targets that fluctuate."""
    random = np.random.default_rng(seed)
    paths = [straight(TIME, (8, 50), (0.4, -0.1)), straight(TIME, (60, 10), (-0.4, 0.1))]
    table = sightings(random, TIME, paths, 1, seen=0.7, false=false, box=(0, 65))
    mean = np.where(table.label < 0, 1, 10 ** (target_db / 10))
    return table.assign(snr_db=10 * np.log10(10**0.5 + random.exponential(mean)))


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_low_threshold_costs_little(seed):
    table = low_threshold(seed)
    tracks = fatrack.track(table, SLOW)
    assert len(tracks) == 2
    assert held(table, tracks) > 0.9
    assert held(table, fatrack.track(table.drop(columns="snr_db"), SLOW)) < 0.8


def test_strength_that_says_nothing_costs_nothing():
    tables = [low_threshold(seed, target_db=0, false=8) for seed in range(5)]
    told = [held(table, fatrack.track(table, SLOW)) for table in tables]
    plain = [held(table, fatrack.track(table.drop(columns="snr_db"), SLOW)) for table in tables]
    assert np.mean(told) > np.mean(plain) - 0.01 > 0.9


def test_strength_needs_no_calibration():
    table = low_threshold(0)
    shifted = fatrack.track(table.assign(snr_db=table.snr_db - 60), SLOW)
    np.testing.assert_array_equal(shifted.assignment, fatrack.track(table, SLOW).assignment)


def companions(seed):
    """Two meet, go on together, and then part as they came: straight paths would swap them."""
    side = np.interp(TIME, [0, 45, 75, 120], [25, 0.3, 0.3, 25])
    paths = [np.c_[TIME / 2, side], np.c_[TIME / 2, -side]]
    return sightings(np.random.default_rng(seed), TIME, paths, 1, false=1, box=(-30, 60))


def with_categories(table, wrong=0.0):
    random = np.random.default_rng(1)
    is_drawn = (table.label < 0) | (random.random(len(table)) < wrong)
    index = np.where(is_drawn, random.integers(0, 3, len(table)), table.label)
    return table.assign(category=np.array(["cyclist", "=bus", "car"])[index])


def with_strengths(table):
    power = np.random.default_rng(1).exponential(np.array([1000, 30, 1])[table.label])
    return table.assign(snr_db=10 * np.log10(4 + power))


def are_kept_apart(table):
    tracks = fatrack.track(table, AGILE)
    is_apart = abs(table.time - 60) > 25
    return held(table.assign(label=table.label.where(is_apart, -1)), tracks) > 0.95


@pytest.mark.parametrize(
    "told", [with_categories, lambda table: with_categories(table, 0.3), with_strengths]
)
def test_companions_keep_their_ids(told):
    assert sum(are_kept_apart(told(companions(seed))) for seed in range(10)) >= 9
    assert sum(are_kept_apart(companions(seed)) for seed in range(10)) <= 6


def test_a_track_has_its_likeliest_category():
    table = with_categories(companions(0), wrong=0.4)
    tracks = fatrack.track(table, AGILE)
    assert {track.category: track.position[-1, 1] > 0 for track in tracks} == {
        "cyclist": True,
        "=bus": False,
    }
    assert list(tracks.summary().category) == [track.category for track in tracks]
    assert fatrack.track(companions(0), AGILE)[0].category is None


def test_labels_that_are_all_drawn_at_random_break_no_track():
    table = with_categories(low_threshold(0, false=2).drop(columns="snr_db"), wrong=1)
    tracks = fatrack.track(table, SLOW)
    assert len(tracks) == 2
    assert held(table, tracks) > 0.95


def test_empty_cells_are_no_evidence():
    table = companions(0)
    blank = table.assign(snr_db=np.nan, category="")
    assert_same(fatrack.track(blank, AGILE), fatrack.track(table, AGILE))


@pytest.mark.filterwarnings("ignore:no track's I/Q")
@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("told", [with_categories, with_strengths])
def test_every_method_weighs_them_with_known_tracks_too(method, told):
    table = companions(0).assign(i=1.0, q=0.0)
    config = Config(AGILE.motion, AGILE.sensor, method, feature_std=0.1)
    known = fatrack.InitialTracks(0, [[0, 25, 0.5, -0.55], [0, -25, 0.5, 0.55]], np.eye(4) / 100)
    together = abs(table.time - 60) < 15
    right = [
        np.mean(fatrack.track(each, config, known).assignment[together] == table.label[together])
        for each in (told(table), table)
    ]
    assert right[0] > right[1] + 0.1


def test_every_way_of_tracking_uses_them(cli, monkeypatch):
    table = with_strengths(with_categories(companions(0), 0.2))
    assert_every_way_agrees(table, AGILE, cli, monkeypatch, "--position-std 1 --accel-std 0.02,0.2")
    assert set(pd.read_csv("out/summary.csv").category) == {"cyclist", "'=bus"}
    cli("track table.csv --config given.toml --column category=none --no-pictures")
    assert "category" not in Path("out/summary.csv").read_text()


def test_a_tracker_may_be_saved_before_the_first_attribute_comes():
    table = with_strengths(with_categories(companions(0)))
    table.loc[table.time < 50, ["snr_db", "category"]] = np.nan, ""
    stream = streamed(table, AGILE, save_at=(45, 52))
    assert_same(stream, fatrack.track(table, AGILE))
    assert {track.category for track in stream} == {"cyclist", "=bus"}


def test_bad_attributes_are_refused():
    with pytest.raises(InputError, match="category has shape"):
        Detections([0, 1], [0.0, 1.0], category=["a", "b", "c"])
    tracker = fatrack.Tracker(SLOW)
    with pytest.raises(InputError, match="snr_db"):
        tracker.step(0, [[0, 0]], snr_db=[1, 2])
    with pytest.raises(TypeError, match="strength"):
        tracker.step(0, [[0, 0]], strength=[1])
    with pytest.raises(InputError, match="belongs in label"):
        tracker.step(0, np.zeros((10_001, 2)), category=np.arange(10_001))
    tracker.step(0, [[0, 0]], category="car")
