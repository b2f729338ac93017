"""One I/Q series from a file."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import MISSING, ComplexArray, RealArray
from fatrack._files import PathLike
from fatrack._tables import build
from fatrack.errors import InputError
from fatrack.io.tables.options import ReadOptions
from fatrack.io.tables.table import Table, read_table
from fatrack.io.tables.times import has_times, read_times
from fatrack.spectral.spectrum import MAX_SAMPLES
from fatrack.tracking.period import estimate_period, is_irregular


class Series(NamedTuple):
    samples: ComplexArray
    """Evenly spaced, with NaN where the file has an empty cell or no row."""
    sample_rate: float | None
    """None if the file has no times."""
    start: float


def read_series(
    path: PathLike, *, report: Callable[[str], object] | None = None, **options: Any
) -> Series:
    """Read an I/Q series. The keywords are `read_detections`'s."""
    with read_table(path, build(ReadOptions, options, "read_series")) as table:
        samples = table.features()
        if samples is None:
            table.refuse_missing("samples", "--column i=NAME --column q=NAME, or --column iq=NAME")
        if not len(samples):
            raise InputError("it has no samples")
        period = table.options.scan_period
        if has_times(table):
            series = _on_grid(table, read_times(table), samples)
        else:
            # With no times, a blank row is all that marks a missing sample.
            filled = table.frame.index.to_numpy()
            rows = np.union1d(table.sample_rows(), filled)
            spread = _spread(samples, np.searchsorted(rows, filled), len(rows))
            series = Series(spread, None if period is None else 1 / period, 0.0)
    if report is not None:
        report(table.report())
    return series


def _spread(samples: ComplexArray, places: np.ndarray, count: float) -> ComplexArray:
    if count > MAX_SAMPLES:
        raise InputError(f"it spans {count:.0f} samples; the limit is {MAX_SAMPLES}")
    spread = np.full(int(count), MISSING)
    spread[places.astype(np.int64)] = samples
    return spread


def _on_grid(table: Table, time: RealArray, samples: ComplexArray) -> Series:
    role = next(role for role in ("time", "date", "second", "frame") if role in table.taken)
    order = np.argsort(time, kind="stable")
    time, gaps = time[order], np.diff(time[order])

    def refuse_gaps(bad: np.ndarray, rule: str) -> None:
        if bad.any():
            table.refuse(role, order[np.argmax(bad) + 1], rule)

    refuse_gaps(
        gaps == 0,
        "another sample has that time. A series has one sample "
        "at a time; for detections, use fatrack track",
    )
    period = table.options.scan_period or estimate_period(time[:2000].tolist())
    if not len(gaps):
        return Series(samples, None if period is None else 1 / period, float(time[0]))
    if period is None:
        raise InputError(
            "its times are not evenly spaced, which a spectrum "
            "needs; if they should be, give --sample-rate"
        )
    counts = np.rint(gaps / period)
    refuse_gaps(
        (counts < 1) | is_irregular(gaps / period, counts),
        f"it is off the grid of one sample every {period:g} s",
    )
    places = np.r_[0, np.cumsum(counts)]
    spread = _spread(samples[order], places, places[-1] + 1)
    if table.options.scan_period is None:
        period = float(np.polyfit(places, time - time[0], 1)[0])
    return Series(spread, 1 / period, float(time[0]))
