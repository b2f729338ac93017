"""One I/Q series from a file."""

import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import MISSING, ComplexArray, RealArray, as_samples
from fatrack._files import PathLike, as_path, parsing, read_bytes
from fatrack._tables import build
from fatrack.errors import InputError
from fatrack.formats.kinds import kind_of, reading
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.table import Table, read_table
from fatrack.formats.tables.times import has_times, read_times
from fatrack.spectral.spectrum import MAX_SAMPLES
from fatrack.timing.period import estimate_period, is_irregular


class Series(NamedTuple):
    samples: ComplexArray
    """Evenly spaced, with NaN where the file has an empty cell or no row."""
    sample_rate: float | None
    """None if the file has no times."""
    start: float


def read_series(
    path: PathLike, *, report: Callable[[str], object] | None = None, **options: Any
) -> Series:
    """Read an I/Q series: a table, or a stereo WAV. The keywords are `read_detections`'s.

    For example:

        samples, sample_rate, start = read_series("echo.csv")  # Hz, s
    """
    settings = build(ReadOptions, options, "read_series")
    if kind_of(as_path(path)) == "wav":
        return _read_wav(path, settings.scan_period)
    with read_table(path, settings) as table:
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


def _read_wav(path: PathLike, period: float | None) -> Series:
    """I is on the left and Q on the right. Whole numbers are scaled to a full scale of 1."""
    from scipy.io import wavfile

    data = read_bytes(path)
    with reading(path):
        with parsing("it", "WAV"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Chunk .* not understood")  # a recorder's own notes
            rate, values = wavfile.read(io.BytesIO(data))
        if values.shape[1:] != (2,):
            channels = values.shape[1] if values.ndim == 2 else 1
            raise InputError(f"it has {channels} channel(s); it needs two, I and then Q")
        if not 0 < len(values) <= MAX_SAMPLES or not rate:
            raise InputError(
                f"it has {len(values)} samples at {rate} Hz; it needs a rate, and from 1 to "
                f"{MAX_SAMPLES} samples"
            )
        parts = values.astype(np.float64)
        if values.dtype.kind in "iu":
            parts = parts / 2 ** (8 * values.itemsize - 1) - (values.dtype.kind == "u")
        samples = as_samples(parts.view(complex)[:, 0], "sample")
    return Series(samples, 1 / period if period else float(rate), 0.0)


def evenly_spaced(time: RealArray, samples: ComplexArray) -> Series:
    """Samples at rising times, with NaN for those that were skipped."""
    period = estimate_period(time[:2000].tolist())
    if period is None:
        raise InputError(f"its {len(time)} scan(s) are not evenly spaced, which a spectrum needs")
    places = np.r_[0, np.cumsum(np.maximum(np.rint(np.diff(time) / period), 1))]
    rate = 1 / float(np.polyfit(places, time - time[0], 1)[0])
    return Series(_spread(samples, places, places[-1] + 1), rate, float(time[0]))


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
