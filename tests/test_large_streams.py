"""Scans so large that the tracker begins before it knows the clock, and spreads its work."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import assert_same, config, finish, scans_of
from trackers import wide_scene

import fatrack
from fatrack import Detections, Tracker
from fatrack.tracking.window_loop import Run

SCANS = 50
SCENE = wide_scene(230, SCANS, clutter=2)
SETTINGS = SCENE.scene.config("fa-jpda", scan_period=None)
EVEN = np.arange(SCANS) / 2
JITTER = np.random.default_rng(0).uniform(-0.02, 0.02, SCANS)
FRAMES = {
    "even": EVEN,
    "jittered": EVEN + JITTER,
    "late at first": EVEN + np.r_[0.15, JITTER[1:]],
    "with a gap": EVEN + JITTER + (EVEN > 5),
}
BURSTS = EVEN // 2.5 * 2.5 + EVEN % 2.5 / 1000


def stamped(stamps):
    found = SCENE.detections
    time = stamps[np.searchsorted(found.scan_time, found.time)]
    return Detections(time, found.position, found.feature)


@pytest.fixture
def taken(monkeypatch):
    """The number of scans in each call to a run."""
    counts, advance = [], Run.advance

    def counting(run, scans):
        counts.append(len(scans.time))
        advance(run, scans)

    monkeypatch.setattr(Run, "advance", counting)
    return counts


@pytest.mark.parametrize("name", FRAMES)
def test_each_frame_is_tracked_once_and_as_it_comes(name, taken):
    found = stamped(FRAMES[name])
    streamed = finish(Tracker(SETTINGS), scans_of(found))
    missing = 2 * (name == "with a gap")
    assert sum(taken) == SCANS + missing
    assert max(taken) == 2
    assert_same(streamed, fatrack.track(found, SETTINGS))


def test_a_head_start_on_the_wrong_clock_is_dropped():
    found = stamped(BURSTS)
    streamed = finish(Tracker(SETTINGS), scans_of(found))
    assert "bursts" in streamed.timing
    assert_same(streamed, fatrack.track(found, SETTINGS))


def test_sectors_of_a_turn_are_not_taken_for_frames():
    random, sectors = np.random.default_rng(0), np.repeat(np.arange(64), 600)
    places = random.uniform(1e3, 1e5, 4800) * np.exp(
        1j * np.pi / 4 * (sectors[:4800] + random.random(4800))
    )
    position = np.tile(np.c_[places.real, places.imag], (8, 1)) + random.normal(0, 5, (38400, 2))
    found = Detections(sectors / 4, position)
    streamed = finish(Tracker(config("jpda")), scans_of(found))
    assert streamed.timing == "rotating, 2 s a turn"
    assert_same(streamed, fatrack.track(found, config("jpda")))


def test_looking_at_a_stream_neither_changes_nor_repeats_it(taken):
    found, tracker, pieces = stamped(FRAMES["jittered"]), Tracker(SETTINGS), []
    for scan in scans_of(found):
        pieces.append(tracker.step(*scan))
        assert {track.time[0] for track in tracker.current()} <= {scan[0]}
    assert len(tracker.current()) > 220
    # The period is in doubt for three scans.
    assert sum(taken) <= SCANS + 1 + 2 + 3
    streamed = fatrack.Tracks.concatenate([*pieces, tracker.flush()])
    assert_same(streamed, fatrack.track(found, SETTINGS))


@pytest.mark.parametrize("stop", [5, 20, 31, 32, 33, 39])
def test_it_resumes_from_a_save_at_any_stage(stop):
    found, tracker = stamped(FRAMES["jittered"]), Tracker(SETTINGS)
    scans = list(scans_of(found))
    pieces = [tracker.step(*scan) for scan in scans[:stop]]
    rest = finish(pickle.loads(pickle.dumps(tracker)), scans[stop:])
    assert_same(fatrack.Tracks.concatenate([*pieces, rest]), fatrack.track(found, SETTINGS))


def test_the_number_of_threads_changes_nothing():
    one, three = (fatrack.track(SCENE.detections, replace(SETTINGS, threads=n)) for n in (1, 3))
    assert_same(one, three)


def test_the_newest_tracks_are_whole_tracks():
    tracker = Tracker(SETTINGS)
    for scan in list(scans_of(SCENE.detections))[:20]:
        tracker.step(*scan)
    newest = tracker.current()
    assert_same(pickle.loads(pickle.dumps(newest)), newest)
    track = newest[7]
    np.testing.assert_array_equal(track.position, track.mean[:, :2])
    np.testing.assert_array_equal(replace(track, mean=-track.mean).position, -track.position)
    assert track.sample == SCENE.detections.feature[track.detection]
