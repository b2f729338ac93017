"""What goes into the tracker."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import (
    LARGEST,
    MISSING,
    ComplexArray,
    RealArray,
    as_finite,
    as_samples,
    check_covariance,
    check_number,
    per_row,
    to_keep,
    with_gaps,
)
from fatrack.data import attributes
from fatrack.data.motion import state_names
from fatrack.data.scans import Scans, check_scan_size
from fatrack.data.sensors import MAX_MEASUREMENT
from fatrack.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def checked_noise(noise: ArrayLike, shape: tuple[int, ...]) -> RealArray:
    table = per_row(noise, "noise", shape[0], shape[1:])
    if ((table < 1 / LARGEST) & (table != 0)).any():
        raise InputError(f"noise holds {np.nanmin(table)}; a standard deviation must be positive")
    return table


def checked_rows(
    position: ArrayLike, feature: ArrayLike | None, *, has_gaps: bool = False
) -> tuple[RealArray, ComplexArray | None]:
    """Copies: positions as a table with a row for each detection, and any feature for each."""
    table = (with_gaps if has_gaps else as_finite)(position, "position")
    if table.ndim not in (1, 2) or (
        table.ndim == 2 and len(table) and not 1 <= table.shape[1] <= MAX_MEASUREMENT + has_gaps
    ):
        raise InputError(
            f"position has shape {table.shape}; it must be (n,) or (n, d), "
            f"with a row for each detection and d at most {MAX_MEASUREMENT}"
        )
    samples = None if feature is None else as_samples(feature, "feature").copy()
    if samples is not None and samples.shape != (len(table),):
        raise InputError(
            f"feature has shape {samples.shape}; it needs one value for each of the "
            f"{len(table)} positions"
        )
    return to_keep(table if table.ndim == 2 else table[:, None], position), samples


def or_missing(samples: ComplexArray | None, count: int) -> ComplexArray:
    return np.full(count, MISSING) if samples is None else samples


class Detections:
    """One row for each detection; rows with the same time are one scan.

    `time` has shape (n,) and must not run backwards. `position` is (n,) or (n, d). `feature` is
    (n,) complex, with NaN for a detection that has none, or None. `scan_time` may list further
    scans that saw nothing; otherwise they are inferred from the scan period. `columns` names the
    position's columns, and `label` holds any text of yours for each row.

    With several sensors, `sensor` names each row's, and `scan_sensor` that of each `scan_time`. A
    column that a row's sensor does not measure is NaN. A moving sensor gives its `sensor_position`
    (n, 2 or 3) and `sensor_heading`. `noise` (n, d) holds a row's own standard deviations, or NaN.
    `range_rate` is there for a sensor that asks for it. `snr_db`, a row's strength, and
    `category`, its class as text, are evidence of whose it is; `label` is not.
    `origin` is the latitude, longitude (degrees) and altitude of a frame whose x is east.

        Detections([0.0, 0.5], [[10, 2], [11, 2]], [1 + 0j, 1j])
    """

    snr_db: RealArray | None = None
    category: np.ndarray | None = None

    def __init__(
        self,
        time: ArrayLike,
        position: ArrayLike,
        feature: ArrayLike | None = None,
        *,
        scan_time: ArrayLike | None = None,
        columns: tuple[str, ...] | None = None,
        label: Sequence[str] | None = None,
        sensor: Sequence[str] | None = None,
        scan_sensor: Sequence[str] | None = None,
        sensor_position: ArrayLike | None = None,
        sensor_heading: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        range_rate: ArrayLike | None = None,
        snr_db: ArrayLike | None = None,
        origin: Sequence[float] | None = None,
        category: ArrayLike | None = None,
    ) -> None:
        times = to_keep(as_finite(time, "time"), time)
        table, samples = checked_rows(position, feature, has_gaps=sensor is not None)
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
        firsts = np.flatnonzero(np.r_[True, times[1:] > times[:-1]][: len(times)])
        stamps = np.unique(np.concatenate([times[firsts], listed]))
        places = np.append(np.searchsorted(times[firsts], stamps), len(firsts))
        starts = np.append(firsts, len(times))[places].astype(np.int64)
        if len(stamps):
            fullest = int(np.argmax(np.diff(starts)))
            check_scan_size(int(starts[fullest + 1] - starts[fullest]), stamps[fullest])
        width = table.shape[1]
        if columns is not None and len(columns) != width:
            raise InputError(f"columns has {len(columns)} names; position has {width} columns")
        if label is not None and len(label) != len(table):
            raise InputError(f"label has {len(label)} entries; position has {len(table)} rows")
        self.label = label
        count = len(table)
        self.sensor = None if sensor is None else _names(sensor, "sensor", count)
        self._listed = (
            listed.copy(),
            None if scan_sensor is None else _names(scan_sensor, "scan_sensor", len(listed)),
        )
        self.sensor_position = (
            None
            if sensor_position is None
            else per_row(sensor_position, "sensor_position", count, (1, 2, 3))
        )
        self.sensor_heading = (
            None if sensor_heading is None else per_row(sensor_heading, "sensor_heading", count)
        )
        self.noise = None if noise is None else checked_noise(noise, table.shape)
        self.range_rate = None if range_rate is None else per_row(range_rate, "range_rate", count)
        given = {"snr_db": snr_db, "category": category}
        for each in attributes.ATTRIBUTES:
            if (values := given[each.name]) is not None:
                setattr(self, each.name, each.checked(values, count))
        self.origin = None if origin is None else checked_origin(origin)
        for array in (times, table, samples, stamps):
            if array is not None:
                array.setflags(write=False)
        self._grouped = stamps, starts, table, samples
        self.time: RealArray = times
        self.position: RealArray = table[:, 0] if np.ndim(position) == 1 else table
        self.feature: ComplexArray | None = samples
        self.scan_time: RealArray = stamps
        self._is_named = columns is not None
        self.columns = tuple(
            columns or (state_names(width, 1) if width <= 3 else (f"z{k}" for k in range(width)))
        )

    @cached_property
    def _scans(self) -> Scans:
        """On first use, since a NaN for each missing feature adds a third to a cloud's memory."""
        stamps, starts, table, samples = self._grouped
        return Scans(stamps, starts, table, or_missing(samples, len(table)))

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        features = "no features" if self.feature is None else "with features"
        return (
            f"Detections({len(self)} in {len(self.scan_time)} scans, "
            f"{'/'.join(self.columns)}, {features})"
        )

    def _column_values(self) -> dict[str, RealArray]:
        rate = {} if self.range_rate is None else {"range_rate": self.range_rate}
        return rate | dict(zip(self.columns, self._scans.position.T, strict=True))

    def _attributes(self) -> tuple[RealArray | None, dict[float, str]]:
        return attributes.encode(
            {name: getattr(self, name) for name in attributes.NAMES}, len(self)
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """Columns time, the position's, i and q if there are features, and whatever else it has."""
        import pandas as pd

        table: dict[str, Any] = {
            "time": self.time,
            **dict(zip(self.columns, self._scans.position.T, strict=True)),
        }
        if self.feature is not None:
            table |= {"i": self.feature.real, "q": self.feature.imag}
        for name in ("range_rate", "sensor", "sensor_heading", *attributes.NAMES):
            if (values := getattr(self, name)) is not None:
                table.setdefault(name, values)
        if self.sensor_position is not None:
            table |= zip(("sensor_x", "sensor_y", "sensor_z"), self.sensor_position.T, strict=False)
        if self.noise is not None:
            table |= zip((f"{name}_std" for name in self.columns), self.noise.T, strict=True)
        return pd.DataFrame(table)


def _names(names: Sequence[str], name: str, count: int) -> np.ndarray:
    array = np.asarray(names, object)
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} has shape {array.shape}; it needs {count} names")
    return np.broadcast_to(array, count).astype(str)


