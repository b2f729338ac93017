"""ROS bags that rosbags writes, whole and damaged."""

import struct
import sys
import tracemalloc

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import fatrack
from fatrack import InputError, TrackingWarning

CLOUD, SCAN = "sensor_msgs/msg/PointCloud2", "radar_msgs/msg/RadarScan"
KINDS = ("ros1", "ros1 bz2", "ros1 lz4", "sqlite3", "mcap", "mcap zstd")
STORES = {True: get_typestore(Stores.ROS1_NOETIC), False: get_typestore(Stores.ROS2_HUMBLE)}


def header(kind, seconds):
    stamp = struct.pack("<2I", int(seconds), round(seconds % 1 * 1e9))
    # ROS 1 has a sequence number; ROS 2 its encoding, and a zero after each text.
    return bytes(4) + stamp + bytes(4) if "ros1" in kind else b"\0\1\0\0" + stamp + b"\4\0\0\0abc\0"


def cloud(kind, k, stamp=None, order="<", rows=1):
    """Two points, and one with no place. Each has x and y, a gap, z, Doppler and its own time."""
    store = STORES["ros1" in kind]
    types = store.types
    points = [(k, 1, 2, -3, 9), (np.nan, np.nan, np.nan, 0, 9), (k, 4, 5, 6, 9)] * (k != 3)
    packed = [struct.pack(order + "ff4xdhB", *point) + bytes(5 * (rows > 1)) for point in points]
    fields = [("x", 0, 7), ("y", 4, 7), ("z", 12, 8), ("v_doppler_mps", 20, 3), ("time", 22, 2)]
    stamp = 100 + k / 8 if stamp is None else stamp
    decode = store.deserialize_ros1 if "ros1" in kind else store.deserialize_cdr
    message = types[CLOUD](
        decode(header(kind, stamp), "std_msgs/msg/Header"),
        *((rows, len(points) // rows)),
        [types["sensor_msgs/msg/PointField"](*field, 1) for field in fields],
        order == ">",
        *(23, 28 if rows > 1 else 69, np.frombuffer(b"".join(packed), np.uint8), False),
    )
    return bytes((store.serialize_ros1 if "ros1" in kind else store.serialize_cdr)(message, CLOUD))


def write(path, kind, topics):
    """`topics` has each one's type and messages. Returns the file that holds them."""
    storage, *packing = kind.split()
    store = get_typestore(Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_HUMBLE)
    for name in ("RadarScan", "RadarTracks"):  # the readers must not need the definitions
        store.register(get_types_from_msg("uint8 unused", f"radar_msgs/msg/{name}"))
    if storage == "ros1":
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 8000
        for method in packing:
            writer.set_compression(writer.CompressionFormat[method.upper()])
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        if packing:
            writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        for name, (message_type, messages) in topics.items():
            connection = writer.add_connection(name, message_type, typestore=store)
            for k, message in enumerate(messages):
                writer.write(connection, 500 * 10**9 + k * 250_000_000, message)
    return path if storage == "ros1" else max(path.iterdir(), key=lambda own: own.suffix != ".yaml")


def clouds(kind, count=6, **more):
    return {"/radar": (CLOUD, [cloud(kind, k, **more) for k in range(count)])}


def assert_points(found, scans, start=100, period=1 / 8):
    np.testing.assert_allclose(found.scan_time, start + period * np.array(scans))
    rows = [[k, *rest] for k in scans if k != 3 for rest in ([1, 2, -3], [4, 5, 6])]
    assert np.c_[found.position, found.range_rate].tolist() == rows


@pytest.mark.parametrize("kind", KINDS)
def test_a_cloud_is_read_from_a_bag_of_any_name(tmp_path, kind):
    other = {"/note": ("std_msgs/msg/String", [b"x"]), "/idle": (CLOUD, [])}
    part = write(tmp_path / "bag", kind, other | clouds(kind))
    assert_points(fatrack.read_detections(tmp_path / "bag"), range(6))
    if "ros1" not in kind:
        assert_points(fatrack.read_detections(tmp_path / "bag/metadata.yaml"), range(6))
    assert_points(fatrack.read_detections(part.rename(tmp_path / "log.dat")), range(6))


@pytest.mark.parametrize("more", [{"order": ">"}, {"rows": 3}])
def test_a_clouds_own_layout_counts(tmp_path, more):
    found = fatrack.read_detections(write(tmp_path / "a", "ros1", clouds("ros1", **more)))
    assert_points(found, range(6))


@pytest.mark.parametrize("stamp", [0, 77])
def test_the_bags_stamps_stand_in(tmp_path, stamp):
    found = fatrack.read_detections(write(tmp_path / "a", "ros1", clouds("ros1", stamp=stamp)))
    assert_points(found, range(6), 500, 1 / 4)


@pytest.mark.parametrize("kind", ["ros1", "sqlite3"])
def test_radar_msgs_and_the_choice_of_a_topic(tmp_path, kind, cli):
    scan = [header(kind, 9 + k) + struct.pack("<I5f", 1, 20 + k, 0.5, 0, 1, 7) for k in range(40)]
    # In ROS 2 a double starts at a multiple of 8.
    track = bytes(16 if kind == "ros1" else 20) + struct.pack("<12d", 1, 2, 3, *[0] * 9)
    track += bytes(98 if kind == "ros1" else 100)
    tracks = [header(kind, 9) + struct.pack("<I", 1) + track]
    topics = {"/scan": (SCAN, scan), "/tracks": ("radar_msgs/msg/RadarTracks", tracks)}
    write(path := tmp_path / "bag", kind, topics)
    with pytest.raises(InputError, match=r"--topic: /scan \(radar_msgs/msg/RadarScan\), /tracks"):
        fatrack.read_detections(path)
    with pytest.raises(InputError, match="no topic '/scam'"):
        fatrack.read_detections(path, topic="/scam")
    found = fatrack.read_detections(path, topic="scan")
    assert found.columns == ("range", "bearing")
    assert (found.time[1], *found.position[1], found.range_rate[1]) == (10, 21, 0.5, 1)
    assert fatrack.read_detections(path, topic="/tracks").position.tolist() == [[1, 2, 3]]
    flags = "--topic /scan --position-std 0.1 --bearing-std-deg 1 --accel-std 1 --no-pictures"
    assert "1 track(s) from 40" in cli(f"track bag {flags}")


def test_a_bag_with_no_points_lists_its_topics(tmp_path, monkeypatch):
    path = write(tmp_path / "a", "ros1", {"/note": ("std_msgs/msg/String", [bytes(4)])})
    with pytest.raises(InputError, match=r"no topic holds .* /note \(std_msgs/msg/String\)"):
        fatrack.read_detections(path)
    monkeypatch.setitem(sys.modules, "fatrack.formats.ros.bags", None)
    with pytest.raises(InputError, match="pip install rosbags"):
        fatrack.read_detections(path)


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_that_is_cut_short_gives_its_whole_messages(tmp_path, kind):
    part = write(tmp_path / "bag", kind, clouds(kind, 6000 if "zstd" in kind else 600))
    part.write_bytes(part.read_bytes()[: part.stat().st_size // 2])
    if "ros1" not in kind:
        (tmp_path / "bag/metadata.yaml").unlink()
    with pytest.warns(
        TrackingWarning, match=r"damaged or cut short .* whole message\(s\) are read"
    ):
        found = fatrack.read_detections(tmp_path / "bag")
    assert len(found.scan_time) > 150
    assert_points(found, range(len(found.scan_time)))


def test_stated_lengths_are_checked(tmp_path):
    (_, messages) = (topics := clouds("ros1"))["/radar"]
    messages[4] = messages[4][:20] + struct.pack("<I", 2**31) + messages[4][24:]  # its width
    path = write(tmp_path / "a", "ros1", topics)
    with pytest.warns(TrackingWarning, match="1 × 2147483648 points has only 69 bytes"):
        assert_points(fatrack.read_detections(path), [0, 1, 2, 3, 5])
    path.write_bytes(path.read_bytes()[:13] + b"\xff" * 4 + path.read_bytes()[17:])
    tracemalloc.start()
    with pytest.raises(InputError, match="cannot be read as a ROS bag"):
        fatrack.read_detections(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


def test_the_real_bag(data, tmp_path):
    found = fatrack.read_detections(data / "ros1_points.bag")
    assert (len(found), len(found.scan_time)) == (17872, 412)
    assert np.median(np.diff(found.scan_time)) == pytest.approx(0.098, abs=1e-3)
    (tmp_path / "a").write_bytes((data / "ros1_points.bag").read_bytes()[:2_000_000])
    with pytest.warns(TrackingWarning, match="cut short"):
        half = fatrack.read_detections(tmp_path / "a")
    assert len(half.scan_time) > 190
    np.testing.assert_array_equal(half.position, found.position[: len(half)])
