"""Clocks that run back, rows that merely look so, and poses that come seldom."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from support import assert_same, config

import fatrack
from fatrack import TrackingWarning
from fatrack.data.detections import concatenate
from fatrack.formats.stream import read_scans
from fatrack.formats.tables.options import ReadOptions


class Trickle(io.BytesIO):
    """A line at a time, or for a long table a few."""

    @property
    def size(self):
        return max(len(self.getbuffer()) // 100 * (len(self.getbuffer()) > 20_000), 1)

    def read1(self, size=-1):
        return b"".join(self.readlines(self.size))


def streamed(table, **options):
    stream = Trickle(table.to_csv(index=False).encode())
    return concatenate(list(read_scans(stream, ReadOptions(**options), None, str)))


READERS = pytest.mark.parametrize("reader", [fatrack.read_detections, streamed])


def scene(speed=1.0, clutter=2, scans=200, period=0.125, seed=0):
    """Three targets among clutter. `who` is no column's alias."""
    random, rows = np.random.default_rng(seed), []
    for time in period * np.arange(scans):
        rows += [(time, *random.normal((speed * time, 9 * k), 0.05), k) for k in range(3)]
        rows += [(time, *random.uniform(0, 30, 2), -1) for _ in range(clutter)]
    return pd.DataFrame(rows, columns=["time", "x", "y", "who"])


def assert_as(found, table):
    own = found.to_dataframe().sort_values(["time", "x"])
    wanted = table.sort_values(["time", "x"])
    np.testing.assert_allclose(own[["time", "x", "y"]], wanted[["time", "x", "y"]], 0, 1e-9)


@READERS
@pytest.mark.parametrize(("speed", "clutter"), [(1, 2), (0, 0), (1, 20)])
@pytest.mark.parametrize("step", [0.4, 4, 4.03, 3600])
def test_a_clock_that_is_set_back_is_mended(reader, speed, clutter, step):
    table = scene(speed, clutter)
    with pytest.warns(TrackingWarning, match=f"set back, so {step:g} s are added"):
        found = reader(table.assign(time=table.time - step * (table.time >= 12)))
    assert_as(found, table)


@READERS
def test_two_steps_and_a_late_row(reader):
    table = scene()
    stamped = table.assign(time=table.time - 2 * (table.time >= 8) - 3 * (table.time >= 17))
    order = np.argsort(table.time + 0.3 * (table.index % 97 == 0), kind="stable")
    with pytest.warns(TrackingWarning, match="set back"):
        assert_as(reader(stamped.iloc[order]), table)


@READERS
def test_a_hosts_step_between_sensors_of_which_one_comes_late(reader):
    table = pd.concat([scene().assign(sensor="a"), scene(seed=1).assign(sensor="b")])
    table = table.iloc[np.argsort(table.time + 0.3 * (table.sensor == "b"), kind="stable")]
    with pytest.warns(TrackingWarning, match="set back"):
        found = reader(table.assign(time=table.time - 4 * (table.time >= 12)))
    for name, own in found.to_dataframe().groupby("sensor"):
        np.testing.assert_allclose(own.time, table.time[table.sensor == name], atol=0.13)


def test_a_step_where_each_row_has_its_own_stamp():
    table = scene()
    table["time"] += table.index % 5 / 1024
    with pytest.warns(TrackingWarning, match="set back"):
        found = fatrack.read_detections(table.assign(time=table.time - 4 * (table.time >= 12)))
    assert_as(found, table)


def test_a_frame_counter_shows_a_step_though_the_scene_changes():
    table = scene(clutter=0).eval("frame = time * 8").eval("y = y + 100 * (time >= 12)")
    with pytest.warns(TrackingWarning, match="set back"):
        found = fatrack.read_detections(table.assign(time=table.time - 4 * (table.time >= 12)))
    assert_as(found, table)


def test_one_sensors_clock_among_others():
    table = pd.concat([scene().assign(sensor="a"), scene(seed=1).assign(sensor="b")])
    table = table.sort_values("time", kind="stable")
    stepped = table.time - 4 * ((table.time >= 12) & (table.sensor == "b"))
    with pytest.warns(TrackingWarning, match="sensor 'b' alone"):
        assert_as(fatrack.read_detections(table.assign(time=stepped)), table)


@READERS
def test_midnight_with_a_pause_and_a_late_row(reader):
    table = scene(period=1).eval("time = 86300 + time + 20 * (time >= 100)")
    order = np.argsort(table.time + 25 * (table.index == 498), kind="stable")
    with pytest.warns(TrackingWarning, match="midnight"):
        assert_as(reader(table.assign(time=table.time % 86400).iloc[order]), table)


