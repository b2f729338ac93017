"""TI's serial output, against frames written a field at a time, and against real logs."""

import io
import json
import random
import struct
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from serial_frames import DEMOS, MAGIC, frame

import fatrack
from fatrack import InputError, TrackingWarning
from fatrack.data.detections import concatenate
from fatrack.formats.stream import read_scans
from fatrack.formats.tables.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore:the range rates are left out")
each_demo = pytest.mark.parametrize("demo", DEMOS.values(), ids=DEMOS)
# Two transmitters, 16 loops of 100 µs chirps, and 79 GHz at the middle sample.
CFG = "profileCfg 0 77 50 0 50 0 0 80 1 250 5000 0 0 30\nframeCfg 0 1 16 0 125 1 0\n"


def log_of(demo, count=40, first=7, most=5, **more):
    """Each frame's bytes; and a row for each point, with its frame's place in front."""
    draw = random.Random(0)
    sizes = [0 if k % 7 == 3 else draw.randint(1, most) for k in range(count)]
    frames = [frame(demo, first + k, size, draw, **more) for k, size in enumerate(sizes)]
    rows = [(k, *point) for k, (_, points) in enumerate(frames) for point in points]
    return [data for data, _ in frames], np.array(rows)


def assert_rows(found, rows, period=0.1):
    position = np.pad(found.position, [(0, 0), (0, 3 - found.position.shape[1])])
    rest = (found.range_rate, found.snr_db)
    rest = [np.full(len(found), np.nan) if own is None else own for own in rest]
    np.testing.assert_allclose(np.c_[found.time / period, position, *rest], rows, 1e-14, 1e-14)


class Pieces(io.BytesIO):
    size = 1

    def read1(self, size=-1):
        return self.read(self.size)


def streamed(data, size=1, cfg=None, **options):
    (stream := Pieces(data)).size = size
    return concatenate(list(read_scans(stream, ReadOptions(**options), None, str, cfg)))


@each_demo
def test_a_log_reads_back_whole_and_a_byte_at_a_time(demo, read):
    frames, rows = log_of(demo)
    options = {} if demo.cycles else {"scan_period": 0.1}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(skipped|missing)")
        for found in (read(b"".join(frames), **options), streamed(b"".join(frames), **options)):
            assert_rows(found, rows)
            np.testing.assert_allclose(found.scan_time, np.arange(40) / 10)
            assert found.columns == (("x", "y", "z") if rows[:, 3].any() else ("x", "y"))


@each_demo
@pytest.mark.filterwarnings("ignore:.*(skipped|missing)")
def test_a_cut_anywhere_loses_only_that_frame(demo, read):
    frames, rows = log_of(demo, 6, most=2)
    before, cut, after = b"".join(frames[:2]), frames[2], b"".join(frames[3:])
    place = rows[:, 0]
    for at in range(1, len(cut)):
        assert_rows(read(before + cut[:at], scan_period=0.1), rows[place < 2])
        assert_rows(read(cut[at:] + after, scan_period=0.1), rows[place > 2] - np.eye(6)[0] * 3)
        # The loss of one of two equal bytes is as much the earlier frame's.
        is_either = at == 1 and before[-1] == cut[0]
        for rest in (cut[:at], cut[: at - 1] + cut[at:])[: 2 - is_either]:
            assert_rows(read(before + rest + after, scan_period=0.1), rows[place != 2])


@each_demo
@pytest.mark.filterwarnings("ignore:.*(skipped|missing)")
def test_a_loss_across_frames_gives_no_false_point(demo, read):
    frames, rows = log_of(demo, 8)
    data, draw = b"".join(frames), random.Random(1)
    ends = np.cumsum(list(map(len, frames)))
    for _ in range(40):
        start, stop = draw.randrange(ends[3], ends[4]), draw.randrange(ends[4] + 1, ends[5])
        if stop - start == len(frames[5]):  # the splice has a whole frame's length
            continue
        found = read(data[:start] + data[stop:], scan_period=0.1)
        kept = np.isin(rows[:, 0], np.rint(10 * found.time))
        assert_rows(found, rows[kept])
        assert {0, 1, 2, 6, 7} <= set(rows[kept, 0])


