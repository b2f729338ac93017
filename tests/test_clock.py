"""Time stamps as sensors make them."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from support import assert_same, config, finish, matched_share, scans_of

import fatrack
from fatrack import Detections

STARTS = 2000 * np.exp(1j * np.array([0.3, 1.5, 2.9, 4.0, 5.5]))
VELOCITIES = 40 * np.exp(1j * np.array([2.0, 0.1, 4.0, 1.0, 3.3]))


def sighted(time, who, random, std=3.0):
    order = np.argsort(time, kind="stable")
    time, who = time[order], who[order]
    place = STARTS[who] + VELOCITIES[who] * time
    position = np.c_[place.real, place.imag] + random.normal(0, std, (len(time), 2))
    return Detections(time, position, label=who.tolist())


def rotating(random):
    who, turn = np.tile(np.arange(5), 14), np.repeat(np.arange(14), 5)
    time = 2.5 * turn
    for _ in range(5):  # when the beam meets the target
        swept = np.angle((STARTS[who] + VELOCITIES[who] * time) / STARTS[who]) + np.angle(
            STARTS[who]
        ) % (2 * np.pi)
        time = 2.5 * (turn + swept / (2 * np.pi))
    return sighted(time, who, random)


def row_by_row(random):
    who = np.tile(np.arange(5), 80)
    return sighted(np.repeat(np.arange(80) / 10, 5) + 1e-6 * who, who, random)


def own_clocks(random):
    times = [np.arange(random.random(), 120, gap) for gap in (1, 1.1, 2.3, 3.1, 0.9)]
    return sighted(
        np.concatenate(times), np.repeat(np.arange(5), list(map(len, times))), random, 20
    )


@pytest.mark.parametrize(
    ("make", "std", "words"),
    [
        (rotating, 3, "rotating, 2.5 s a turn"),
        (row_by_row, 3, "for each row, 0.1 s"),
        (own_clocks, 20, "own clock"),
    ],
)
def test_each_detection_is_filtered_at_its_own_time(make, std, words):
    found, settings = make(np.random.default_rng(0)), config(std=std)
    tracks = fatrack.track(found, settings)
    assert words in tracks.timing
    assert len(tracks) == 5
    assert matched_share(found.label, tracks.assignment) > 0.95
    for track in tracks:
        who = found.label[track.detection.max()]
        true = STARTS[who] + VELOCITIES[who] * track.time[-1]
        assert abs(track.position[-1] @ [1, 1j] - true) < 3 * std  # a turn moves it by 100 m
    scans, tracker = list(scans_of(found)), fatrack.Tracker(settings)
    pieces = [tracker.step(*scan) for scan in scans[:50]]
    rest = finish(pickle.loads(pickle.dumps(tracker)), scans[50:])
    assert_same(fatrack.Tracks.concatenate([*pieces, rest]), tracks)


FRAMES = np.arange(200) / 10


@pytest.mark.parametrize(
    ("taken", "stamped"),
    [
        (FRAMES, np.repeat(FRAMES[3::4], 4) + np.tile(np.arange(4), 50) / 2000),
        (FRAMES, np.maximum(FRAMES, 1.9 + FRAMES / 100)),
        (np.r_[FRAMES[:60], 6 + 2.5 * FRAMES],) * 2,
        (np.r_[FRAMES[:60], 6 + FRAMES / 3],) * 2,
        (np.r_[np.cumsum(np.random.default_rng(0).uniform(0.03, 0.2, 40)), 6 + FRAMES],) * 2,
    ],
    ids=["bursts", "a drained buffer", "slower", "faster", "an irregular start"],
)
@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
def test_the_period_follows_the_data(taken, stamped):
    noise = np.random.default_rng(1).normal(0, 0.05, len(taken))
    found = Detections(stamped, 3 + taken + noise, np.exp(5j * taken))
    (track,) = fatrack.track(found, config(std=0.05, accel_std=0.5))
    assert track.hits > 0.95 * len(taken)
    assert np.abs(track.mean[15:, 1] - 1).max() < 0.35
    assert track.windows[-1].frequencies_hz[0] == pytest.approx(5 / (2 * np.pi), abs=0.02)
    assert (track.detection[-50:] >= 0).all()


def test_a_long_pause_is_crossed_in_one_step():
    time = np.r_[FRAMES, 1e6 + FRAMES]
    tracks = fatrack.track(Detections(time, 0 * time + 5), config(std=0.1))
    assert [track.hits for track in tracks] == [200, 200]


def streamed(cli, monkeypatch, table, flags):
    text = table.to_csv(index=False).encode()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text)))
    return cli(f"track - {flags}")


@pytest.mark.parametrize("scene", ["turns", "network"])
def test_rows_delayed_within_the_window_give_the_sorted_files_tracks(cli, monkeypatch, scene):
    cli(f"simulate {scene}")
    table = pd.read_csv("out-scene/detections.csv", float_precision="round_trip").query("time < 70")
    late = table.iloc[np.argsort(table.time + np.random.default_rng(0).uniform(0, 20, len(table)))]
    late.sort_values("time", kind="stable").to_csv("sorted.csv", index=False)
    flags = "--config out-scene/config.toml --no-pictures"
    cli(f"track sorted.csv {flags} -o whole")
    printed = streamed(cli, monkeypatch, late, f"{flags} -o live")
    whole, live = (pd.read_csv(f"{name}/tracks.csv") for name in ("whole", "live"))
    pd.testing.assert_frame_equal(live, whole)
    rows = pd.read_csv(io.StringIO(printed[: printed.index("columns:")]))
    np.testing.assert_array_equal(rows.sort_values(["track", "time"], kind="stable").x, whole.x)


def test_one_late_row_is_placed_and_a_later_one_is_counted(cli, monkeypatch):
    order = [*range(10), *range(11, 100), *range(101, 105), 100, *range(105, 150), 10]
    table = pd.DataFrame({"time": order, "x": order})
    printed = streamed(cli, monkeypatch, table, "--position-std 1 --accel-std 0.1")
    assert "1 row(s) came more than a window late" in printed
    rows = pd.read_csv(io.StringIO(printed[: printed.index("columns:")]))
    assert list(rows.time) == list(range(150))
    assert list(rows.time[rows.detection < 0]) == [10]


def test_step_reorders_only_when_asked():
    tracker, patient = fatrack.Tracker(config()), fatrack.Tracker(config(), reorder=True)
    tracker.step(1, [1])
    with pytest.raises(fatrack.InputError, match="reorder=True"):
        tracker.step(0, [0])
    (track,) = finish(patient, [(k ^ 1, [k ^ 1]) for k in range(60)])
    assert list(track.time) == list(range(60))
