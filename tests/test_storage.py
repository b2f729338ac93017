import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import ALL_METHODS, assert_same, config, finish, scans_of

import fatrack

RUN = fatrack.simulate("paper", 1)
SCANS = list(scans_of(RUN.detections))


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("initial", [RUN.initial, None])
@pytest.mark.parametrize("stop", [0, 5, 16, 45])
def test_a_resumed_run_continues_identically(tmp_path, method, initial, stop):
    tracker = fatrack.Tracker(config(method), initial)
    for scan in SCANS[:stop]:
        tracker.step(*scan)
    tracker.save(tmp_path / "state")
    copies = fatrack.Tracker.load(tmp_path / "state"), pickle.loads(pickle.dumps(tracker))
    expected = finish(tracker, SCANS[stop:])
    for resumed in copies:
        assert_same(finish(resumed, SCANS[stop:]), expected)


@pytest.mark.parametrize("initial", [RUN.initial, None])
@pytest.mark.parametrize("reloads", [False, True])
def test_a_window_closed_over_two_scans_gives_the_same_a_scan_later(monkeypatch, initial, reloads):
    def stream():
        tracker, pieces = fatrack.Tracker(config(), initial), []
        for scan in SCANS:
            pieces.append(tracker.step(*scan))
            assert all(track.time[-1] == scan[0] for track in tracker.current())
            tracker = pickle.loads(pickle.dumps(tracker)) if reloads else tracker
        steps = [k for k, piece in enumerate(pieces) if len(piece)]
        return steps, fatrack.Tracks.concatenate([*pieces, tracker.flush()])

    steps, at_once = stream()
    monkeypatch.setattr("fatrack.tracking.window_loop._MANY_TRACKS", 1)
    later_steps, shared = stream()
    assert later_steps == [k + 1 for k in steps if k + 1 < len(SCANS)]
    assert_same(shared, at_once)
    for one, other in zip(shared, at_once, strict=True):
        assert len(one.windows) > 0
        np.testing.assert_equal(one.windows, other.windows)


def test_saving_at_every_scan_of_a_crowded_scene():
    run = fatrack.simulate("crowded", 2)
    tracker, pieces = fatrack.Tracker(run.scene.config()), []
    for scan in scans_of(run.detections):
        pieces.append(tracker.step(*scan))
        tracker = pickle.loads(pickle.dumps(tracker))
    assert_same(
        fatrack.Tracks.concatenate([*pieces, tracker.flush()]),
        fatrack.track(run.detections, run.scene.config()),
    )


def test_two_trackers_share_nothing():
    trackers = fatrack.Tracker(config()), fatrack.Tracker(config())
    pieces = []
    for time, position, feature in SCANS:
        pieces.append(trackers[0].step(time, position, feature))
        trackers[1].step(time, -position, 2 * feature)
    assert_same(
        fatrack.Tracks.concatenate([*pieces, trackers[0].flush()]),
        fatrack.track(RUN.detections, config()),
    )


def test_version_1_still_opens():
    # Saved after scan 39 of a target at 2 m/s whose feature turns by 1 radian a scan.
    tracker = fatrack.Tracker.load(Path(__file__).with_name("tracker_v1.npz"))
    (track,) = finish(
        tracker, [(time, [2.0 * time], [np.exp(1j * time)]) for time in range(40, 60)]
    )
    assert (track.id, track.time[0], track.detection[-1]) == (0, 17, 59)
    np.testing.assert_allclose(track.mean[-1], [118, 2], atol=0.01)
    assert track.feature_used.all()


RELEASED = zipfile.ZipFile(Path(__file__).with_name("saved_by_0.1.0.zip"))


@pytest.mark.parametrize(
    "name", [name for name in RELEASED.namelist() if "trackers/" in name and "expected" not in name]
)
def test_trackers_saved_by_the_first_release_carry_on(tmp_path, name):
    def opened():
        if name.endswith(".npz"):
            return fatrack.Tracker.load(RELEASED.extract(name, tmp_path))
        return pickle.loads(RELEASED.read(name))

    def rows(tracks):
        return np.array(
            [
                [t.id, t.time[k], t.detection[k], *t.mean[k], *t.covariance[k].flat]
                for t in tracks
                for k in range(len(t))
            ]
        )

    then = np.load(io.BytesIO(RELEASED.read(name.rsplit(".", 1)[0] + ".expected.npz")))
    np.testing.assert_array_equal(rows(opened().current()), then["current"])
    later = list(scans_of(fatrack.Detections(then["time"], then["position"], then["feature"])))
    tracks = finish(opened(), later)
    assert_same(tracks, finish(pickle.loads(pickle.dumps(opened())), later))
    # The same ids stay on the same targets, though a doubtful detection may go another way.
    now = {(row[0], row[1]): row[3] for row in rows(tracks)}
    near = [abs(now.get((row[0], row[1]), np.inf) - row[3]) < 5 for row in then["continued"]]
    if len(then["current"]):
        assert np.mean(near) > 0.9
    else:  # it was saved before it had given any id
        assert len(tracks) == len(set(then["continued"][:, 0]))


