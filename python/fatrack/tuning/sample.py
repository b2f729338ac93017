"""Bounded stretches of a recording, and what their detections' spacing suggests."""

from typing import Any

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data import attributes
from fatrack.data.detections import Detections

# These bound the work: the number of stretches, and the size of each.
_STRETCHES, _MOST_ROWS, _LEAST_SCANS, _MOST_SCANS = 3, 2000, 40, 800
# The tracker's own rule: see cpp/environment/scenery.cpp.
_SCENERY_SHARE = 0.2
_PER_ROW = ("feature", "sensor_position", "sensor_heading", "range_rate", *attributes.NAMES)


def rows_of(
    detections: Detections,
    rows: np.ndarray,
    columns: tuple[str, ...],
    scan_time: Any = None,
    places: np.ndarray | None = None,
) -> Detections:
    """As one sensor's, with these columns. `places` are other rows to take the columns from."""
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
    position = np.column_stack(
        [values[name][rows if places is None else places] for name in columns]
    )
    return Detections(detections.time[rows], position, scan_time=scan_time, columns=columns, **own)


def with_columns(detections: Detections, columns: tuple[str, ...]) -> Detections:
    return rows_of(detections, np.arange(len(detections)), columns, detections.scan_time)


def _stretch(detections: Detections, along: float) -> Detections:
    """Consecutive scans, this share of the way through the rows. Of a large scene, the middle."""
    time, stamps = detections.time, detections.scan_time
    first_row = int(along * max(len(time) - _MOST_ROWS, 0))
    first, last = np.searchsorted(stamps, time[first_row : first_row + _MOST_ROWS][[0, -1]])
    # Where each row has a stamp of its own, the rows set the limit.
    most = _MOST_SCANS if len(time) > 2 * len(stamps) else _MOST_ROWS
    count = int(np.clip(last + 1 - first, _LEAST_SCANS, most))
    first = max(first + int(along * (last + 1 - first - count)), 0)
    stamps = stamps[first : first + count]
    rows = np.arange(np.searchsorted(time, stamps[0]), np.searchsorted(time, stamps[-1], "right"))
    if len(rows) > 2 * _MOST_ROWS:
        place = detections._scans.position[rows, :2]
        outward = np.max(
            np.abs(place - np.median(place, axis=0)) / (place.std(axis=0) + 1e-300), axis=1
        )
        rows = rows[outward <= np.quantile(outward, 2 * _MOST_ROWS / len(rows))]
    return rows_of(detections, rows, detections.columns, stamps)


def sample(detections: Detections) -> list[Detections]:
    """One sensor's detections if they are few, and else stretches from its start to its end."""
    rows, scans = len(detections), len(detections.scan_time)
    if rows <= _STRETCHES * _MOST_ROWS and scans <= _STRETCHES * _MOST_ROWS:
        return [detections]
    stretches = (_stretch(detections, along) for along in np.linspace(0, 1, _STRETCHES))
    return [own for own in {float(own.scan_time[0]): own for own in stretches}.values() if len(own)]


def middle(detections: Detections) -> Detections:
    """As many rows as a sample has, of all the sensors."""
    spare = max(len(detections) - _STRETCHES * _MOST_ROWS, 0) // 2
    if not spare:
        return detections
    rows, (stamps, names) = slice(spare, -spare), detections._listed
    time = detections.time[rows]
    inside = (stamps >= time[0]) & (stamps <= time[-1])
    given = {name: getattr(detections, name) for name in (*_PER_ROW, "sensor", "noise")}
    return Detections(
        time,
        detections.position[rows],
        columns=detections.columns,
        scan_time=stamps[inside],
        scan_sensor=None if names is None else names[inside].tolist(),
        **{name: values[rows] for name, values in given.items() if values is not None},
    )


def without_repeats(detections: Detections) -> Detections:
    """Less the rows that exactly repeat a place of the scan before, or one that is scenery. By the
    likelihood, they would show a sensor without noise."""
    scans = detections._scans
    places = np.ascontiguousarray(scans.position[:, metres_per_unit(detections) > 0])
    keys = places.view(np.dtype((np.void, places.itemsize * places.shape[1]))).ravel()
    _, firsts, place = np.unique(keys, return_index=True, return_inverse=True)
    scan = np.repeat(np.arange(len(scans.time)), scans.counts)
    cell = place * (len(scans.time) + 1) + scan
    echoes = np.bincount(np.unique(cell) // (len(scans.time) + 1))
    lasts = np.zeros(len(firsts), np.int64)
    lasts[place] = scan
    spans = np.maximum(lasts - scan[firsts] + 1, min(_MOST_SCANS, len(scans.time)))
    rows = np.flatnonzero((echoes - 1 <= _SCENERY_SHARE * spans)[place] & ~np.isin(cell - 1, cell))
    if len(rows) == len(detections):
        return detections
    return rows_of(detections, rows, detections.columns, detections.scan_time)


def shuffled(detections: Detections) -> Detections:
    """The same places, each at a random time."""
    random, count = np.random.default_rng(0), len(detections)
    scans = detections._scans
    rows = np.sort(random.choice(scans.starts[:-1][scans.counts > 0], count))
    return rows_of(
        detections, rows, detections.columns, detections.scan_time, random.permutation(count)
    )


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
    """The noise that rounding alone gives each column whose values lie on a grid, and so repeat."""
    steps = (np.diff(np.unique(column)) for column in detections._scans.position.T)
    most = len(detections) / 2
    return np.array(
        [np.quantile(own, 0.25) / 12**0.5 if 8 < len(own) < most else 0 for own in steps]
    )
