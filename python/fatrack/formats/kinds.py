"""What kind of file this is, by its first bytes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fatrack._files import PathLike
from fatrack.errors import InputError
from fatrack.formats.tables.table import naming
from fatrack.formats.ti.layouts import LONGEST_FRAME, MAGIC
from fatrack.formats.xethru import is_baseband

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REPLAY = rb'(\xef\xbb\xbf)?\s*[{\[].*?"frameData"\s*:\s*\{[^{}]*?"frameNum"'
_LONGEST_CHIRP = 1 << 16  # bytes; twice the sensor's buffer
# The two marks of an HSI header; on the wire, their words change places.
_HSI = re.compile(
    b"|".join(
        b"%s%s%s%s|%s%s(?:.{4})?%s%s" % (one, other, one, other, one, one, other, other)
        for one, other in ((rb"\xdc\x0a", rb"\xda\x0c"), (rb"\xc9\x0c", rb"\xcc\x09"))
    ),
    re.DOTALL,
)
_UNREAD = {
    rb"(---\s+)?header: *\r?\n +(seq|stamp):": "a dump of ROS messages; give the bag itself",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n.{4}\x4d\x3c\x2b\x1a": (
        "a network capture (pcap); save the DCA1000's samples from it as .bin"
    ),
    rb"[0-9A-Fa-f\s]*?02 ?01 ?04 ?03 ?06 ?05 ?08 ?07": (
        "a TI demo's serial output, written as hexadecimal text; convert it with xxd -r -p"
    ),
    # Packet 1, its length, and a count of no bytes before it.
    rb"\x01\0\0\0.[\x01-\x05]\0{8}(?!\0{8})": (
        "a DCA1000 capture that still has its packet headers; "
        "run TI's Packet_Reorder_Zerofill on it"
    ),
}
_KINDS = {
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04": "npz",
    rb"MATLAB [57]": "mat",
    re.escape(_HDF5): "hdf5",
    rb"(RIFF|RIFX|RF64).{4}WAVE": "wav",
    rb"#ROSBAG": "ros1",
    rb"\x89MCAP": "mcap",
    rb"SQLite format 3\0": "sqlite",
    rb"rosbag2_bagfile_information:": "ros2",
    _REPLAY: "replay",
}
BAG_PARTS = ("*.db3", "*.mcap")
BAG_KINDS = ("ros1", "ros2", "mcap", "sqlite")
POINT_KINDS = ("ti", "replay", *BAG_KINDS)


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Puts the file's name before any complaint about it, the system's included."""
    try:
        with naming(source):
            yield
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None


def head(path: Path, size: int) -> bytes:
    with reading(path), path.open("rb") as stream:
        return stream.read(size)


def kind_in(start: bytes | bytearray) -> str | None:
    """One of `_KINDS`, ti, xethru or None. A format that is known but not read is refused."""
    for mark, kind in _KINDS.items():
        if re.match(mark, start, re.DOTALL):
            return kind
    if MAGIC in start:  # a log starts wherever the logger did
        return "ti"
    if is_baseband(bytes(start[:1024])):
        return "xethru"
    for pattern, what in _UNREAD.items():
        if re.match(pattern, start[:1024], re.DOTALL):
            raise InputError(f"it is {what}")
    if b"\0" in start and _HSI.search(start, 0, _LONGEST_CHIRP):
        raise InputError(
            "it is a DCA1000 capture with HSI headers; record with lvdsStreamCfg -1 0 1 0"
        )
    return None


def kind_of(path: Path) -> str | None:
    if path.is_dir():
        is_bag = (path / "metadata.yaml").is_file() or any(map(any, map(path.glob, BAG_PARTS)))
        return "ros2" if is_bag else None
    if path.exists() and not path.is_file():  # to look at a pipe would empty it
        return None
    start = head(path, LONGEST_FRAME)
    with naming(path):
        return kind_in(start)


def refuse_logs(path: PathLike, kind: str | None, wanted: str) -> None:
    """Vendors' files that are no table."""
    if kind in (*POINT_KINDS, "xethru"):
        held = "range profiles" if kind == "xethru" else "a radar's points"
        raise InputError(f"{path}: it holds {held}, not {wanted}; give it to fatrack track")


def may_be_signal(path: Path) -> bool:
    """False for text and for logs of points."""
    kind = kind_of(path)
    return kind not in POINT_KINDS if kind else path.is_dir() or path.suffix.lower() == ".bin"
