"""What goes into the tracker."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import (
    MISSING,
    ComplexArray,
    IntArray,
    RealArray,
    as_finite,
    as_samples,
    check_covariance,
    check_number,
)
from fatrack.errors import InputError
from fatrack.tracking.layout import state_names
from fatrack.tracking.models import MAX_MEASUREMENT

if TYPE_CHECKING:
    import pandas as pd

MAX_DETECTIONS = 100_000


class Scans(NamedTuple):
    """Scan k holds the rows from starts[k] to starts[k + 1]."""

    time: RealArray
    starts: IntArray
    position: RealArray
    feature: ComplexArray

    def part(self, begin: int, end: int) -> "Scans":
        return Scans(
            self.time[begin:end], self.starts[begin : end + 1], self.position, self.feature
        )


def checked_rows(position: ArrayLike, feature: ArrayLike | None) -> tuple[RealArray, ComplexArray]:
    """Copies: positions as a table with a row for each detection, and a feature or NaN for each."""
    table = as_finite(position, "position")
    if table.ndim not in (1, 2) or (
        table.ndim == 2 and len(table) and not 1 <= table.shape[1] <= MAX_MEASUREMENT
    ):
        raise InputError(
            f"position has shape {table.shape}; it must be (n,) or (n, d), "
            f"with a row for each detection and d at most {MAX_MEASUREMENT}"
        )
    samples = np.full(len(table), MISSING) if feature is None else as_samples(feature, "feature")
    if samples.shape != (len(table),):
        raise InputError(
            f"feature has shape {samples.shape}; it needs one value for each of the "
            f"{len(table)} positions"
        )
    return np.array(table if table.ndim == 2 else table[:, None], order="C"), samples.copy()


def check_scan_size(count: int, time: float) -> None:
    if count > MAX_DETECTIONS:
        raise InputError(
            f"the scan at time {time} has {count} detections; the limit is {MAX_DETECTIONS}"
        )


class Detections:
    """One row for each detection; rows with the same time are one scan.

    `time` has shape (n,) and must not run backwards. `position` is (n,) or (n, d). `feature` is
    (n,) complex, with NaN for a detection that has none, or None. `scan_time` may list further
    scans that saw nothing; otherwise they are inferred from the scan period. `columns` names the
    position's columns, and `label` holds any text of yours for each row.
    """

    def __init__(
        self,
        time: ArrayLike,
        position: ArrayLike,
        feature: ArrayLike | None = None,
        *,
        scan_time: ArrayLike | None = None,
        columns: tuple[str, ...] | None = None,
        label: Sequence[str] | None = None,
    ) -> None:
        times = as_finite(time, "time").copy()
        table, samples = checked_rows(position, feature)
        if times.shape != (len(table),):
            raise InputError(
                f"time has shape {times.shape}; it needs one value for each of the "
                f"{len(table)} positions"
            )
        if len(backwards := np.flatnonzero(times[1:] < times[:-1])):
            row = backwards[0] + 1
            raise InputError(
                f"time[{row}] is {times[row]}, before time[{row - 1}] = {times[row - 1]}; "
                "time must not run backwards"
            )
        listed = np.empty(0) if scan_time is None else as_finite(scan_time, "scan_time").ravel()
        stamps = np.unique(np.concatenate([times[:1], times[1:][times[1:] > times[:-1]], listed]))
        starts = np.append(np.searchsorted(times, stamps), len(times)).astype(np.int64)
        if len(stamps):
            fullest = int(np.argmax(np.diff(starts)))
            check_scan_size(int(starts[fullest + 1] - starts[fullest]), stamps[fullest])
        width = table.shape[1]
        if columns is not None and len(columns) != width:
            raise InputError(f"columns has {len(columns)} names; position has {width} columns")
        if label is not None and len(label) != len(table):
            raise InputError(f"label has {len(label)} entries; position has {len(table)} rows")
        self.label = label
        for array in (times, table, samples, stamps):
            array.setflags(write=False)
        self._scans = Scans(stamps, starts, table, samples)
        self.time: RealArray = times
        self.position: RealArray = table[:, 0] if np.ndim(position) == 1 else table
        self.feature: ComplexArray | None = None if feature is None else samples
        self.scan_time: RealArray = stamps
        self.columns = tuple(
            columns or (state_names(width, 1) if width <= 3 else (f"z{k}" for k in range(width)))
        )

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        features = "no features" if self.feature is None else "with features"
        return (
            f"Detections({len(self)} in {len(self.scan_time)} scans, "
            f"{'/'.join(self.columns)}, {features})"
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """Columns time, the position's, and i and q if there are features."""
        import pandas as pd

        table = {"time": self.time, **dict(zip(self.columns, self._scans.position.T, strict=True))}
        if self.feature is not None:
            table |= {"i": self.feature.real, "q": self.feature.imag}
        return pd.DataFrame(table)


class InitialTracks:
    """Known targets at `time`: `mean` is (M, n), `covariance` (M, n, n) or one (n, n) for all."""

    def __init__(self, time: float, mean: ArrayLike, covariance: ArrayLike) -> None:
        self.time = check_number(time, "the initial time")
        self.mean: RealArray = as_finite(mean, "mean").copy()
        if self.mean.ndim != 2 or not self.mean.shape[1]:
            raise InputError(
                f"mean has shape {self.mean.shape}; it must be (M, n), a row for each target"
            )
        count, size = self.mean.shape
        matrices = as_finite(covariance, "covariance")
        if matrices.shape not in ((count, size, size), (size, size)):
            raise InputError(
                f"covariance has shape {matrices.shape}; it must be {(count, size, size)}"
            )
        self.covariance: RealArray = np.empty((count, size, size))
        if matrices.ndim == 2:
            self.covariance[:] = check_covariance(matrices, "covariance")
        else:
            for index, matrix in enumerate(matrices):
                self.covariance[index] = check_covariance(matrix, f"covariance[{index}]")
        self.mean.setflags(write=False)
        self.covariance.setflags(write=False)

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        return f"InitialTracks({len(self)} at time {self.time:g})"
