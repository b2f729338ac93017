"""Compass bearings, a sensor's height, compensated range rates, bistatic pairs, a lone bearing."""

import numpy as np
import pandas as pd
import pytest
from known_scenes import assert_every_way_agrees, held, in_order, seen_from, sightings, straight

import fatrack
from fatrack import (
    Bearing,
    Bistatic,
    Cartesian,
    Config,
    ConstantVelocity,
    Detections,
    InputError,
    Manoeuvring,
    Polar,
    Range,
    TrackingWarning,
)

TIME = np.arange(120.0)
POLAR = ("range", "bearing")


@pytest.fixture
def random():
    return np.random.default_rng(0)


def errors(track, path):
    return np.linalg.norm(track.position - path[track.time.astype(int)], axis=1)


def test_a_compass_bearing_of_90_degrees_from_a_heading_of_north_east_is_south_east():
    sensor = Polar(0.1, 1e-3, compass=True, heading=np.pi / 4, field_of_view=3.5)
    found = Detections(TIME, np.tile([np.sqrt(200), np.pi / 2], (120, 1)))
    (track,) = fatrack.track(found, Config(ConstantVelocity(0.01), sensor))
    np.testing.assert_allclose(track.position[-1], [10, -10], atol=1e-2)


def test_a_buoy_stands_still_by_a_turning_boats_compass(random, cli, monkeypatch):
    boat, course = straight(TIME, (0, 0), (3, 1)), 0.02 * TIME
    buoy = np.tile([400.0, 900.0], (120, 1))
    seen = seen_from(buoy[:, ::-1], boat[:, ::-1], course)
    table = sightings(random, TIME, [seen], (3, 0.004), POLAR, seen=1)
    table = table.assign(sensor_x=boat[:, 0], sensor_y=boat[:, 1], sensor_heading=course)
    config = Config(ConstantVelocity(0.01), Polar(3, np.radians(0.25), compass=True))
    (track,) = fatrack.track(table, config)
    assert errors(track, buoy)[20:].max() < 5
    flags = "--position-std 3 --bearing-std-deg 0.25 --accel-std 0.01 --compass"
    assert_every_way_agrees(table, config, cli, monkeypatch, flags)


def test_a_radar_overhead_gives_the_path_on_the_ground(random, cli, monkeypatch):
    path = straight(TIME, (-9, 1), (0.15, 0))
    seen = seen_from(path, (0, 0))
    slant = np.hypot(seen[:, 0], 3)
    seen = np.c_[slant, seen[:, 1], 0.15 * path[:, 0] / slant]
    table = sightings(random, TIME, [seen], (0.03, 0.02, 0.01), (*POLAR, "range_rate"))
    sensor = Polar(0.03, np.radians(1), range_rate_std=0.01, position=(0, 0, 3))
    config = Config(ConstantVelocity(0.003), sensor)
    (track,) = fatrack.track(table, config)
    assert errors(track, path)[10:].max() < 0.2
    flags = "--position-std 0.03 --bearing-std-deg 1 --range-rate-std 0.01 --accel-std 0.003"
    assert_every_way_agrees(table, config, cli, monkeypatch, f"{flags} --sensor-position 0,0,3")


def test_ranges_from_masts_cross_on_the_ground(random):
    path, sites = straight(TIME, (2, 3), (0.05, 0.02)), [(0, 0, 4), (10, 0, 3), (4, 9, 5)]
    parts = [
        sightings(
            random, TIME, [np.linalg.norm(np.c_[path, 0 * TIME] - site, axis=1)], 0.03, ["range"]
        ).assign(sensor=name)
        for name, site in zip("abc", sites, strict=True)
    ]
    sensors = {name: Range(0.03, position=site) for name, site in zip("abc", sites, strict=True)}
    (track,) = fatrack.track(in_order(parts), Config(ConstantVelocity(0.003), sensors))
    assert errors(track, path)[30:].max() < 0.1


