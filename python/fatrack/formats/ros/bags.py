"""One topic of a bag, as a table of points."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.points import TIME, as_rows, joined, point_table
from fatrack.formats.ros.messages import DEFINITIONS, READERS, Points
from fatrack.formats.ros.salvage import Topic
from fatrack.formats.ros.storage import messages
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.table import Table

_MOST_LISTED = 20


def _listing(topics: list[Topic]) -> str:
    named = [f"{topic.name[:80]} ({topic.kind[:80]})" for topic in topics[:_MOST_LISTED]]
    return ", ".join(named + ["..."] * (len(topics) > _MOST_LISTED)) or "none"


def _choose(topics: list[Topic], wanted: str | None) -> Topic:
    fitting = [topic for topic in topics if topic.kind in READERS]
    if not fitting:
        raise InputError(
            f"no topic holds PointCloud2 or radar_msgs; those with messages are {_listing(topics)}"
        )
    chosen = [t for t in fitting if wanted is None or t.name.lstrip("/") == wanted.lstrip("/")]
    if len(chosen) != 1:
        cause = "several topics hold" if chosen else f"there is no topic {wanted!r} with"
        raise InputError(f"{cause} points; choose one with --topic: {_listing(fitting)}")
    return chosen[0]


def _decoder(*, is_ros1: bool) -> Any:
    """By the known definitions. The bag's own would be turned into code, and run."""
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    for name, text in DEFINITIONS.items():
        store.register(get_types_from_msg(text, name))
    return store.deserialize_ros1 if is_ros1 else store.deserialize_cdr


def _rows(nanoseconds: int, points: Points) -> dict[str, Any]:
    time = np.array([nanoseconds / 10**9])
    count = len(next(iter(points.values()), ()))
    return as_rows(time, np.array([count]), points) if count else {TIME: time}


def read_bag(path: Path, kind: str, options: ReadOptions) -> Table:
    path = path.parent if kind == "ros2" and path.is_file() else path  # its metadata.yaml
    damage: set[str] = set()
    topics = sorted({each.topic for each in messages(path, None, damage)})
    if damage and not topics:
        raise InputError(
            f"it cannot be read as a ROS bag ({min(damage)}), and has no whole message"
        )
    topic, decode = _choose(topics, options.topic), _decoder(is_ros1=kind == "ros1")
    stored = messages(path, topic, damage)
    scans, stamps, failures = [], [], []
    for message in stored:
        try:
            content = decode(message.data, topic.kind)
            scans.append(_rows(message.nanoseconds, READERS[topic.kind](content)))
            stamps.append(content.header.stamp.sec + content.header.stamp.nanosec / 1e9)
        except Exception as error:  # of any kind, on a damaged message
            failures.append(str(error)[:120] or type(error).__name__)
    said = [f"it is damaged or cut short ({min(damage)})"] if damage else []
    said += [f"{len(failures)} message(s) cannot be read ({failures[0]})"] if failures else []
    if not any(len(scan) > 1 for scan in scans):
        raise InputError("; ".join([f"{topic.name} holds no point", *said]))
    if said:
        text = f"{path}: {'; '.join(said)}. The {len(scans)} whole message(s) are read"
        warnings.warn(text, TrackingWarning, stacklevel=2)
    has_stamps = all(stamps) and (len(stamps) == 1 or min(stamps) < max(stamps))
    for scan, stamp in zip(scans, stamps, strict=True) if has_stamps else ():
        scan[TIME][:] = stamp
    clock = "its headers' stamps" if has_stamps else "the bag's stamps, since its headers lack any"
    return point_table(joined(scans), options, f"the topic {topic.name}, by {clock}")