def test_what_was_skipped_is_counted(read):
    frames, rows = log_of(DEMOS["SDK 3"])
    data = b"mmwDemo:/>sensorStart\nDone\n" + b"".join([*frames[:9], frames[9][:50], *frames[12:]])
    for reader in (read, streamed):
        with pytest.warns(TrackingWarning, match=r"77 byte\(s\) .* skipped; 3 frame\(s\) are miss"):
            assert_rows(reader(data), rows[(rows[:, 0] < 9) | (rows[:, 0] > 11)])


def test_a_loggers_line_ends_and_a_stale_magic_word_cost_no_frame(read):
    frames, rows = log_of(DEMOS["SDK 1, xWR14xx"])
    with pytest.warns(TrackingWarning, match=r"80 byte\(s\) outside whole frames were skipped$"):
        assert_rows(read(b"\r\n".join([*frames, b""])), rows)
    assert len(frames[3]) == 64  # a header and padding
    frames[3] = frames[3][:44] + MAGIC + frames[3][52:]
    assert_rows(read(b"".join(frames)), rows)
    assert_rows(streamed(b"".join(frames)), rows)


def test_the_clock_wraps_and_the_counter_restarts_or_is_garbled(read):
    demo = DEMOS["SDK 2, xWR16xx"]  # whose cycles wrap every 7.2 s
    (early, rows), late, again = (log_of(demo, first=first) for first in (50, 400, 1))
    early[5] = early[5][:22] + b"\x01" + early[5][23:]
    with pytest.warns(TrackingWarning, match=r"311 frame.* starts again 1 time"):
        found = read(b"".join(early + late[0] + again[0]))
    step = np.eye(6)[0]
    assert_rows(found, np.r_[rows[rows[:, 0] != 5], rows + 350 * step, rows + 390 * step])