def drive(random, is_compensated):
    """A car passes two posts, and follows another car."""
    car, paths = straight(TIME, (0, 0), (2, 0)), []
    for start, velocity in (((120, 40), (0, 0)), ((200, -60), (0, 0)), ((30, 5), (2.5, 0))):
        path = straight(TIME, start, velocity)
        seen = seen_from(path, car)
        relative = np.subtract(velocity, (0, 0) if is_compensated else (2, 0))
        paths.append(np.c_[seen, (path - car) @ relative / seen[:, 0]])
    table = sightings(random, TIME, paths, (0.3, 0.005, 0.05), (*POLAR, "range_rate"))
    return table.assign(sensor_x=2 * table.time, sensor_y=0.0)


def on_board(is_compensated):
    sensor = Polar(0.3, np.radians(0.3), None, 0.05, range_rate_compensated=is_compensated)
    return Config(ConstantVelocity(0.02), sensor)


def test_compensated_range_rates(random, cli, monkeypatch):
    table = drive(random, True)
    tracks = fatrack.track(table, on_board(True))
    speeds = sorted(np.hypot(*track.mean[-1, 2:]) for track in tracks)
    assert speeds == pytest.approx([0, 0, 2.5], abs=0.15)
    flags = "--position-std 0.3 --bearing-std-deg 0.3 --range-rate-std 0.05 --accel-std 0.02"
    flags += " --range-rate-compensated"
    assert_every_way_agrees(table, on_board(True), cli, monkeypatch, flags)


@pytest.mark.parametrize(("is_compensated", "word"), [(True, "without"), (False, "with")])
def test_the_kind_of_range_rate_is_found_and_told(random, cli, is_compensated, word):
    table = drive(random, is_compensated)
    table.to_csv("drive.csv", index=False)
    printed = cli("track drive.csv --unit bearing=rad --no-pictures")
    assert f"range rates: {word} the sensor's own motion" in printed
    assert "3 track(s)" in printed
    with pytest.warns(TrackingWarning, match="range_rate_compensated"):
        fatrack.track(table, on_board(not is_compensated))


PAIRS = {"a": ((-4e3, 0), (0, 0)), "b": ((5e3, 1e3), (0, 0)), "c": ((0, -3e3), (2e3, 7e3))}


def bistatic_scene(random, has_rate, false=0.5):
    """Two aircraft that accelerate just as the filter expects, and their true states."""
    fine = np.arange(0, 120, 0.01)
    states = []
    for centre, velocity in (((-2e3, 4e3), (30, 5)), ((3e3, 2.5e3), (-25, -5))):
        start = centre + random.uniform(-1e3, 1e3, 2)
        velocities = velocity + np.cumsum(random.normal(0, 0.3 * 0.1, (len(fine), 2)), 0)
        states.append(np.c_[start + np.cumsum(velocities, 0) / 100, velocities][::100])
    parts, sensors = [], {}
    for name, (source, site) in PAIRS.items():

        def excess(place, source=source, site=site):
            legs = np.linalg.norm(place - source, axis=1) + np.linalg.norm(place - site, axis=1)
            return legs - np.linalg.norm(np.subtract(source, site))

        paths = [
            np.c_[
                excess(own[:, :2]),
                (excess(own[:, :2] + 1e-4 * own[:, 2:]) - excess(own[:, :2])) / 1e-4,
            ]
            for own in states
        ]
        columns, box = ("range", "range_rate"), ((0, -60), (12e3, 60))
        part = sightings(random, TIME, paths, (15, 1), columns, false=false, box=box)
        parts.append(part.assign(sensor=name))
        sensors[name] = Bistatic(15, source, position=site, range_rate_std=1 if has_rate else None)
    table = in_order(parts).drop(columns=[] if has_rate else "range_rate")
    return table, Config(ConstantVelocity(0.3), sensors, max_speed=60), states


@pytest.mark.parametrize("has_rate", [False, True])
def test_three_bistatic_pairs_know_their_errors(has_rate):
    squares, whole = [], 0
    for seed in range(10):
        table, config, states = bistatic_scene(np.random.default_rng(seed), has_rate)
        tracks = fatrack.track(table, config)
        if held(table, tracks) < 0.9:  # a first miss can leave a mirror image in a target's place
            continue
        whole += len(tracks) == 2
        for track in tracks:
            misses = [track.mean - own[track.time.astype(int)] for own in states]
            miss = min(misses, key=lambda each: abs(each).mean())
            squares += list(np.einsum("ki,kij,kj->k", miss, np.linalg.inv(track.covariance), miss))
    assert whole >= 8
    assert 4 / 1.5 < np.mean(squares) < 4 * 1.5