def test_midnight_in_any_order_and_for_days():
    table = scene(period=1).eval("time = time + 86300")
    for rows in (table.sample(frac=1, random_state=0), table.sort_values("who", kind="stable")):
        with pytest.warns(TrackingWarning, match="midnight"):
            assert_as(fatrack.read_detections(rows.assign(time=rows.time % 86400)), table)
    table = scene(0, period=1300).eval("time = time + 40000")
    with pytest.warns(TrackingWarning, match="86400 s are added"):
        assert_as(fatrack.read_detections(table.assign(time=table.time % 86400)), table)


@pytest.mark.parametrize("speed", [0, 1])
def test_rows_out_of_order_are_sorted_in_silence(speed):
    table, random = scene(speed), np.random.default_rng(0)
    by_target = table.query("who >= 0").sort_values("who", kind="stable").eval("label = who")
    orders = [
        table.sample(frac=1, random_state=0),
        table[::-1],
        table.query("not 10 < time < 12")[::-1],
        table.iloc[np.argsort(table.time + random.exponential(0.2, len(table)))],
        table.iloc[np.argsort(table.time + 9 * table.time.between(5, 12), kind="stable")],
        pd.concat([table[500:], table[:500]]),
        by_target,
    ]
    for rows in orders:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert_as(fatrack.read_detections(rows), rows)


@READERS
@pytest.mark.filterwarnings("error")
def test_late_scans_that_climb_back_in_two_leaps_are_no_step(reader):
    table = scene()
    arrival = table.time.replace({12.0: 13.4, 12.625: 13.45})
    assert_as(reader(table.iloc[np.argsort(arrival, kind="stable")]), table)


@pytest.mark.parametrize("speed", [0, 1])
def test_where_it_cannot_be_told_the_rows_are_sorted_and_the_user_decides(speed):
    table = scene(speed).query("who >= 0")
    one_by_one = pd.concat([table.query(f"who == {k} and time >= {4 * k}") for k in range(3)])
    for rows in (one_by_one, pd.concat([scene(speed), scene(speed, seed=1)])):
        with pytest.warns(TrackingWarning, match="sorted in among.*--frame-order restart"):
            assert_as(fatrack.read_detections(rows), rows)
        with pytest.warns(TrackingWarning, match="set back"):
            found = fatrack.read_detections(rows, frame_order="restart")
        np.testing.assert_array_equal(found.position, rows[["x", "y"]])
    stepped = table.assign(time=table.time - 4 * (table.time >= 12))
    assert_as(fatrack.read_detections(stepped, frame_order="sort"), stepped)


def test_a_series_and_a_truth_are_mended_too(read):
    time = np.arange(100.0)
    table = pd.DataFrame({"time": time - 20 * (time >= 50), "i": time, "q": 0})
    with pytest.warns(TrackingWarning, match="set back"):
        assert list(read(table.to_csv(index=False), fatrack.read_series).samples) == list(time)
    paths = pd.concat([table[["time"]].assign(x=time + 500 * k, target=k) for k in range(2)])
    with pytest.warns(TrackingWarning, match="set back"):
        truth = read(paths.to_csv(index=False), fatrack.read_truth)
    assert [list(path.time) for path in truth.paths] == [list(time)] * 2


def drive(every=10, scans=101):
    """A sensor moves at 3 m/s and turns through ±π. It sees one post, at (20, 30)."""
    time = np.arange(scans) / 10
    site, heading = np.c_[3 * time, 0 * time], 2.5 + 0.2 * time
    sight = (20, 30) - site
    distance = np.hypot(*sight.T)
    table = pd.DataFrame(
        {"time": time, "range": distance, "range_rate": -3 * sight[:, 0] / distance}
    )
    table["bearing [rad]"] = np.arctan2(sight[:, 1], sight[:, 0]) - heading
    pose = np.c_[site, np.angle(np.exp(1j * heading))]
    table[POSE] = np.where(np.arange(scans)[:, None] % every == 0, pose, np.nan)
    return table


POSE = ["sensor_x", "sensor_y", "sensor_heading [rad]"]
DRIVE = fatrack.Config(fatrack.ConstantVelocity(0.1), fatrack.Polar(0.1, 0.01, range_rate_std=0.05))


