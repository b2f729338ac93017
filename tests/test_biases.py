"""Sensors' heading and range offsets, learnt from the targets that they share."""

import re
from dataclasses import replace

import numpy as np
import pytest
from known_scenes import assert_every_way_agrees, held, in_order, seen_from, sightings, straight

import fatrack
from fatrack import Cartesian, Config, ConstantVelocity, Polar, Range

TIME = np.arange(100.0)
SITES = {"pier": (0, 0), "mole": (2000, -200)}
COURSES = [((300, 1500), (7, 1)), ((2200, 2400), (-6, 0)), ((900, 600), (3, -4))]
HARBOUR = Config(
    ConstantVelocity(0.1), {name: Polar(4, 0.003, position=site) for name, site in SITES.items()}
)


def harbour(seed, turned=0.0, longer=0.0, sites=SITES, shown=(slice(None), slice(None))):
    """The second radar is off, and scans between the first one's scans."""
    random, parts = np.random.default_rng(seed), []
    for k, (name, site) in enumerate(sites.items()):
        time = TIME + k / 2
        paths = [
            seen_from(straight(time, *course), site, k * turned) + np.array([k * longer, 0])
            for course in COURSES[shown[k]]
        ]
        columns, box = ("range", "bearing"), ((200, 0), (4000, np.pi))
        part = sightings(random, time, paths, (4, 0.003), columns, false=1, box=box)
        parts.append(part.assign(sensor=name))
    return in_order(parts)


@pytest.mark.parametrize(("degrees", "longer"), [(0.3, 0), (-2, 0), (6, 0), (0, 30), (1, -20)])
def test_offsets_are_learnt(degrees, longer):
    table = harbour(0, np.radians(degrees), longer)
    tracks = fatrack.track(table, HARBOUR)
    assert len(tracks) == 3
    assert held(table, tracks) > 0.95
    pier, mole = tracks.biases.values()
    assert (pier.heading, pier.range) == (0, 0)
    assert abs(mole.heading - np.radians(degrees)) < 3 * mole.heading_std < np.radians(0.15)
    assert abs(mole.range - longer) < 3 * mole.range_std < 5


def test_without_learning_each_radar_has_its_own_tracks():
    tracks = fatrack.track(harbour(0, 0.05), replace(HARBOUR, learn_biases=False))
    assert len(tracks) > 3
    assert tracks.biases["mole"].note == "left at 0: learn_biases is off"


def test_a_compasses_offset_runs_clockwise():
    table = harbour(0, 0.03)
    sensors = {name: replace(each, compass=True) for name, each in HARBOUR.sensor.items()}
    tracks = fatrack.track(
        table.assign(bearing=np.pi / 2 - table.bearing), replace(HARBOUR, sensor=sensors)
    )
    assert tracks.biases["mole"].heading == pytest.approx(-0.03, abs=0.002)


def test_aligned_sensors_lose_nothing():
    for seed in range(5):
        tracks = fatrack.track(harbour(seed), HARBOUR)
        plain = fatrack.track(harbour(seed), replace(HARBOUR, learn_biases=False))
        for one, other in zip(tracks, plain, strict=True):
            np.testing.assert_array_equal(one.mean, other.mean)
        assert "as stated" in tracks.biases["mole"].note


def test_offsets_that_no_shared_target_shows_stay_zero():
    tracks = fatrack.track(harbour(0, 0.03, shown=(slice(1), slice(1, 3))), HARBOUR)
    assert len(tracks) == 3
    for bias in tracks.biases.values():
        assert (bias.heading, bias.range) == (0, 0)
        assert "heading left at 0" in bias.note


def test_two_radars_on_one_mast_show_only_their_difference():
    sites = dict.fromkeys(SITES, (0, 0))
    config = replace(HARBOUR, sensor=dict.fromkeys(SITES, Polar(4, 0.003)))
    pier, mole = fatrack.track(harbour(0, 0.03, sites=sites), config).biases.values()
    assert (pier.heading, mole.heading) == (0, pytest.approx(0.03, abs=0.002))
    assert "only relative to the other" in mole.note
    # Of two independent priors of 5°, the data remove the difference, and leave the mean.
    assert mole.heading_std == pytest.approx(np.radians(5) / np.sqrt(2), rel=0.01)


def test_positions_in_the_common_frame_are_the_reference():
    paths = [straight(TIME, *course) for course in COURSES]
    fixes = sightings(np.random.default_rng(1), TIME, paths, 3).assign(sensor="ais")
    table = in_order([fixes, harbour(0, 0.03).query("sensor == 'mole'")])
    config = replace(HARBOUR, sensor={"mole": HARBOUR.sensor["mole"], "ais": Cartesian(3)})
    biases = fatrack.track(table, config).biases
    assert biases["mole"].heading == pytest.approx(0.03, abs=0.002)
    assert biases["ais"].note == "left at 0: it measures in the common frame"


def test_a_range_is_learnt_against_a_radar_but_not_against_other_ranges():
    table = harbour(0, longer=12)
    ranges = {name: Range(4, position=site) for name, site in SITES.items()}
    beside = replace(HARBOUR, sensor=HARBOUR.sensor | {"mole": ranges["mole"]})
    assert fatrack.track(table, beside).biases["mole"].range == pytest.approx(12, abs=1.5)
    alone = fatrack.track(table, replace(HARBOUR, sensor=ranges)).biases["mole"]
    assert alone.range == 0
    assert "no sensor gives a whole position" in alone.note


def test_every_way_of_tracking_learns_them(cli, monkeypatch):
    printed = assert_every_way_agrees(harbour(0, np.radians(2)), HARBOUR, cli, monkeypatch)
    assert float(re.search(r"offsets of mole: .*heading off by (\S+)", printed)[1]) == (
        pytest.approx(2, abs=0.1)
    )
    assert "learn_biases is off" in cli(
        "track table.csv --config given.toml --no-learn-biases --no-pictures"
    )
