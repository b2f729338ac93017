"""A log's scans of points as a table, so that roles, flags and clocks work as in any other."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fatrack._arrays import IntArray, RealArray
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.table import Table

TIME = "time [s]"
_POSITION = ("x", "y", "z", "range", "bearing [rad]", "elevation [rad]")
_HEIGHTS = ("z", "elevation [rad]")


def as_rows(
    time: RealArray, counts: IntArray, points: Mapping[str, NDArray[Any]]
) -> dict[str, Any]:
    """A scan with no point keeps a row, with its time alone. So does a point with no place."""
    is_lost = ~np.isfinite(sum(points[name] for name in _POSITION if name in points))
    empty = (np.cumsum(counts) - counts)[counts == 0]
    rows = {TIME: np.repeat(time, np.maximum(counts, 1))}
    for name, values in points.items():
        values = np.where(is_lost, np.nan, values) if np.any(is_lost) else values
        rows[name] = np.insert(values, empty, np.nan) if len(empty) else values
    return rows


def joined(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """It empties the parts as it goes, so that the rows are never held twice."""
    sizes = [len(part[TIME]) for part in parts]
    return {
        name: np.concatenate(
            [
                part.pop(name) if name in part else np.full(size, np.nan)
                for part, size in zip(parts, sizes, strict=True)
            ]
        )
        for name in dict.fromkeys([name for part in parts for name in part])
    }


def unmeasured(rows: Mapping[str, Any]) -> set[str]:
    """A radar with one row of antennas still writes a height, of 0."""
    return {
        name
        for name, values in rows.items()
        if (name in _HEIGHTS and not (np.abs(values) > 0).any())
        or (name == "snr_db" and np.isnan(values).all())
    }


def point_table(
    rows: Mapping[str, Any], options: ReadOptions, source: str, without: set[str] | None = None
) -> Table:
    """Unless given, `without` is what the rows show to be unmeasured."""
    without = unmeasured(rows) if without is None else without
    frame = pd.DataFrame({name: rows[name] for name in rows if name not in without}, copy=False)
    table = Table(frame, list(frame.columns), options, row_word="point", decimal=".")
    table.source = source
    return table
