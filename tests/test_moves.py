"""The score's moves, and what is shown and remembered of a target that has vanished."""

import itertools
import pickle

import numpy as np
import pmbm
import pytest
import standard
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, config, finish, noise, scans_of

import fatrack
from fatrack import Detections
from fatrack.tracking.offline import run_tracker

pytestmark = pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")


def observe(random, paths, std, false=0, box=100):
    """Paths are scans by axes, and NaN where unseen. Also returns each row's target, or -1."""
    paths = np.stack(paths, axis=1)
    clutter = random.uniform(-box, box, (len(paths), false, paths.shape[2]))
    places = np.concatenate([random.normal(paths, std), clutter], axis=1)
    scan, who = np.nonzero(~np.isnan(places[..., 0]))
    found = Detections(scan, places[scan, who])
    return found, np.where(who < paths.shape[1], who, -1)


def path(scans, *corners):
    time, x, y = np.array(corners, float).T
    return np.column_stack([np.interp(range(scans), time, own, np.nan, np.nan) for own in (x, y)])


def tracked(found, settings, initial=None, **moves):
    tracker = fatrack.Tracker(settings, initial)
    tracker._engine_options = {"moves": moves, "logs_moves": True}
    return run_tracker(tracker, found), tracker._state.run.engine.moves()


def wrong_rows(who, tracks):
    """How many of the targets' rows are not on the track that has most of them, or share one."""
    table = np.zeros((who.max() + 1, max(track.id for track in tracks) + 2), int)
    np.add.at(table, (who[who >= 0], tracks.assignment[who >= 0]), 1)
    pairs = standard.linear_sum_assignment(-table[:, :-1])
    return table.sum() - table[pairs].sum()


def behind_an_island(random):
    ship = path(300, (0, -90, 20), (299, 90, 20))
    ship[70:230] = np.nan
    return *observe(random, [ship], 0.5, 1), config("jpda", 0.5, 0.002)


def sits_down(random):
    person = path(400, (0, -30, 0), (40, 0, 0), (360, 0, 0), (399, -30, 5))
    person[50:350] = np.nan
    motion = fatrack.Manoeuvring((0.02, 0.3))
    return *observe(random, [person], 0.3, 1), fatrack.Config(motion, fatrack.Cartesian(0.3))


def wander(random):
    """Three that swerve about one place, and are missed in three scans of ten."""
    paths, speed = np.zeros((3, 120, 2)), np.zeros((3, 2))
    paths[:, 0] = random.normal(0, 2, (3, 2))
    for k in range(1, 120):
        speed += random.normal(0, 0.3, (3, 2)) - 0.05 * paths[:, k - 1] - 0.1 * speed
        paths[:, k] = paths[:, k - 1] + speed
    paths[random.random((3, 120)) > 0.7] = np.nan
    return *observe(random, paths, 0.05, 1), config("jpda", 0.05, 0.4, max_speed=4)


def abreast(random):
    paths = np.stack([path(120, (0, -60, y), (119, 60, y)) for y in (0, 1)])
    paths[random.random((2, 120)) > 0.7] = np.nan
    return *observe(random, paths, 0.3, 1), config("jpda", 0.3, 0.1)


def faint_at_first(random):
    target = path(120, (0, -30, 0), (119, 30, 0))
    target[:60][np.arange(60) % 5 > 0] = np.nan
    return *observe(random, [target], 0.3, 5), config("jpda", 0.3, 0.005)


@pytest.mark.parametrize(
    ("move", "case", "least"),
    [
        ("link", behind_an_island, 60),
        ("stop", sits_down, 40),
        ("exchange", wander, 5),
        ("give", abreast, 1),
        ("extend", faint_at_first, 5),
    ],
)
def test_without_a_move_its_case_fails(move, case, least):
    """By at least so many rows a run."""
    wrong = np.zeros(2)
    for random in map(np.random.default_rng, range(60)):
        found, who, settings = case(random)
        for side, is_on in enumerate((True, False)):
            wrong[side] += wrong_rows(who, tracked(found, settings, **{move: is_on})[0]) / 60
    assert wrong[1] - wrong[0] >= least


def tangle(seed, kind):
    """Five targets that come, hide and go in a small space."""
    random, paths = np.random.default_rng(seed), []
    for _ in range(5):
        times = np.sort(random.choice(90, 3, replace=False))
        own = path(90, *np.c_[times, random.uniform(-12, 12, (3, 2))])
        own[random.integers(90) :][: random.integers(20)] = np.nan
        paths += [np.where(random.random((90, 1)) < 0.85, own, np.nan) for _ in range(5)]
    found, who = observe(random, paths if kind == "clouds" else paths[::5], 0.4, 2, 30)
    motion, sensor = fatrack.Manoeuvring((0.05, 0.3)), fatrack.Cartesian(0.4)
    if kind == "echoes":
        echo = np.exp(1j * who * found.time) * (who >= 0) + 0.3 * noise(random, len(who))
        found = Detections(found.time, found.position, echo)
    if kind == "sensors":
        names = np.where(found.time % 2, "a", "b")
        found = fatrack.read_detections(found.to_dataframe().assign(sensor=names))
        sensor = dict.fromkeys("ab", sensor)
    return found, fatrack.Config(motion, sensor, extent=0.4 if kind == "clouds" else None)