def test_subframes_are_one_scan(read):
    draw = random.Random(0)
    frames = [frame(DEMOS["xWRL"], k // 2, 2, draw, subframe=k % 2)[0] for k in range(8)]
    assert list(read(b"".join(frames), scan_period=1).time) == list(np.arange(16) // 4)


def test_a_cfg_gives_the_period_and_the_dopplers_scale(tmp_path):
    frames, rows = log_of(DEMOS["SDK 1, xWR14xx"], period=0.125)
    index = [struct.unpack_from("<h", own, 50)[0] for own in frames if len(own) > 64 or own[28]]
    # SDK 1.0 counts the 16 bins from 0 up.
    frames[0] = frames[0][:50] + struct.pack("<H", index[0] % 16) + frames[0][52:]
    (log := tmp_path / "walk.dat").write_bytes(b"".join(frames))
    with pytest.warns(TrackingWarning, match="range rates are left out"):
        assert fatrack.read_detections(log).range_rate is None
    (cfg := tmp_path / "profile.cfg").write_text(CFG)
    step = 299792458 / 79e9 / (2 * 16 * 200e-6)
    for found in (fatrack.read_detections(log), streamed(log.read_bytes(), 99, cfg)):
        firsts = np.unique(found.time, return_index=True)[1]
        np.testing.assert_allclose(found.range_rate[firsts], np.array(index) * step)
        np.testing.assert_allclose(found.time, rows[:, 0] / 8)
    cfg.write_text(CFG.replace("125", "50"))  # which its clock shows to be another log's
    assert fatrack.read_detections(log).range_rate is None
    cfg.rename(log.with_suffix(".cfg"))
    with pytest.warns(TrackingWarning, match=r"0\.05 s apart by walk\.cfg, though .* 0\.125 s"):
        assert fatrack.read_detections(log).scan_time[1] == 0.05
    assert fatrack.read_detections(log, scan_period=2).scan_time[1] == 2


def test_a_log_with_no_clock_asks_for_the_period(tmp_path):
    (log := tmp_path / "walk.bin").write_bytes(b"".join(log_of(DEMOS["xWRL"])[0]))
    (tmp_path / "other.dat").touch()
    (tmp_path / "other.cfg").write_text("chirpComnCfg 8 0 0 256 4 28 0\nframeCfg 2 8 600 1 250 0")
    with pytest.raises(InputError, match=r"no clock.*--scan-period"):
        fatrack.read_detections(log)
    (tmp_path / "other.dat").unlink()
    with pytest.warns(TrackingWarning, match="another name"):
        assert fatrack.read_detections(log).scan_time[1] == 0.25


def test_logs_that_cannot_be_read_say_why(read):
    frames, _ = log_of(DEMOS["SDK 3"])
    with pytest.raises(InputError, match=r"SDK 3\.6.*none of its first 40 frame"):
        read(b"".join(frames).replace(b"\n", b"\r\n"))
    with pytest.raises(InputError, match="no point in its 50 whole"):
        read(b"".join(frame(DEMOS["SDK 3"], k, 0, random.Random(0))[0] for k in range(50)))
    with pytest.raises(InputError, match="hexadecimal"):
        read(b"".join(frames).hex(" "))
    for reader in (fatrack.read_series, fatrack.read_truth, fatrack.read_profiles):
        with pytest.raises(InputError, match="a radar's points, not"):
            read(b"".join(frames), reader)
    with pytest.raises(InputError, match="give its path"):
        streamed(b"#ROSBAG V2.0\n\0\0", 99)
    with pytest.raises(InputError, match="omit --topic"):
        read(b"".join(frames), topic="/radar")


def test_a_stated_length_takes_no_memory(read):
    frames, rows = log_of(DEMOS["SDK 3"])
    for place in (12, 28, 32, 44):  # the frame's length, its points, its records, a record's length
        frames[place // 4] = (own := frames[place // 4])[:place] + b"\xff" * 4 + own[place + 4 :]
    tracemalloc.start()
    with pytest.warns(TrackingWarning, match="4 frame"):
        found = read(b"".join(frames))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8
    assert_rows(found, rows[~np.isin(rows[:, 0], (3, 7, 8, 11))])


def test_blocks_of_a_long_log_join_and_a_long_silence_is_passed(read):
    frames, rows = log_of(DEMOS["people tracking"], 1500, most=200)
    data = b"".join(frames[:700]) + bytes(3 << 20) + b"".join(frames[700:])
    with pytest.warns(TrackingWarning, match=r"3,145,728 byte\(s\) [^;]*$"):
        assert_rows(read(data, scan_period=0.1), rows)


@pytest.mark.parametrize("quiet", [0, 40_000])
def test_blocks_join_with_no_empty_scan_or_with_nothing_else(read, quiet):
    demo, draw = DEMOS["SDK 3"], random.Random(0)
    sizes = [200] * 300 + [0] * quiet + [1]
    found = read(b"".join(frame(demo, k, size, draw)[0] for k, size in enumerate(sizes)))
    assert (len(found), len(found.scan_time)) == (60_001, len(sizes))


def walker(count=120):
    draw, data = np.random.default_rng(0), b""
    for k in range(count):
        point = struct.pack("<4f", *draw.normal([k / 20, 3], 0.02), 0, 0)
        header = struct.pack("<10I", 0x03060000, 64, 0xA1843, k, 0, 1, 1, 0, 1, 16)
        data += MAGIC + header + point
    return data


def test_the_command_tracks_a_log_and_the_same_bytes_live(cli, tmp_path):
    (tmp_path / "log").write_bytes(walker()[30:])
    (tmp_path / "a.cfg").write_text(CFG)
    (tmp_path / "b.cfg").touch()
    flags = "--radar a.cfg --position-std 0.02 --accel-std 0.1"
    assert "0.125 s apart by a.cfg" in cli(f"track log {flags} --no-pictures")
    command = [sys.executable, "-m", "fatrack", "track", "-", *flags.split()]
    done = subprocess.run(command, input=walker()[30:], capture_output=True, check=True)
    live, whole = pd.read_csv(io.BytesIO(done.stdout)), pd.read_csv("out/tracks.csv")
    assert len(whole) == 119
    assert whole.vx.iloc[-1] == pytest.approx(0.4, abs=0.05)
    pd.testing.assert_frame_equal(live, whole[live.columns])
    assert "give it to fatrack track" in cli("detect log", status=2)


def test_a_batch_tracks_a_log_again_when_its_cfg_changes(cli, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.dat").write_bytes(walker())
        (tmp_path / f"{name}.cfg").write_text(CFG)
    line = "track a.dat b.dat --position-std 0.02 --accel-std 0.1 --no-pictures --workers 1"
    cli(line)
    (tmp_path / "b.cfg").write_text(CFG.replace("125", "250"))
    assert "1 of 2 recordings were already" in cli(line)
    assert pd.read_csv("out/b/tracks.csv").time.max() == 119 / 4


def replay(in_room):
    """A radar 2 m up, and tilted down by 20°. Its one point is 4 m along its axis, or nearly."""
    frames = []
    for k, is_moved in enumerate(in_room):
        ahead = 4 + k / 4000
        place = (
            [0, ahead * np.cos(np.pi / 9), 2 - ahead * np.sin(np.pi / 9)]
            if is_moved
            else [0, ahead, 0]
        )
        data = {"error": 0, "frameNum": 11 + k, "pointCloud": [[*place, 0.5, 100, 0, 255]]}
        frames.append({"frameData": data | {"numDetectedPoints": 1}, "timestamp": 1e12 + 40 * k})
    return json.dumps({"cfg": ["sensorPosition 2 0 20\n", CFG], "data": frames}, indent=1)


def test_a_replays_frames_are_brought_into_one_frame_of_reference(read):
    found = read(replay([True, True, False]))
    np.testing.assert_allclose(found.position, [[0, 3.7588, 0.6319]] * 3, atol=1e-3)
    assert found.sensor_position.tolist() == [[0, 0, 2]] * 3
    assert (list(found.time), found.snr_db[0], found.range_rate[0]) == ([0, 0.125, 0.25], 20, 0.5)
    found = read(replay([False, True, False]))
    np.testing.assert_allclose(found.position[:, :2], [[0, 4]] * 3, atol=1e-3)
    assert found.sensor_position is None
    assert read(replay([False] * 3).replace("frameCfg", "%")).time[1] == pytest.approx(0.04)


def test_a_damaged_replay_gives_its_whole_frames(read):
    text = replay([True] * 5)
    with pytest.warns(TrackingWarning, match=": it is cut short$"):
        assert len(read(text[: text.rindex("},\n  {") + 1])) == 4
    with pytest.warns(TrackingWarning, match="1 damaged frame.* cut short"):
        assert len(read(text[:-100])) == 4
    with pytest.warns(TrackingWarning, match="1 damaged frame.* 1 frame.* missing"):
        assert list(read(text.replace("13,", "13,,")).time * 8) == [0, 1, 3, 4]


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
@pytest.mark.parametrize(
    ("name", "given", "period", "scans", "points", "first"),
    [  # counted from the frames' own headers
        ("ti_serial_sdk2.dat", None, 1 / 11, 70, 769, (-0.04102, 0.07031)),
        ("ti_serial_sdk3.dat", None, 0.1, 287, 33341, (-0.01636, 0.04044)),
        ("ti_serial_xwrl.bin", 0.25, 0.25, 100, 727, (-0.51744, 0.29673)),
        ("ti_counting_old.bin", 0.055, 0.055, 992, 15552, (0.34726, 1.62926)),
        ("ti_counting.bin", 0.055, 0.055, 99, 4864, (-1.6196, 1.03994)),
        ("ti_replay.json", None, 0.055, 100, 1127, (-0.4339, 1.10099)),
    ],
)
def test_real_logs(data, name, given, period, scans, points, first):
    found = fatrack.read_detections(data / name, scan_period=given)
    assert (len(found.scan_time), len(found)) == (scans, points)
    assert np.median(np.diff(found.scan_time)) == pytest.approx(period, rel=1e-3)
    assert np.abs(found.position[found.time == 0, :2] - first).max(axis=1).min() < 1e-4
    if name.endswith("json"):  # its last frame was saved before it was moved into the room
        last, before = (found.position[found.time == time] for time in found.scan_time[-2:])
        assert np.linalg.norm(np.median(last, axis=0) - np.median(before, axis=0)) < 0.3
    else:
        live = streamed((data / name).read_bytes(), 1000, scan_period=period)
        np.testing.assert_array_equal(live.position, found.position)


def test_a_real_walkers_range_rate_is_how_its_range_changes(data):
    with pytest.warns(TrackingWarning):
        found = fatrack.read_detections(data / "ti_counting.bin", scan_period=0.055)
    distance = np.linalg.norm(found.position, axis=1)
    for start, end in ((0.5, 2), (3.5, 5)):
        own = (start < found.time) & (found.time < end) & (distance < 3)
        own &= np.abs(found.range_rate) > 0.2
        centres = pd.Series(distance[own]).groupby(found.time[own]).median()
        slope = np.polyfit(centres.index, centres, 1)[0]
        assert 0.5 < np.median(found.range_rate[own]) / slope < 2
