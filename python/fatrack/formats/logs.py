"""Any file of detections as a table: a vendor's log, or the user's own."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fatrack._files import PathLike, as_path
from fatrack.errors import InputError
from fatrack.formats.kinds import BAG_KINDS, POINT_KINDS, kind_of, reading, refuse_logs
from fatrack.formats.tables.options import ReadOptions, refuse_topic
from fatrack.formats.tables.table import Table, read_table
from fatrack.formats.ti.replay import read_replay
from fatrack.formats.ti.serial import log_tables


def _read_bag(path: Path, kind: str, options: ReadOptions) -> Table:
    try:
        from fatrack.formats.ros.bags import read_bag
    except ImportError:
        raise InputError("it is a ROS bag, which needs rosbags: pip install rosbags") from None
    return read_bag(path, kind, options)


@contextmanager
def open_tables(
    source: PathLike, options: ReadOptions, cfg: Path | None = None
) -> Iterator[Iterable[Table]]:
    """One, or a serial log's blocks in order of time. `cfg` is in place of the one beside it."""
    kind = kind_of(path := as_path(source))
    if kind is None or kind not in POINT_KINDS:
        refuse_logs(path, kind, "detections")
        with read_table(source, options) as table:
            yield [table]
        return
    with reading(source):
        if kind in BAG_KINDS:
            yield [_read_bag(path, kind, options)]
        else:
            refuse_topic(options.topic)
            yield log_tables(path, options, cfg) if kind == "ti" else [read_replay(path, options)]
