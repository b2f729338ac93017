"""Settings from the data, and the diagnosis of bad ones."""

import io
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_same, config
from test_clouds import PASSING, TIME, cloud

import fatrack
from fatrack import Detections, TrackingWarning
from fatrack.tracking.offline import run_scored

TURNS = fatrack.simulate("turns", 1).detections


@pytest.mark.parametrize(("metres", "seconds"), [(1e-3, 1), (1, 0.01), (1e3, 10)])
def test_the_noise_is_found_at_any_scale(metres, seconds):
    runs = []
    found = Detections(TURNS.time * seconds, TURNS.position * metres)
    settings = fatrack.estimate_config(found, progress=lambda done, _: runs.append(done))
    assert settings.sensor.std == pytest.approx(5 * metres, rel=0.2)
    assert settings.motion.accel_std[1] == pytest.approx(4 * metres / seconds**2, rel=0.7)
    assert settings.extent is None
    assert 0 < runs[-1] <= 30


def test_a_polar_sensors_two_noises_are_found():
    run = fatrack.simulate("network", 2).detections.to_dataframe()
    sensor = fatrack.estimate_config(run[run.sensor == "west"][["time", "range", "bearing"]]).sensor
    assert (sensor.range_std, sensor.bearing_std) == pytest.approx((3, np.radians(1)), rel=0.2)


def test_clouds_are_told_from_points_and_what_is_given_is_kept():
    found = cloud(PASSING)
    tracks = fatrack.track(found)
    assert tracks.config.extent == pytest.approx(0.2, rel=0.4)
    assert len(tracks) == 2
    assert_same(tracks, fatrack.track(found, fatrack.estimate_config(found)))
    given = {"motion": fatrack.ConstantVelocity(2), "extent": None, "window": 20}
    settings = fatrack.estimate_config(found, **given)
    assert {name: getattr(settings, name) for name in given} == given


@pytest.mark.parametrize(("count", "axes"), [(3, 1), (20, 2), (5, 3)])
def test_pure_clutter_gives_no_track_and_says_so(count, axes):
    random = np.random.default_rng(0)
    time = np.repeat(np.arange(200.0), random.poisson(count, 200))
    with pytest.warns(TrackingWarning, match=r"no target stands out.*--position-std"):
        assert not fatrack.track(Detections(time, random.uniform(0, 100, (len(time), axes))))


def test_a_dense_patch_of_clutter_gives_no_track():
    random = np.random.default_rng(0)
    time = np.repeat(np.arange(100.0), random.poisson(50, 100))
    places = random.uniform(0, 10, (len(time), 2))
    places[random.random(len(time)) < 0.6] /= 5
    with pytest.warns(TrackingWarning, match="no target stands out"):
        assert not fatrack.track(Detections(time, places))


@pytest.mark.parametrize("is_even", [True, False])
def test_clutter_is_nearly_as_likely_as_under_its_true_density_and_no_likelier(is_even):
    random = np.random.default_rng(0)
    time = np.repeat(np.arange(200.0), random.poisson(50, 200))
    law = stats.uniform() if is_even else stats.norm()
    places = law.rvs((len(time), 2), random_state=random)
    truth = np.log(50) + law.logpdf(places).sum(axis=1).mean() - 1
    settings = fatrack.Config(fatrack.ConstantVelocity(1e-4), fatrack.Cartesian(1e-4))
    assert (
        truth - 0.15 < run_scored(Detections(time, places), settings)[1] / len(time) < truth + 0.02
    )


@pytest.mark.parametrize("clutter", [0, 6])
def test_a_slow_dense_cloud_is_neither_clutter_nor_many_targets(clutter):
    path = np.c_[0.15 * TIME, 0 * TIME]
    assert len(fatrack.track(cloud([path], clutter=clutter))) == 1


@pytest.mark.parametrize(("scans", "offset"), [(200, 0), (200, 0.7), (3500, 0.7)])
def test_the_noise_covers_what_two_sensors_disagree_by(scans, offset):
    random, time = np.random.default_rng(0), np.arange(2 * scans) / 2
    is_bow = np.arange(len(time)) % 2 == 0
    places = 100 * np.c_[np.cos(time / 50), np.sin(time / 50)]
    places += is_bow[:, None] * offset * np.c_[np.cos(time / 9), np.sin(time / 7)]
    places += random.normal(0, 0.2, places.shape)
    found = Detections(time, places, sensor=np.where(is_bow, "radar", "lidar").tolist())
    noise = max(own.std for own in fatrack.estimate_config(found).sensor.values())
    assert noise == pytest.approx(np.hypot(0.2, offset / 2**0.5), rel=0.5)