def assert_stands(tracks, since=0.0):
    track = max(tracks, key=len)
    assert track.hits >= 10 * (10 - since) - 1
    np.testing.assert_allclose(track.mean[-40:], [[20, 30, 0, 0]] * 40, atol=1e-3)


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
def test_poses_are_interpolated():
    table = drive()
    found = fatrack.read_detections(table)
    np.testing.assert_allclose(found.sensor_position[:, 0], 3 * table.time)
    np.testing.assert_allclose(
        np.exp(1j * found.sensor_heading), np.exp(1j * (2.5 + table.time / 5))
    )
    own = {"sensor_position": table[POSE[:2]], "sensor_heading": table[POSE[2]]}
    plain = fatrack.Detections(table.time, table[["range", "bearing [rad]", "range_rate"]], **own)
    assert_stands(fatrack.track(plain, DRIVE), 0.2)
    # Beyond the first and the last too.
    np.testing.assert_allclose(
        fatrack.read_detections(table[3:-3]).sensor_position[:, 0], 3 * table.time[3:-3]
    )


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
@READERS
def test_poses_on_rows_of_their_own_are_no_scans(reader):
    fixes = drive().dropna()[["time", *POSE]]
    seen = drive().drop(columns=POSE).query("time % 1 != 0")
    found = reader(pd.concat([fixes, seen]).sort_values("time"))
    np.testing.assert_allclose(found.scan_time[found.scan_time > 0], seen.time)
    # Those of another sensor stay, so that the settings are found not to name it.
    other = reader(
        pd.concat([fixes.assign(sensor="gps"), seen.assign(sensor="a")]).sort_values("time")
    )
    assert len(other.scan_time) == 101
    late = (found.time > 2) & ~np.isnan(found.sensor_position[:, 0])
    assert late.sum() >= 8
    np.testing.assert_allclose(found.sensor_position[late, 0], 3 * found.time[late])


def stepped(table, settings, *, is_saved=False):
    tracker, pieces = fatrack.Tracker(settings), []
    for time, distance, rate, bearing, x, y, heading in table.itertuples(index=False):
        pose = {} if np.isnan(x) else {"sensor_position": (x, y), "sensor_heading": heading}
        pieces.append(tracker.step(time, [[distance, bearing, rate]], **pose))
        tracker = pickle.loads(pickle.dumps(tracker)) if is_saved and time == 5.3 else tracker
    return fatrack.Tracks.concatenate([*pieces, tracker.flush()])


def test_a_stream_extrapolates_from_its_third_pose():
    tracks = stepped(drive(), DRIVE)
    assert_stands(tracks, 2.2)
    assert_same(tracks, stepped(drive(), DRIVE, is_saved=True))


def test_a_sensor_that_is_moved_once_stays_there():
    tracker = fatrack.Tracker(fatrack.Config(config().motion, fatrack.Polar(0.1, 0.01)))
    for time in range(60):
        site = {0: (0, 0), 30: (10, 0)}.get(time)
        tracker.step(time, [[50 - 10 * (time >= 30), 0]], sensor_position=site)
    (track,) = tracker.current()
    np.testing.assert_allclose(track.position[-1], (50, 0), atol=1e-6)


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
def test_a_moving_sensors_velocity_spans_scans_that_saw_nothing():
    table = drive(1).drop(index=[70, 71, 80])
    (track,) = fatrack.track(table, DRIVE)
    assert track.hits >= len(table) - 1
    np.testing.assert_allclose(track.mean[-40:], [[20, 30, 0, 0]] * 40, atol=1e-3)


@READERS
@pytest.mark.parametrize("place", [(48.1, 11.6), (35.7, 139.7)])
def test_a_fix_with_no_lock_is_no_origin(reader, place):
    fixes = np.add(place, 1e-4 * np.arange(5)[:, None]) * (np.arange(5) > 1)[:, None]
    table = pd.DataFrame({"time": range(5), "lat": fixes[:, 0], "lon": fixes[:, 1]})
    with pytest.warns(TrackingWarning, match="no lock"):
        found = reader(table)
    assert (list(found.time), found.origin[:2]) == ([2, 3, 4], pytest.approx(fixes[2]))


def test_far_positions_come_back_where_they_were():
    table = pd.DataFrame({"time": np.arange(20.0), "lat": 60.0, "lon": 70.0})
    with pytest.warns(TrackingWarning, match="over 900 km .* up to 83%"):
        found = fatrack.read_detections(table, origin=(0, 0))
    with warnings.catch_warnings(action="ignore"):
        states = fatrack.track(found, config()).to_dataframe()
    np.testing.assert_allclose(states[["latitude", "longitude"]], [[60, 70]] * 20, atol=1e-7)
    # A wild first fix is not the origin, and fixes about 0, 0 are true.
    with pytest.warns(TrackingWarning, match="1 position.* over 900 km"):
        assert fatrack.read_detections(table.assign(lat=[20] + [60] * 19)).origin == (60, 70, 0)
    assert len(fatrack.read_detections(table.assign(lat=table.time / 1e4, lon=0))) == 20
