"""A bag's topics and raw messages: through rosbags, or else salvaged."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path, PosixPath, WindowsPath
from typing import TYPE_CHECKING, Any

from rosbags import rosbag1, rosbag2
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from fatrack.formats.kinds import BAG_PARTS, kind_of
from fatrack.formats.ros.salvage import SALVAGERS, Message, Topic

_READERS: dict[str | None, Any] = {
    "ros1": rosbag1.Reader,
    "ros2": rosbag2.Reader,
    "mcap": McapReader,
    "sqlite": Sqlite3Reader,
}
if TYPE_CHECKING:
    _LocalPath = Path
else:
    _LocalPath = WindowsPath if os.name == "nt" else PosixPath


class _CheckedReader(io.BufferedReader):
    def read(self, size: int | None = -1) -> bytes:
        is_large = size is not None and size > io.DEFAULT_BUFFER_SIZE
        return super().read(min(size or 0, os.fstat(self.fileno()).st_size) if is_large else size)


class _CheckedPath(_LocalPath):
    """rosbags reads as many bytes as a record states, and Python would first allocate them."""

    def open(self, mode: str = "r", *rest: Any, **named: Any) -> Any:
        if mode == "rb":
            return _CheckedReader(io.FileIO(self))
        return super().open(mode, *rest, **named)


def _by_index(path: Path, topic: Topic | None) -> Iterator[Message]:
    reader = _READERS[kind_of(path)](_CheckedPath(path))
    reader.open()
    with closing(reader):
        own = {each.id: Topic(each.topic, each.msgtype) for each in reader.connections}
        if topic is None:
            yield from (
                Message(own[each.id], 0, b"") for each in reader.connections if each.msgcount
            )
        elif wanted := [each for each in reader.connections if own[each.id] == topic]:
            for _, nanoseconds, data in reader.messages(wanted):
                yield Message(topic, nanoseconds, data)


def _parts(folder: Path) -> list[Path]:
    found = [path for pattern in BAG_PARTS for path in folder.glob(pattern) if path.is_file()]
    return sorted(found, key=lambda path: (list(map(int, re.findall(r"\d+", path.stem))), path))


def messages(path: Path, topic: Topic | None, damage: set[str]) -> list[Message]:
    """With no `topic`, an empty message for each that has any. Notes in `damage` what is amiss."""
    try:
        return list(_by_index(path, topic))
    except Exception as error:  # of any kind, on a damaged file
        reason = str(error).replace(str(path), path.name).rstrip(". ")[:120] or type(error).__name__
    found = []
    if path.is_dir():
        found = [each for part in _parts(path) for each in messages(part, topic, damage)]
    elif (salvage := SALVAGERS.get(kind_of(path))) is not None:
        seen: set[Topic] = set()
        with suppress(Exception):
            for each in salvage(path):
                if each.topic == topic or (topic is None and each.topic not in seen):
                    found.append(each)
                    seen.add(each.topic)
    damage.add(reason)
    return found