def test_too_little_data_names_the_flags():
    with pytest.raises(fatrack.InputError, match=r"--position-std.*--accel-std"):
        fatrack.track(Detections([0, 1], [1, 2]))


@pytest.mark.parametrize(
    ("std", "accel", "words"),
    [
        (2, 3, "Raise position_std"),
        (0.02, 0.001, "no track has started"),
        (100, 30, "Lower position_std"),
    ],
)
def test_wrong_settings_are_diagnosed(std, accel, words):
    run = fatrack.simulate(fatrack.Scene([fatrack.Target([0, 0], [9, 2])], [(0, 1), (0, 1)], 300))
    with pytest.warns(TrackingWarning, match=words):
        fatrack.track(run.detections, config("jpda", std, accel))


def test_the_command_and_a_stream_print_and_keep_their_choice(cli, monkeypatch):
    TURNS.to_dataframe().to_csv("plots.csv", index=False)
    assert "settings: Config(motion=Manoeuvring" in cli(
        "track plots.csv --position-std 6 --no-pictures"
    )
    assert tomllib.loads(Path("out/config.toml").read_text())["sensor"]["std"] == 6
    cli("track plots.csv --config out/config.toml -o again --no-pictures")
    assert Path("again/tracks.csv").read_text() == Path("out/tracks.csv").read_text()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("plots.csv").read_bytes())))
    assert "settings: " in cli("track - -o live --no-pictures")
    assert len(pd.read_csv("live/summary.csv")) in (8, 9)


def _harbour(seed, repeats=0.0):
    """Twelve slow targets 30 m apart, each reporting on its own clock, with 1 m of noise."""
    random, parts = np.random.default_rng(seed), []
    for k in range(12):
        time = random.uniform(0, 10) + np.arange(0, 1500, random.uniform(8, 12))
        place = np.c_[30.0 * k + 0 * time, 0.01 * time] + random.normal(size=(len(time), 2))
        is_new = np.r_[True, random.random(len(time) - 1) >= repeats]
        parts.append(np.c_[time, place[np.maximum.accumulate(is_new * np.arange(len(time)))]])
    rows = np.concatenate(parts)
    rows = rows[rows[:, 0].argsort()]
    return Detections(rows[:, 0], rows[:, 1:])


@pytest.mark.parametrize("repeats", [0, 0.7])
def test_targets_on_their_own_clocks_are_not_merged_and_a_repeated_fix_is_no_measurement(repeats):
    tracks = fatrack.track(_harbour(0, repeats))
    assert tracks.config.sensor.std == pytest.approx(1, rel=0.2)
    assert len(tracks) == 12


def _convoy(time):
    return [(t, 15 * t + 20 * car) for t in time for car in range(6)]


def _one_car_at_a_time(time):
    return [(t, 15 * (t % 8)) for t in time if t % 8 < 5]


@pytest.mark.parametrize(("cars", "count"), [(_convoy, 6), (_one_car_at_a_time, 5)])
def test_cars_give_the_sensors_noise(cars, count):
    time, x = np.transpose(cars(np.arange(400) / 10))
    places = np.c_[x, 0 * x] + np.random.default_rng(0).normal(0, 0.3, (len(x), 2))
    tracks = fatrack.track(Detections(time, places))
    assert tracks.config.sensor.std == pytest.approx(0.3, rel=0.2)
    assert len(tracks) == count


def test_a_long_first_stretch_without_targets_does_not_mislead():
    low, high = np.quantile(TURNS.position, [0, 1], axis=0)
    time = TURNS.time[0] - np.repeat(np.arange(700, 0, -1), 10) * np.diff(TURNS.scan_time)[0]
    clutter = np.random.default_rng(0).uniform(low, high, (len(time), 2))
    found = Detections(np.r_[time, TURNS.time], np.r_[clutter, TURNS.position])
    assert fatrack.estimate_config(found).sensor.std == pytest.approx(5, rel=0.2)