KINDS = ("points", "echoes", "sensors", "clouds")


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(KINDS))
def test_no_move_lowers_the_score_and_no_detection_is_on_two_tracks(seed, kind):
    tracks, moves = tracked(*tangle(seed, kind))
    # The rise is that of all the tracks' score, worked out afresh from what was stored.
    for _, gain, rise in moves:
        assert rise > 0 and rise == pytest.approx(gain, abs=1e-6)
    rows = [row for track in tracks for row in track.detection if row >= 0]
    assert len(rows) == len(set(rows))
    assert all((np.diff(track.time) > 0).all() for track in tracks)


@pytest.mark.parametrize("kind", KINDS)
def test_the_moves_serve_each_kind_of_data(kind):
    made = {name for seed in range(40) for name, *_ in tracked(*tangle(seed, kind))[1]}
    assert made >= {"link", "extend", "cut"}


@pytest.mark.parametrize("kind", ["points", "echoes", "clouds"])
def test_a_stream_that_is_saved_at_each_scan_makes_the_same_moves(kind):
    for seed in range(4):
        found, settings = tangle(seed, kind)
        tracker, pieces = fatrack.Tracker(settings), []
        for scan in scans_of(found):
            tracker = pickle.loads(pickle.dumps(tracker))
            pieces.append(tracker.step(*scan))
        whole = fatrack.Tracks.concatenate([*pieces, tracker.flush()])
        assert_same(whole, fatrack.track(found, settings))


def test_a_linked_track_has_a_state_at_each_scan_and_one_that_stopped_stands_still():
    found, _, settings = sits_down(np.random.default_rng(0))
    (track,) = finish(fatrack.Tracker(settings), scans_of(found))
    assert track.time.tolist() == list(range(400))
    assert abs(track.position[50:350]).max() < 1


@pytest.mark.parametrize(("max_misses", "count"), [(155, 2), (165, 1)])
def test_no_link_bridges_more_than_max_misses(max_misses, count):
    found, *_ = behind_an_island(np.random.default_rng(0))
    assert len(fatrack.track(found, config("jpda", 0.5, 0.005, max_misses=max_misses))) == count


@pytest.mark.parametrize("more", [{}, {"max_misses": 500}])
def test_empty_scans_end_the_showing_and_not_the_remembering(more):
    random = np.random.default_rng(0)
    found, _ = observe(random, [path(120, (0, -30, 0), (119, 30, 0))], 0.3, 10)
    tracker, shown = fatrack.Tracker(config("jpda", 0.3, 0.005, scan_period=1, **more)), []
    for time, places, _ in scans_of(found):
        tracker.step(time, places[: 0 if 50 <= time < 90 else None])
        shown.append([track.id for track in tracker.current()])
    assert shown[49] == shown[119] == [0]
    assert shown[56:90] == [[]] * 34


def test_tentative_targets_are_shown_on_request():
    tracker, seen = fatrack.Tracker(config("jpda", 0.3, 0.05, scan_period=1, max_speed=3)), []
    found, _ = observe(np.random.default_rng(0), [path(12, (0, 0, 0), (11, 11, 0))], 0.3, 10)
    for scan in scans_of(found):
        tracker.step(*scan)
        seen.append([[each.id for each in tracker.current(tentative=on)] for on in (False, True)])
    assert seen[1] == [[], [-1]] and seen[-1] == [[0], [0]]
    with pytest.raises(fatrack.InputError, match="tentative"):
        tracker.current(tentative="yes")


def test_where_targets_enter_and_leave_is_learnt():
    """Cars pass one at a time. The later ones are shown sooner, and dropped sooner."""
    paths = [path(900, (30 * k, -50, 0), (30 * k + 20, 50, 0)) for k in range(30)]
    found, who = observe(np.random.default_rng(0), paths, 0.3, 3)
    settings = config("jpda", 0.3, 0.1, max_speed=15, scan_period=1)
    assert wrong_rows(who, fatrack.track(found, settings)) < 10
    tracker, existence = fatrack.Tracker(settings), []
    for scan in scans_of(found):
        tracker.step(*scan)
        existence.append(max((t.existence[-1] for t in tracker.current(tentative=True)), default=0))
    existence = np.reshape(existence, (30, 30))
    assert existence[20:, 1].mean() > 0.9 > 0.5 > existence[1:3, 1].mean()
    assert existence[20:, 21].mean() < 0.1 < existence[1:3, 21].mean()


def test_without_the_cut_a_target_that_ends_among_others_is_tracked_on():
    late = np.zeros(2)
    for seed in range(30):
        scene = standard.meeting((seed, 0))
        scans = scene.measure((seed, 1))
        found = Detections(np.repeat(range(81), [len(scan) for scan in scans]), np.vstack(scans))
        for side, is_on in enumerate((True, False)):
            tracks = tracked(found, scene.config, cut=is_on)[0]
            late[side] += max(sum(np.sum(track.time >= 40) for track in tracks) - 3 * 41, 0) / 30
    assert late[0] < 0.5 and late[1] > 2 * late[0]


def test_the_peers_assignments_come_in_order_of_cost():
    cost = np.random.default_rng(0).random((3, 4))
    every = sorted(cost[range(3), columns].sum() for columns in itertools.permutations(range(4), 3))
    assert [total for total, _ in pmbm.best_assignments(cost)] == pytest.approx(every)
