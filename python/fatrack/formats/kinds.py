"""What kind of file this is, by its first bytes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fatrack.errors import InputError
from fatrack.formats.tables.table import naming

_HDF5 = b"\x89HDF\r\n\x1a\n"
_EXPORT = "export its detections as CSV, or its samples as .npy"
_UNREAD = {
    rb"#ROSBAG": f"a ROS bag; {_EXPORT}",
    rb"\x89MCAP": f"an MCAP file, such as a ROS 2 bag; {_EXPORT}",
    rb"SQLite format 3\0": f"an SQLite database, such as a ROS 2 bag; {_EXPORT}",
    rb"(---\s+)?header: *\r?\n +(seq|stamp):": f"a dump of ROS messages; {_EXPORT}",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n.{4}\x4d\x3c\x2b\x1a": (
        "a network capture (pcap); save the DCA1000's samples from it as .bin"
    ),
    rb"\x02\x01\x04\x03\x06\x05\x08\x07": (
        "the serial output of a TI demo, which has no raw samples; export its points as CSV"
    ),
    rb"\xdc\x0a\xda\x0c\xdc\x0a\xda\x0c|\xc9\x0c\xcc\x09\xc9\x0c\xcc\x09": (
        "a DCA1000 capture with HSI headers; record with lvdsStreamCfg -1 0 1 0"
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
}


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


def kind_of(path: Path) -> str | None:
    """npy, npz, mat, hdf5 or wav, or else None. A format that is known but not read is refused."""
    if path.exists() and not path.is_file():  # to look at a pipe would empty it
        return None
    start = head(path, 1024)
    for pattern, what in _UNREAD.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path}: it is {what}")
    return next((kind for mark, kind in _KINDS.items() if re.match(mark, start, re.DOTALL)), None)


def may_be_signal(path: Path) -> bool:
    """False for text, which is surely a table."""
    return path.is_dir() or path.suffix.lower() == ".bin" or kind_of(path) is not None
