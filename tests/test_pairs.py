"""Any two features work together: each still changes the tracks when the other is in use."""

import itertools
from functools import cache

import numpy as np
import pytest
from known_scenes import in_order, sightings, straight, streamed
from support import assert_same, noise

import fatrack
from fatrack.tracking.offline import run_tracker
from fatrack.tracking.window_loop import Run

FEATURES = (
    *("cloud", "sensors"),
    *("coherence", "lines", "strength", "category"),
    *("own noise", "own time", "hindsight"),
)
MOVES = ("link", "cut", "exchange", "give", "extend", "stop", "messages")
TIME = np.arange(90.0)

pytestmark = pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")


@cache
def crossing(is_cloud, is_staggered):
    """Two vibrating targets that are rarely seen at first, and cross slowly. It has all columns."""
    random, parts = np.random.default_rng(0), []
    for k, name in enumerate("ab"):
        time = TIME + k / 2
        paths = [straight(time, (0, side * 9), (1, -side * 0.15)) for side in (1, -1)]
        part = sightings(
            random, time, paths * (6 if is_cloud else 1), 1, seen=0.9, false=2, box=(-50, 120)
        )
        part["label"] = np.where(part.label < 0, -1, part.label % 2)
        is_faint = (part.label >= 0) & (part.time < 24)
        is_faint &= part.duplicated(["time", "label"]) if is_cloud else part.time // 1 % 6 > 0
        # Each scan ends on a false detection, so that its time does not depend on the others'.
        last = sightings(random, time, [random.uniform(200, 900, (90, 2))], 0, seen=1)
        part = part[~is_faint].assign(early=lambda rows: random.uniform(0, 0.04, len(rows)))
        parts += [part.assign(sensor=name), last.assign(sensor=name, label=-1, early=0.0)]
    table = in_order(parts)
    time, label, count = table.time, table.label.to_numpy(), len(table)
    phase = np.array([0.7, -1.1, 0])[label] * time + np.sin(np.array([0.9, 1.5, 0])[label] * time)
    echo = np.exp(1j * phase.to_numpy()) * (label >= 0) + 0.2 * noise(random, count)
    table = table.assign(
        i=echo.real,
        q=echo.imag,
        snr_db=10 * np.log10(3 + random.exponential(np.array([300, 20, 1])[label])),
        category=np.where(label < 0, random.choice(["car", "van"], count), label),
        position_std=random.uniform(0.6, 1.4, count),
    )
    return in_order([table.assign(time=time - is_staggered * table.early)])


def scene(features, is_cloud):
    table = crossing(is_cloud, "own time" in features)
    columns = {
        "coherence": ["i", "q"],
        "lines": ["i", "q"],
        "strength": ["snr_db"],
        "category": ["category"],
        "own noise": ["position_std"],
    }
    kept = {"time", "x", "y", "sensor"}.union(*(columns.get(each, ()) for each in features))
    names = "ab" if "sensors" in features else "a"
    config = fatrack.Config(
        fatrack.ConstantVelocity(0.03),
        dict.fromkeys(names, fatrack.Cartesian(0.7 if "cloud" in features else 1)),
        extent=0.7 if "cloud" in features else None,
    )
    return table[table.sensor.isin(list(names))][sorted(kept)], config


@cache
def states(features, is_cloud):
    """Each track's position at each whole second."""
    table, config = scene(features, is_cloud)
    tracker = fatrack.Tracker(config)
    tracker._engine_options = {"moves": dict.fromkeys(MOVES, "hindsight" in features)}
    with pytest.MonkeyPatch.context() as patch:
        if "lines" not in features:
            patch.setattr(Run, "_begin_refit", lambda run: None)
        tracks = run_tracker(tracker, fatrack.read_detections(table))
    assert len(tracks) >= 2
    found = tracks.to_dataframe().set_index(["track", "time"])[["x", "y"]]
    return found[np.isin(found.index.get_level_values("time"), TIME)]


def differ(one, other):
    return not one.index.equals(other.index) or abs(one - other).max(axis=None) > 1e-3


@pytest.mark.parametrize(("feature", "other"), list(itertools.permutations(FEATURES, 2)))
def test_each_feature_counts_beside_each_other(feature, other):
    both, is_cloud = frozenset({feature, other}), "cloud" in (feature, other)
    if (feature, other) == ("coherence", "lines"):
        # No setting parts them, but no line is fitted in the first 15 scans.
        table, config = scene(both, False)
        start = table[table.time.between(30, 44)]
        trackers = [fatrack.Tracker(config) for _ in range(2)]
        for time, rows in start.groupby("time"):
            for tracker, echo in zip(trackers, (rows.i + 1j * rows.q, None), strict=True):
                tracker.step(time, rows[["x", "y"]], echo, sensor="a")
        live = [tracker.current().to_dataframe().existence for tracker in trackers]
        assert len(live[0]) == 2
        assert not live[0].equals(live[1])
        return
    # Lines come on top of coherence.
    without = both - {feature} | ({"coherence"} if feature == "lines" else set())
    assert differ(states(both, is_cloud), states(without, is_cloud))


def test_the_comparison_can_find_no_change():
    once = states(frozenset({"lines"}), False)
    assert not differ(once, states(frozenset({"lines", "coherence"}), False))


@pytest.mark.parametrize("is_cloud", [False, True])
def test_all_at_once_in_a_saved_stream(is_cloud):
    features = set(FEATURES) - {"own time"} - ({"cloud"} if not is_cloud else set())
    table, config = scene(features, is_cloud)
    batch = fatrack.track(table, config)
    assert len(batch) == 2
    assert_same(streamed(table, config, save_at=(3, 40, 41, 100, 130)), batch)