def test_bistatic_pairs_by_every_way(random, cli, monkeypatch):
    table, config, _ = bistatic_scene(random, True)
    assert_every_way_agrees(table, config, cli, monkeypatch)


def test_one_bistatic_pair_follows_known_tracks_but_starts_none(random, cli):
    table, config, states = bistatic_scene(random, True)
    table = table[table.sensor == "a"].drop(columns="sensor")
    alone = Config(config.motion, config.sensor["a"])
    with pytest.raises(InputError, match="two Range or Bistatic sensors"):
        fatrack.track(table, alone)
    known = fatrack.InitialTracks(0, [own[0] for own in states], np.eye(4))
    tracks = fatrack.track(table, alone, known)
    assert held(table, tracks) > 0.9
    table.to_csv("pair.csv", index=False)
    tracks.to_dataframe().query("time == 0").to_csv("known.csv", index=False)
    flags = "--position-std 15 --range-rate-std 1 --accel-std 0.3 --transmitter -4000,0"
    cli(f"track pair.csv {flags} --initial known.csv --no-pictures")
    np.testing.assert_allclose(pd.read_csv("out/tracks.csv").x, tracks.to_dataframe().x)


def test_a_bistatic_pair_in_one_place_measures_twice_the_range(random):
    path = straight(TIME, (50, 80), (1, -0.5))
    ranges = np.hypot(*path.T) + random.normal(0, 1, 120)
    known = fatrack.InitialTracks(0, [[50, 80, 1, -0.5]], np.eye(4) / 100)
    pair, single = (
        fatrack.track(
            Detections(TIME, scale * ranges), Config(ConstantVelocity(0), sensor, "nn-jpdaf"), known
        )[0]
        for scale, sensor in ((2, Bistatic(2, (0, 0))), (1, Range(1)))
    )
    np.testing.assert_allclose(pair.mean, single.mean, atol=1e-3)


@pytest.mark.parametrize(("compass", "seam"), [(True, 0), (False, np.pi)])
def test_a_bearing_alone_is_followed_across_the_seam(random, cli, monkeypatch, compass, seam):
    paths = [straight(TIME, [seam - 0.3], [0.005]), straight(TIME, [seam + 2], [-0.003])]
    table = sightings(random, TIME, paths, 0.01, ["bearing"], false=1, box=(0, 2 * np.pi))
    table["bearing"] = (table.bearing + seam) % (2 * np.pi) - seam
    config = Config(ConstantVelocity(1e-4), Bearing(np.radians(0.6), compass=compass))
    tracks = fatrack.track(table, config)
    assert tracks.state_names == ("bearing", "bearing_rate")
    assert sorted(track.mean[-1, 1] for track in tracks) == pytest.approx([-0.003, 0.005], abs=1e-3)
    assert held(table, tracks) > 0.95
    for track in (*tracks, *tracks.smooth()):
        assert (abs(track.position + seam - np.pi) <= np.pi).all()
        assert track.distance < 0.7
    flags = "--bearing-std-deg 0.6 --accel-std 1e-4" + " --compass" * compass
    assert_every_way_agrees(table, config, cli, monkeypatch, flags)
    assert held(table, fatrack.track(table)) > 0.95


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Bistatic(1, (5,)), "transmitter"),
        (lambda: Polar(1, 0.1, range_rate_compensated=True), "needs a range_rate_std"),
        (lambda: Polar(1, 0.1, compass="yes"), "compass"),
        (
            lambda: fatrack.Tracker(
                Config(Manoeuvring(), Bearing(0.1), wavelength=1, use_phase=True)
            ),
            "use_phase",
        ),
        (lambda: Config(Manoeuvring(), {"a": Cartesian((1,)), "b": Bearing(0.1)}), "Bearing"),
    ],
)
def test_what_cannot_work_is_refused_by_name(build, message):
    with pytest.raises(InputError, match=message):
        build()
