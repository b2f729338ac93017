"""A bounded part of a recording, and what its detections' spacing suggests."""

from typing import Any

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data import attributes
from fatrack.data.detections import Detections

MOST_SCANS = 800
MOST_ROWS = 5000
_LEAST_SCANS = 40
_PER_ROW = ("feature", "sensor_position", "sensor_heading", "range_rate", *attributes.NAMES)


def rows_of(
    detections: Detections, rows: np.ndarray, columns: tuple[str, ...], scan_time: Any = None
) -> Detections:
    """As one sensor's, with these columns."""
    values = detections._column_values()
    own = {
        name: given[rows] for name in _PER_ROW if (given := getattr(detections, name)) is not None
    }
    if "range_rate" in values:
        own["range_rate"] = values["range_rate"][rows]
    if detections.noise is not None and set(columns) <= set(detections.columns):
        own["noise"] = detections.noise[rows][
            :, [detections.columns.index(name) for name in columns]
        ]
    position = np.column_stack([values[name][rows] for name in columns])
    return Detections(detections.time[rows], position, scan_time=scan_time, columns=columns, **own)


def sample(detections: Detections, start: float = 0.0) -> Detections:
    """Consecutive scans of one sensor, from this share of the rows on. Of a large scene, the
    middle."""
    time, stamps = detections.time, detections.scan_time
    if not len(time):
        return detections
    first = int(np.searchsorted(stamps, time[int(start * len(time))]))
    filled = (
        np.searchsorted(stamps, time[min(int(start * len(time)) + MOST_ROWS, len(time) - 1)]) + 1
    )
    # Where each row has a stamp of its own, the rows set the limit.
    most = MOST_SCANS if len(time) > 2 * len(stamps) else MOST_ROWS
    stamps = stamps[first : min(max(filled, first + _LEAST_SCANS), first + most)]
    rows = np.arange(np.searchsorted(time, stamps[0]), np.searchsorted(time, stamps[-1], "right"))
    if len(rows) > 2 * MOST_ROWS:
        place = detections._scans.position[rows, :2]
        outward = np.max(
            np.abs(place - np.median(place, axis=0)) / (place.std(axis=0) + 1e-300), axis=1
        )
        rows = rows[outward <= np.quantile(outward, 2 * MOST_ROWS / len(rows))]
    return rows_of(detections, rows, detections.columns, stamps)


def metres_per_unit(detections: Detections) -> RealArray:
    """For each column: an angle counts as its arc at the usual range, and a range rate not at
    all."""
    values = detections._column_values()
    arc = float(np.median(np.abs(values["range"]))) if "range" in values else 1.0
    scales = {"bearing": arc or 1.0, "elevation": arc or 1.0, "range_rate": 0.0}
    return np.array([scales.get(name, 1.0) for name in detections.columns])


def neighbour_distances(detections: Detections, probes: int = 400) -> tuple[RealArray, RealArray]:
    """From some detections to the nearest in the same scan, and to the nearest of the next few."""
    scans, weights = detections._scans, metres_per_unit(detections) ** 2
    points = scans.position
    # Stamps with a row each are no scans, and a target comes again only after many.
    ahead = 1 if len(points) >= 2 * len(scans.time) else 64
    rows = np.arange(0, len(points), len(points) // probes + 1)
    within, later = [], []
    for row, scan in zip(rows, np.searchsorted(scans.starts, rows, "right") - 1, strict=True):
        begin, middle = scans.starts[scan : scan + 2]
        end = scans.starts[min(scan + 1 + ahead, len(scans.time))]
        squares = (points[begin:end] - points[row]) ** 2 @ weights
        squares[squares == 0] = np.inf
        within.append(squares[: middle - begin].min())
        later.append(squares[middle - begin :].min(initial=np.inf))
    near, far = np.sqrt(within), np.sqrt(later)
    return near[np.isfinite(near)], far[np.isfinite(far)]


def resolution(detections: Detections) -> RealArray:
    """The noise that rounding alone gives each column, if its values lie on a grid."""
    steps = (np.diff(np.unique(column)) for column in detections._scans.position.T)
    return np.array([np.quantile(own, 0.25) / 12**0.5 if len(own) > 8 else 0 for own in steps])
