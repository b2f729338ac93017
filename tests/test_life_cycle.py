"""Births, deaths and what is learnt of a scene, through the public interface."""

from dataclasses import replace

import numpy as np
import pytest
from support import assert_same, config

import fatrack
from fatrack import Detections


def gathered(*parts, scans):
    """Each part is times and positions."""
    time, position = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(time, kind="stable")
    return Detections(time[order], position[order], scan_time=scans)


def target(random, time, start=0.0, speed=1.0):
    return time, np.c_[start + speed * time, 0 * time] + random.normal(0, 5, (len(time), 2))


def clutter(random, time, count, low=-500, high=500):
    return np.repeat(time, count), random.uniform(low, high, (len(time) * count, 2))


TIME = np.arange(200.0)


@pytest.mark.parametrize(("name", "idf1"), [("turns", 0.95), ("patchy", 0.98), ("faint", 0.94)])
def test_built_in_scenes(name, idf1):
    table = fatrack.study(name, ["jpda", "limit"], runs=6, workers=1).table.set_index("method")
    assert table.idf1["jpda"] > idf1
    assert table.false_tracks["jpda"] < 0.4
    assert table.gospa["jpda"] < 1.2 * table.gospa["limit"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", ["patch", "burst", "stray row", "pause"])
def test_uneven_clutter_starts_no_track(fault, seed):
    random = np.random.default_rng(seed)
    time = TIME + 300 * (TIME >= 100) * (fault == "pause")
    odd = {
        "patch": clutter(random, time, 10, 300, 450),
        "burst": clutter(random, time[120:140], 40, 100, 400),
        "stray row": clutter(random, time[50:51], 1, 1e5, 1e5),
        "pause": clutter(random, time, 10),
    }[fault]
    found = gathered(clutter(random, time, 20), odd, scans=time)
    assert len(fatrack.track(found, config())) == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_target_seen_in_every_other_scan_is_one_track(seed):
    random = np.random.default_rng(seed)
    found = gathered(target(random, TIME[::2]), clutter(random, TIME, 3), scans=TIME)
    (track,) = fatrack.track(found, config())
    assert track.hits > 95


@pytest.mark.parametrize("seed", range(3))
def test_an_id_does_not_pass_to_a_newcomer(seed):
    random = np.random.default_rng(seed)
    found = gathered(target(random, TIME[:60], 0, 0), target(random, TIME[60:], 75, 0), scans=TIME)
    first, second = fatrack.track(found, config())
    assert (first.time[-1], second.time[0]) == (59, 60)


def test_a_track_follows_its_echo_to_another_part_of_the_target():
    whole = 0
    for random in map(np.random.default_rng, range(10)):
        near, far = target(random, TIME[:100]), target(random, TIME[100:], 40)
        found = gathered(near, far, clutter(random, TIME, 20), scans=TIME)
        whole += max(map(len, fatrack.track(found, config()))) > 190
    assert whole >= 8


@pytest.mark.parametrize("speed", [0, 1, 2, 3, 5, 10, 100])
def test_a_lone_target_is_found_soon_at_any_speed(speed):
    (track,) = fatrack.track(
        Detections(TIME[:15], speed * TIME[:15]), config(std=1, accel_std=0.05)
    )
    assert track.hits == 15


def hidden_for_ten_scans():
    random = np.random.default_rng(0)
    seen = np.r_[TIME[:100], TIME[110:]]
    return gathered(target(random, seen), clutter(random, TIME, 1), scans=TIME)


def test_existence_falls_while_a_target_is_hidden_and_recovers():
    (track,) = fatrack.track(hidden_for_ten_scans(), config())
    assert track.existence[20:100].min() > 0.99
    assert (np.diff(track.existence[99:110]) < 0).all()
    assert track.existence[109] < 0.8
    assert track.existence[115] > 0.99
    np.testing.assert_array_equal(
        fatrack.track(hidden_for_ten_scans(), config()).to_dataframe().existence, track.existence
    )


@pytest.mark.parametrize(("max_misses", "count"), [(10, 2), (11, 1)])
def test_max_misses_is_obeyed(max_misses, count):
    assert len(fatrack.track(hidden_for_ten_scans(), config(max_misses=max_misses))) == count


@pytest.mark.parametrize(
    "setting", [{"confirm_score": 200}, {"clutter_density": 0.1}, {"max_speed": 1}]
)
@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
def test_a_given_setting_is_obeyed(setting):
    found = gathered(target(np.random.default_rng(0), TIME[:15], speed=60), scans=TIME[:15])
    assert len(fatrack.track(found, config())) == 1
    assert len(fatrack.track(found, config(**setting))) == 0


def test_assignment_names_each_rows_track():
    run = fatrack.simulate("patchy")
    tracks = fatrack.track(run.detections, run.scene.config())
    assert len(tracks.assignment) == len(run.detections)
    is_clutter = np.ones(len(run.detections), bool)
    for path in run.truth:
        rows = path.detection[path.detection >= 0]
        is_clutter[rows] = False
        assert np.mean(tracks.assignment[rows] == np.median(tracks.assignment[rows])) > 0.95
    assert np.mean(tracks.assignment[is_clutter] == -1) > 0.995


@pytest.mark.parametrize("name", ["crowded", "turns", "faint"])
@pytest.mark.parametrize(("seconds", "metres"), [(1e-3, 1e3), (1e3, 1e-3), (37.0, 0.4)])
def test_units_change_no_assignment(name, seconds, metres):
    run = fatrack.simulate(name, 1)

    def assignment(seconds, metres):
        found = run.detections
        scaled = Detections(
            found.time * seconds,
            found.position * metres,
            found.feature,
            scan_time=found.scan_time * seconds,
        )
        motion = fatrack.Manoeuvring(np.multiply(run.scene.accel_std, metres / seconds**2))
        return fatrack.track(
            scaled, fatrack.Config(motion, fatrack.Cartesian(5 * metres))
        ).assignment

    np.testing.assert_array_equal(assignment(seconds, metres), assignment(1, 1))


def test_threads_change_nothing_with_interacting_models():
    from trackers import wide_scene

    run = wide_scene(200, 24)
    settings = fatrack.Config(fatrack.Manoeuvring((0.1, 2)), fatrack.Cartesian(5))
    assert_same(*(fatrack.track(run.detections, replace(settings, threads=n)) for n in (1, 3)))


def test_a_target_confirmed_late_is_followed_back_through_hundreds_of_faint_scans():
    starts = []
    for random in map(np.random.default_rng, range(12)):
        seen = random.random(700) < np.where(np.arange(700) < 600, 0.15, 0.9)
        positions = np.c_[random.normal(20, 1, 700), random.uniform(0, 40, 700)]
        rows = np.c_[seen, np.ones(700, bool)]
        found = Detections(np.nonzero(rows)[0], positions[rows])
        starts.append(max(fatrack.track(found, config("jpda", 1, 0.001)), key=len).time[0])
    assert np.median(starts) < 100
