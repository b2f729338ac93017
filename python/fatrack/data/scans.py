"""Detections grouped into scans, as the core takes them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, ComplexArray, IntArray, RealArray
from fatrack.data.attributes import ATTRIBUTES, with_all_columns
from fatrack.errors import InputError

MAX_DETECTIONS = 100_000
# The columns of a pose, and of a detail.
SITE, VELOCITY, HEADING, POSE_LENGTH = slice(3), slice(3, 6), 6, 7
LAG, SHIFT, NOISE, DETAIL_LENGTH = 0, slice(1, 4), 4, 10

_OF_SCANS = ("time", "is_inferred", "period", "sensor", "pose", "is_irregular")
_OF_ROWS = ("position", "feature", "detail", "row", "attribute")
_KINDS = {
    "starts": int,
    "feature": complex,
    "is_inferred": bool,
    "sensor": int,
    "row": int,
    "is_irregular": bool,
}


class Scans(NamedTuple):
    """Scan k holds the rows from starts[k] to starts[k + 1]."""

    time: RealArray
    starts: IntArray
    position: RealArray
    feature: ComplexArray
    is_inferred: BoolArray | None = None
    """From a gap in time."""
    period: RealArray | None = None
    sensor: IntArray | None = None
    pose: RealArray | None = None
    """NaN where it is not given."""
    detail: RealArray | None = None
    """For each row: its time and its sensor's position less the scan's, and its noise or 0."""
    row: IntArray | None = None
    """Each row's number in the input. None counts on."""
    is_irregular: BoolArray | None = None
    """Whether the gap before the scan is no whole number of periods."""
    attribute: RealArray | None = None
    """A column for each of `ATTRIBUTES`, with NaN where a row has none."""

    @property
    def counts(self) -> IntArray:
        return np.diff(self.starts)

    @property
    def rows(self) -> slice:
        return slice(self.starts[0], self.starts[-1])

    def part(self, begin: int, end: int) -> "Scans":
        """It shares all the rows."""
        if begin == 0 and end >= len(self.time):
            return self
        own = self._pick(_OF_SCANS, slice(begin, end))
        return self._replace(starts=self.starts[begin : end + 1], **own)

    def compact(self) -> "Scans":
        """With only its own rows."""
        return self._replace(starts=self.starts - self.starts[0], **self._pick(_OF_ROWS, self.rows))

    def _pick(self, names: Sequence[str], places: slice) -> dict[str, Any]:
        return {name: own[places] for name in names if (own := getattr(self, name)) is not None}

    def arrays(self, prefix: str) -> dict[str, np.ndarray]:
        own = self.compact()._asdict()
        return {f"{prefix}_{name}": values for name, values in own.items() if values is not None}


def scan_order(scan: Scans) -> tuple[float, int]:
    """Of a single scan: by time, and then in the order of the settings."""
    return float(scan.time[0]), 0 if scan.sensor is None else int(scan.sensor[0])


def empty_scan(time: float, width: int = 1) -> Scans:
    return Scans(
        np.array([time]), np.zeros(2, np.int64), np.empty((0, width)), np.empty(0, complex)
    )


def join(parts: Sequence[Scans]) -> Scans:
    """A narrower position is padded with 0, and so is a missing detail."""
    if len(parts) == 1:
        return parts[0]
    parts = [part.compact() for part in parts]
    joined: dict[str, Any] = {}
    for name in _OF_SCANS + _OF_ROWS:
        columns = [getattr(part, name) for part in parts]
        if not (given := [column for column in columns if column is not None]):
            continue
        shape = max(column.shape[1:] for column in given)
        sizes = [len(part.time if name in _OF_SCANS else part.feature) for part in parts]
        joined[name] = np.full(
            (sum(sizes), *shape), np.nan if name in ("pose", "attribute") else 0, given[0].dtype
        )
        begin = 0
        for column, size in zip(columns, sizes, strict=True):
            if column is not None:
                joined[name][(slice(begin, begin + size), *map(slice, column.shape[1:]))] = column
            begin += size
    counts = np.concatenate([[0], *(part.counts for part in parts)])
    return Scans(starts=np.cumsum(counts), **joined)


def load_scans(arrays: Mapping[str, np.ndarray], prefix: str) -> Scans | None:
    """The inverse of `Scans.arrays`."""
    own: dict[str, Any] = {
        name: np.array(arrays[f"{prefix}_{name}"], _KINDS.get(name, float))
        for name in Scans._fields
        if f"{prefix}_{name}" in arrays
    }
    if not own:
        return None
    if "attribute" in own:  # an earlier release may have had fewer
        own["attribute"] = with_all_columns(own["attribute"])
    scans = Scans(**own)
    tails = {
        "position": scans.position.shape[-1:],
        "pose": (POSE_LENGTH,),
        "detail": (DETAIL_LENGTH,),
        "attribute": (len(ATTRIBUTES),),
    }
    sizes = dict.fromkeys(_OF_SCANS, len(scans.starts) - 1) | dict.fromkeys(
        _OF_ROWS, scans.starts[-1]
    )
    fits = all(
        own[name].shape == (sizes[name], *tails.get(name, ())) for name in sizes.keys() & own
    )
    if not (fits and len(scans.time) and scans.starts[0] == 0 and (scans.counts >= 0).all()):
        raise InputError("its waiting scans do not add up")
    if (
        not (np.isfinite(scans.time).all() and np.isfinite(scans.position).all())
        or (np.diff(scans.time) < 0).any()
    ):
        raise InputError("its waiting scans are out of range")
    return scans


def check_scan_size(count: int, time: float) -> None:
    if count > MAX_DETECTIONS:
        raise InputError(
            f"the scan at time {time} has {count} detections; the limit is {MAX_DETECTIONS}"
        )
