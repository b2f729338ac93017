"""The messages of a bag whose index is missing, as when its recorder was killed.

rosbags refuses such a file. Its records still follow each other, each with its length.
"""

import bz2
import io
import sqlite3
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from fatrack._files import MAX_UNPACKED

_ROS1_START, _MCAP_START = b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n"
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"
_MCAP_FOOTER, _MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 2, 3, 4, 5, 6


class Topic(NamedTuple):
    name: str
    kind: str


class Message(NamedTuple):
    topic: Topic
    nanoseconds: int
    data: bytes


class _Source:
    """A length is checked against what is left before it is read."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.left = stream.seek(0, io.SEEK_END)
        stream.seek(0)

    def take(self, size: int) -> bytes:
        if size > min(self.left, MAX_UNPACKED):
            raise EOFError("a record is longer than what is left")
        self.left -= size
        return self._stream.read(size)

    def numbers(self, form: str) -> tuple[int, ...]:
        return struct.unpack(f"<{form}", self.take(struct.calcsize(f"<{form}")))

    def sized(self, form: str = "I") -> bytes:
        return self.take(*self.numbers(form))


def _within(data: bytes) -> _Source:
    return _Source(io.BytesIO(data))


def _unpacked(data: bytes, method: bytes) -> bytes:
    """Of a chunk that is cut short, as much as can be had."""
    unpacker: Any
    if method == b"bz2":
        unpacker = bz2.BZ2Decompressor()
    elif method == b"lz4":
        from lz4.frame import LZ4FrameDecompressor

        unpacker = LZ4FrameDecompressor()
    elif method == b"zstd":
        if sys.version_info >= (3, 14):
            from compression import zstd
        else:
            from backports import zstd

        unpacker = zstd.ZstdDecompressor()
    else:
        return data
    return bytes(unpacker.decompress(data, MAX_UNPACKED))


def _fields(data: bytes) -> dict[bytes, bytes]:
    source, fields = _within(data), {}
    while source.left:
        name, _, fields[name] = source.sized().partition(b"=")
    return fields


def _ros1(source: _Source, topics: dict[bytes, Topic], *, is_chunk: bool) -> Iterator[Message]:
    while source.left:
        fields, (size,) = _fields(source.sized()), source.numbers("I")
        if fields[b"op"] == _ROS1_CHUNK and not is_chunk:
            # The open chunk's size is written only when it closes.
            data = source.take(min(size or source.left, source.left))
            with suppress(Exception):
                chunk = _within(_unpacked(data, fields[b"compression"]))
                yield from _ros1(chunk, topics, is_chunk=True)
        elif fields[b"op"] == _ROS1_CONNECTION:
            kind = _fields(source.take(size))[b"type"].decode().replace("/", "/msg/")
            topics[fields[b"conn"]] = Topic(fields[b"topic"].decode(), kind)
        elif fields[b"op"] == _ROS1_MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
            yield Message(topics[fields[b"conn"]], seconds * 10**9 + nanoseconds, source.take(size))
        else:
            source.take(size)


def _mcap(
    source: _Source, known: dict[tuple[int, int], Topic], *, is_chunk: bool
) -> Iterator[Message]:
    while source.left:
        kind, size = source.numbers("BQ")
        record = _within(source.take(min(size, source.left) if kind == _MCAP_CHUNK else size))
        if kind == _MCAP_FOOTER:
            return
        if kind == _MCAP_SCHEMA:
            (key,) = record.numbers("H")
            known[kind, key] = Topic("", record.sized().decode())
        elif kind == _MCAP_CHANNEL:
            key, schema = record.numbers("HH")
            about = known.get((_MCAP_SCHEMA, schema), Topic("", ""))
            known[kind, key] = about._replace(name=record.sized().decode())
        elif kind == _MCAP_MESSAGE:
            channel, _, nanoseconds, _ = record.numbers("HIQQ")
            yield Message(known[_MCAP_CHANNEL, channel], nanoseconds, record.take(record.left))
        elif kind == _MCAP_CHUNK and not is_chunk:
            with suppress(Exception):
                _, _, whole, checksum = record.numbers("QQQI")
                method, (size,) = record.sized(), record.numbers("Q")
                data = _unpacked(record.take(min(size, record.left)), method)
                if len(data) < whole or checksum in (0, zlib.crc32(data)):
                    yield from _mcap(_within(data), known, is_chunk=True)


def _of_ros1(path: Path) -> Iterator[Message]:
    with path.open("rb") as stream:
        source = _Source(stream)
        if source.take(len(_ROS1_START)) == _ROS1_START:
            yield from _ros1(source, {}, is_chunk=False)


def _of_mcap(path: Path) -> Iterator[Message]:
    with path.open("rb") as stream:
        source = _Source(stream)
        if source.take(len(_MCAP_START)) == _MCAP_START:
            yield from _mcap(source, {}, is_chunk=False)


def _of_sqlite(path: Path) -> Iterator[Message]:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # or a file that is cut short is refused
        rows = database.execute("SELECT id, name, type FROM topics")
        topics = {key: Topic(str(name), str(kind)) for key, name, kind in rows}
        for key, time, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
            yield Message(topics[key], int(time), data)


SALVAGERS: dict[str | None, Callable[[Path], Iterator[Message]]] = {
    "ros1": _of_ros1,
    "mcap": _of_mcap,
    "sqlite": _of_sqlite,
}
"""Each passes over a damaged chunk. At any other damage, it raises whatever error comes."""