def rewritten(change):
    tracker = fatrack.Tracker(config())
    for scan in SCANS[:40]:
        tracker.step(*scan)
    arrays = dict(np.load(io.BytesIO(tracker._to_bytes())))
    change(arrays)
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def from_the_future(arrays):
    header = json.loads(arrays["header"].tobytes()) | {"version": 4}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (from_the_future, "version 4.*Upgrade"),
        (lambda arrays: arrays.update(header=np.array([print], object)), "never loaded"),
        (lambda arrays: arrays.pop("header"), "not a saved tracker"),
        (lambda arrays: arrays.pop("engine_track.state"), "damaged"),
        (lambda arrays: arrays["engine_track.detection"].fill(999), "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    (tmp_path / "state").write_bytes(rewritten(change))
    with pytest.raises(fatrack.InputError, match=message):
        fatrack.Tracker.load(tmp_path / "state")


def test_a_trackers_state_does_not_grow():
    random, tracker, sizes = np.random.default_rng(0), fatrack.Tracker(config()), []
    for scan in range(3000):
        position = np.r_[scan // 100 % 4 * 250, random.uniform(0, 1000, 3)]
        tracker.step(scan, position, np.exp(1j * np.r_[scan, random.uniform(0, 7, 3)]))
        if scan % 200 == 199:
            sizes.append(len(pickle.dumps(tracker)))
    # From scan 1,200 on, it holds all the scans through which a new track is followed back.
    assert max(sizes) < 1.1 * sizes[5]


SECOND = zipfile.ZipFile(Path(__file__).with_name("saved_by_0.2.0.zip"))


@pytest.mark.parametrize("name", [name for name in SECOND.namelist() if "trackers/" in name])
def test_trackers_pickled_by_the_second_release_carry_on(name):
    def rows(tracks):
        return [
            [t.id, t.time[k], t.detection[k], *t.mean[k], t.existence[k]]
            for t in tracks
            for k in range(len(t))
        ]

    saved, later, current, continued = pickle.loads(SECOND.read(name))
    tracker = pickle.loads(saved)
    np.testing.assert_allclose(rows(tracker.current()), current, atol=1e-4)
    pieces = [tracker.step(*scan, **keywords) for scan, keywords in later]
    tracks = fatrack.Tracks.concatenate([*pieces, tracker.flush()])
    # Later scans are tracked by today's model, and new tracks may be numbered in another order.
    now, then = np.array(rows(tracks)), np.array(continued)
    assert len(tracks) == len(np.unique(then[:, 0])) and abs(len(now) - len(then)) <= len(tracks)
    for track_id in np.unique(then[:, 0]):
        time, x = then[then[:, 0] == track_id][:, [1, 3]].T
        same = [track for track in tracks if track.id == track_id or not len(current)]
        assert min(np.median(abs(np.interp(time, t.time, t.mean[:, 0]) - x)) for t in same) < 1


def test_objects_pickled_by_the_second_release_still_work():
    old = {
        Path(name).stem: pickle.loads(SECOND.read(name))
        for name in SECOND.namelist()
        if "objects/" in name
    }
    assert old["functions"][:2] == (fatrack.track, fatrack.detect)
    assert old["config"].sensor == fatrack.Polar(0.5, 0.005, position=(3, 4))
    (now,) = fatrack.track(old["detections"], old["config"])
    for tracks in (old["lazy_tracks"], old["used_tracks"]):
        joined = fatrack.Tracks.concatenate([tracks])
        assert joined.summary()["hits"].tolist() == [40]
        assert len(tracks.to_dataframe(smooth=True)) == 40 and tracks.report().html
        np.testing.assert_allclose(tracks[0].smooth().mean, now.smooth().mean, atol=0.15)
    assert len(fatrack.detect(old["profiles"])) == len(old["recording"].detections)
    assert len(fatrack.simulate(old["scene"]).truth) == len(old["scene"].targets)
    assert len(old["truth"].to_dataframe()) and len(old["series"].samples) == 9
    assert not len(old["detector"].step(np.zeros(old["radar"].shape, complex)))
