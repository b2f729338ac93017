"""One I/Q series from a file."""

import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import MISSING, ComplexArray, RealArray, as_samples
from fatrack._files import PathLike, as_path, parsing, read_bytes
from fatrack._tables import build
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.kinds import kind_of, reading, refuse_logs
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.table import Table, read_table
from fatrack.formats.tables.times import has_times, read_times
from fatrack.spectral.spectrum import MAX_SAMPLES
from fatrack.timing.host import grid_behind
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
    """Read an I/Q series: a table, or a WAV. The keywords are `read_detections`'s.

    For example:

        samples, sample_rate, start = read_series("echo.csv")  # Hz, s
    """
    settings = build(ReadOptions, options, "read_series")
    if (kind := kind_of(as_path(path))) == "wav":
        return _read_wav(path, settings.scan_period)
    refuse_logs(path, kind, "one I/Q series")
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
            even = spread(samples, np.searchsorted(rows, filled), len(rows))
            series = Series(even, None if period is None else 1 / period, 0.0)
    if report is not None:
        report(table.report())
    return series


def _read_wav(path: PathLike, period: float | None) -> Series:
    """One real channel, or I on the left and Q on the right. Full scale is 1."""
    from scipy.io import wavfile

    data = read_bytes(path)
    with reading(path):
        with parsing("it", "WAV"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Chunk .* not understood")  # a recorder's own notes
            rate, values = wavfile.read(io.BytesIO(data))
        if values.shape[1:] not in ((), (2,)):
            raise InputError(f"it has {values.shape[1]} channels; it needs one, or I and then Q")
        if not 0 < len(values) <= MAX_SAMPLES or not rate:
            raise InputError(
                f"it has {len(values)} samples at {rate} Hz; it needs a rate, and from 1 to "
                f"{MAX_SAMPLES} samples"
            )
        parts = values.astype(np.float64)
        if values.dtype.kind in "iu":
            parts = parts / 2 ** (8 * values.itemsize - 1) - (values.dtype.kind == "u")
        samples = as_samples(parts if parts.ndim == 1 else parts.view(complex)[:, 0], "sample")
    return Series(samples, 1 / period if period else float(rate), 0.0)


def evenly_spaced(time: RealArray, samples: ComplexArray, period: float | None = None) -> Series:
    """Samples at rising times, with NaN for those that were skipped."""
    gaps = np.diff(time)
    step = period or (estimate_period(time[:2000].tolist()) if gaps.all() else None)
    counts = np.rint(gaps / (step or 1))
    if step is not None and not ((counts < 1) | is_irregular(gaps / step, counts)).any():
        places = np.r_[0, np.cumsum(counts)]
        step = period or float(np.polyfit(places, time - time[0], 1)[0])
    elif grid := grid_behind(time, period):
        places, step, jitter = grid
        warnings.warn(
            f"the time stamps are uneven, by up to {jitter:.2g} s. They are taken to be a host's, "
            f"for samples {step:.4g} s apart, of which {places[-1] + 1 - len(time)} were lost",
            TrackingWarning,
            stacklevel=4,
        )
    else:
        raise InputError(
            f"its {len(time)} time(s) fit no steady clock, which a spectrum needs; if the samples "
            "are evenly spaced, give --sample-rate, and for a table --column time=none"
        )
    return Series(spread(samples, places, places[-1] + 1), 1 / step, float(time[0]))


def spread(samples: ComplexArray, places: np.ndarray, count: float) -> ComplexArray:
    if count > MAX_SAMPLES:
        raise InputError(f"it spans {count:.0f} samples; the limit is {MAX_SAMPLES}")
    even = np.full(int(count), MISSING)
    even[places.astype(np.int64)] = samples
    return even


def _on_grid(table: Table, time: RealArray, samples: ComplexArray) -> Series:
    order, period = np.argsort(time, kind="stable"), table.options.scan_period
    is_repeat = np.diff(time[order]) == 0
    # A host's clock may be too coarse to part two samples. Rows with places are detections.
    if is_repeat.any() and table.roles.keys() & {"range", "x", "bearing", "latitude"}:
        table.refuse(
            next(role for role in ("time", "date", "second", "frame") if role in table.taken),
            order[np.argmax(is_repeat) + 1],
            "another sample has that time. A series has one sample "
            "at a time; for detections, use fatrack track",
        )
    if len(time) == 1:
        return Series(samples, None if period is None else 1 / period, float(time[0]))
    return evenly_spaced(time[order], samples[order], period)