def checked_origin(origin: Sequence[float]) -> tuple[float, ...]:
    values = as_finite(origin, "origin")
    if values.shape not in ((2,), (3,)) or abs(values[0]) > 90:
        raise InputError(
            f"origin is {origin}; give latitude and longitude in degrees, then any altitude"
        )
    return (*values.tolist(), 0.0)[:3]


class InitialTracks:
    """Known targets at `time`: `mean` is (M, n), `covariance` (M, n, n) or one (n, n) for all.

    In seconds, metres and m/s. Exactly these targets are tracked.

        InitialTracks(0.0, [[100.0, 2.0]], [[25, 0], [0, 1]])
    """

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


def concatenate(parts: Sequence[Detections]) -> Detections:
    """Tables with the same columns, as one in order of time."""
    time = np.concatenate([part.time for part in parts])
    texts = ("label", *attributes.TEXTS)
    order, own = np.argsort(time, kind="stable"), {}
    names = (
        "position",
        "feature",
        "label",
        "sensor",
        "sensor_position",
        "sensor_heading",
        "noise",
        "range_rate",
        *attributes.NAMES,
    )
    for name in names:
        if given := [value for part in parts if (value := getattr(part, name)) is not None]:
            blank = np.empty((1, *np.shape(given[0])[1:])) * np.nan
            columns = [
                np.repeat(blank, len(part), 0)
                if getattr(part, name) is None
                else getattr(part, name)
                for part in parts
            ]
            own[name] = np.concatenate(
                [np.asarray(column, object if name in texts else None) for column in columns]
            )[order]
    listed = [part._listed[1] for part in parts]
    return Detections(
        time[order],
        **own,  # type: ignore[arg-type]
        scan_time=np.concatenate([part._listed[0] for part in parts]),
        scan_sensor=[name for names in listed if names is not None for name in names]
        if "sensor" in own
        else None,
        columns=parts[0].columns,
        origin=parts[-1].origin,
    )
