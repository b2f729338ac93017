"""Several sensors, their poses, and what each measures."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_same

import fatrack
from fatrack import (
    Bearing,
    Cartesian,
    Config,
    ConstantVelocity,
    Detections,
    InputError,
    Polar,
    Range,
)

NETWORK = fatrack.simulate("network", 3)
TIME = np.arange(100.0)


def test_a_network_beats_each_of_its_sensors():
    settings, table = NETWORK.scene.config(), NETWORK.detections.to_dataframe()
    together = fatrack.evaluate(fatrack.track(NETWORK.detections, settings), NETWORK.truth, 8)
    assert together.idf1 > 0.95
    assert together.false_tracks == 0
    alone = fatrack.track(table[table.sensor == "west"], settings)
    assert together.gospa < 0.7 * fatrack.evaluate(alone, NETWORK.truth, 8).gospa
    assert Config.from_dict(settings.to_dict()) == settings


@pytest.mark.parametrize("cut", [10, 150])
def test_streaming_and_saving_give_the_batchs_tracks(cut):
    settings, found = NETWORK.scene.config(), NETWORK.detections
    table, tracker, pieces = found.to_dataframe(), fatrack.Tracker(settings), []
    for time in found.scan_time:
        for name, sensor in settings.sensor.items():
            if time % NETWORK.scene.scans_every[name] == 0:
                own = table[(table.time == time) & (table.sensor == name)]
                pieces.append(
                    tracker.step(time, own[list(sensor.measured)], own.i + 1j * own.q, sensor=name)
                )
                tracker = pickle.loads(pickle.dumps(tracker)) if len(pieces) == cut else tracker
    streamed = fatrack.Tracks.concatenate([*pieces, tracker.flush()])
    assert_same(streamed, fatrack.track(found, settings))


def test_two_sensors_at_one_instant_make_the_weighted_mean():
    settings = Config(ConstantVelocity(0), {"a": Cartesian(1), "b": Cartesian(2)}, "nn-jpdaf")
    found = Detections([1, 1], [10.0, 13.0], sensor=["a", "b"], columns=("x",))
    (track,) = fatrack.track(
        found, settings, fatrack.InitialTracks(0, [[11, 0]], np.diag([4, 1e-12]))
    )
    assert track.mean[-1, 0] == pytest.approx((11 / 4 + 10 + 13 / 4) / 1.5)
    assert track.covariance[-1, 0, 0] == pytest.approx(1 / 1.5)
    assert list(track.sensor[1:]) == ["a", "b"]


def test_a_moving_turning_sensor_with_range_rate():
    random = np.random.default_rng(0)
    site, heading, target = 15j * TIME, 0.05 * TIME, 500 + (3 + 4j) * TIME
    offset = target - site
    rate = np.real((3 + 4j - 15j) * offset.conj()) / abs(offset)
    measured = np.c_[abs(offset), np.angle(offset) - heading, rate] + random.normal(
        size=(100, 3)
    ) * [1, 0.002, 0.1]
    found = Detections(
        TIME, measured, sensor_position=np.c_[site.real, site.imag], sensor_heading=heading
    )
    (track,) = fatrack.track(
        found, Config(ConstantVelocity(0.02), Polar(1, 0.002, range_rate_std=0.1))
    )
    assert track.hits > 95
    np.testing.assert_allclose(track.mean[-1], [797, 396, 3, 4], atol=1.5)


def test_a_target_outside_one_sensors_coverage_is_not_missed_by_it():
    def existence(**coverage):
        sensors = {"far": Cartesian(1), "near": Cartesian(1, **coverage)}
        looks = np.arange(0, 100, 0.1)
        found = Detections(
            TIME,
            np.c_[200 + TIME, TIME],
            sensor=["far"] * 100,
            scan_time=looks,
            scan_sensor=["near"] * 1000,
        )
        return [
            t.existence[300:].min()
            for t in fatrack.track(found, Config(ConstantVelocity(0.1), sensors))
        ]

    assert (
        existence(max_range=50)
        == existence(heading=3, field_of_view=1)
        == [pytest.approx(1, abs=0.06)]
    )
    assert existence() != existence(max_range=50)


def test_range_sensors_start_tracks_together():
    random, sites = np.random.default_rng(0), {"a": 0, "b": 10, "c": 5 + 9j}
    time = np.arange(450) / 30
    paths = np.array([2 + 2j + 0.3 * time, 8 + 6j - (0.3 + 0.1j) * time])
    names = np.resize(list(sites), 450)
    ranges = abs(paths - [sites[name] for name in names]) + random.normal(0, 0.03, (2, 450))
    found = Detections(np.repeat(time, 2), ranges.T.ravel(), sensor=np.repeat(names, 2))
    sensors = {name: Range(0.03, position=(np.real(z), np.imag(z))) for name, z in sites.items()}
    tracks = fatrack.track(found, Config(ConstantVelocity(0.2), sensors))
    ends = sorted((t.position[-1] @ [1, 1j] for t in tracks), key=np.imag)
    np.testing.assert_allclose(ends, paths[:, -1], atol=0.15)
    assert min(t.hits for t in tracks) > 400


def test_a_detections_own_noise_weighs_it(tmp_path):
    (tmp_path / "own.csv").write_text("time,x,sigma_x [cm]\n1,14,300\n2,10,\n")
    start = fatrack.InitialTracks(0, [[10, 0]], np.diag([9, 1e-12]))
    settings = Config(ConstantVelocity(0), Cartesian(1), "nn-jpdaf")
    (track,) = fatrack.track(fatrack.read_detections(tmp_path / "own.csv"), settings, start)
    assert track.mean[1, 0] == pytest.approx(12)
    assert track.covariance[1:, 0, 0] == pytest.approx([4.5, 4.5 / 5.5])


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
@pytest.mark.parametrize(
    ("distance", "range_std", "bearing_std"),
    [(5e4, 1, 0.02), (2e3, 0.3, 0.05), (2e4, 2, 0.05), (1e3, 5, 0.005)],
)
def test_the_filter_is_consistent_at_long_range(distance, range_std, bearing_std):
    errors = []
    for random in map(np.random.default_rng, range(40)):
        accel = random.normal(0, 0.1, (100, 2))
        velocity = random.normal(0, 5, 2) + accel.cumsum(0)
        position = np.array([distance, 0]) + (velocity - accel / 2).cumsum(0)
        z = position @ [1, 1j]
        measured = np.c_[abs(z), np.angle(z)] + random.normal(size=(100, 2)) * [
            range_std,
            bearing_std,
        ]
        config = Config(ConstantVelocity(0.1), Polar(range_std, bearing_std))
        track = max(fatrack.track(Detections(TIME, measured), config), key=len)
        error = track.mean - np.c_[position, velocity][track.time.astype(int)]
        errors.append(
            np.sum(error * np.linalg.solve(track.covariance, error[..., None])[..., 0], axis=1)[
                10:
            ].mean()
        )
    assert 2 < np.mean(errors) < 8


@pytest.mark.parametrize("is_polar", [True, False])
@pytest.mark.parametrize("setting", [{"range_rate_sign": -1}, {"max_range_rate": 12.0}])
def test_a_range_rate_that_contradicts_the_setting_is_named(is_polar, setting):
    random, time = np.random.default_rng(0), TIME / 20
    distance = 100 - 15 * time + random.normal(0, 0.3, 100)
    rate = (15 if "range_rate_sign" in setting else 9) + random.normal(0, 0.1, 100)
    table = pd.DataFrame({"time": time, "doppler": rate})
    side = random.normal(0, 0.3, 100)
    table = (
        table.assign(range=distance, bearing=side / 30)
        if is_polar
        else table.assign(x=distance, y=side)
    )

    def settings(**more):
        kind, noise = (Polar, (0.3, 0.01)) if is_polar else (Cartesian, (0.3,))
        return Config(ConstantVelocity(1), kind(*noise, range_rate_std=0.1, **more))

    with pytest.warns(fatrack.TrackingWarning, match=next(iter(setting))):
        fatrack.track(table, settings())
    (track,) = fatrack.track(table, settings(**setting))
    assert track.mean[-1, 2] == pytest.approx(-15, abs=0.2)
    assert track.covariance[-1, 2, 2] < 0.1**2


def test_latitude_and_longitude_across_the_date_line(cli):
    longitude = (179.995 + 1e-4 * TIME + 180) % 360 - 180
    ship = pd.DataFrame({"time": TIME, "lat": 60.0, "lon": longitude})
    pd.concat([ship, ship.assign(lat=61.0, lon=179.0)]).to_csv("ais.csv", index=False)
    assert "1 more never moved" in cli(
        "track ais.csv --position-std 5 --accel-std 0.1 --moving-only --no-pictures"
    )
    states = pd.read_csv("out/tracks.csv")
    np.testing.assert_allclose(
        states[["latitude", "longitude"]][5:], ship[["lat", "lon"]][5:], atol=2e-5
    )
    # At 60°, a degree of longitude is 55.8 km.
    assert pd.read_csv("out/summary.csv").distance[0] == pytest.approx(99 * 5.58, rel=0.01)
    (feature,) = json.loads(Path("out/tracks.geojson").read_text())["features"]
    west, east = feature["geometry"]["coordinates"]
    assert (west[-1][0], east[0][0]) == (180, -180)
    cli("track ais.csv --position-std 5 --accel-std 0.1 --no-pictures")
    assert pd.read_csv("out/tracks.csv").latitude.max() == pytest.approx(61, abs=1e-6)  # 124 km out


def test_what_is_wrong_with_a_sensor_is_named():
    settings = Config(ConstantVelocity(1), {"radar": Polar(1, 0.1), "camera": Bearing(0.1)})
    table = pd.DataFrame(
        {"time": [0, 1], "sensor": ["camera", "radar"], "bearing": 1.0, "range": np.nan}
    )
    with pytest.raises(InputError, match="time 1 has no range; sensor 'radar'"):
        fatrack.track(table, settings)
    with pytest.raises(InputError, match="no sensor 'sonar'"):
        fatrack.track(table.assign(sensor="sonar"), settings)
    with pytest.raises(InputError, match="must name its own"):
        fatrack.Tracker(settings).step(0, [[1, 1]])
    with pytest.raises(InputError, match="cannot start a track"):
        fatrack.Tracker(
            Config(ConstantVelocity(1), {"a": Bearing(1), "b": Bearing(1, position=(1, 0))})
        )


def test_a_sensor_that_the_settings_leave_out_is_skipped_with_a_warning():
    time = np.repeat(TIME, 2)
    position = np.c_[time, np.resize([500, 0], len(time))]
    found = Detections(time, position, sensor=np.resize(["sonar", "radar"], len(time)))
    with pytest.warns(fatrack.TrackingWarning, match="'sonar'"):
        tracks = fatrack.track(found, Config(ConstantVelocity(0.1), {"radar": Cartesian(1)}))
    assert tracks.assignment.tolist() == [-1, 0] * len(TIME)
