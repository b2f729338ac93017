"""A moving sensor's pose between the times at which it is given, and beyond them."""

from typing import TypeAlias

import numpy as np

from fatrack._arrays import RealArray

# A pose is carried on for this many of its intervals, so that one may be lost. Chosen.
_REACH = 2
_HEADING = 3

Fixes: TypeAlias = list[list[list[float]]]
"""For each of x, y, z and heading: its last three pairs of a time and a value."""


def _beyond(known: RealArray, values: RealArray, time: RealArray) -> tuple[RealArray, RealArray]:
    """The values at times past the last known one, and their rate; NaN where there is no telling.

    The last rate is kept if the one before it foretold the last value as well as no change did.
    A sensor that is only moved now and then thus stays where it was put.
    """
    if len(known) < 3 or not np.diff(known[-3:]).all():
        return np.full(len(time), np.nan), np.full(len(time), np.nan)
    older, newer = np.diff(values[-3:]) / np.diff(known[-3:])
    ahead = time - known[-1]
    is_within = np.abs(ahead) <= _REACH * abs(known[-1] - known[-2])
    rate = np.where(is_within & (abs(newer - older) <= abs(newer)), newer, np.nan)
    return values[-1] + rate * ahead, rate


def _filled(time: RealArray, given: RealArray, *, is_angle: bool) -> RealArray:
    is_given = ~np.isnan(given)
    if is_given.all() or not is_given.any():
        return given
    known, firsts = np.unique(time[is_given], return_index=True)
    values = np.unwrap(given[is_given][firsts]) if is_angle else given[is_given][firsts]
    filled = np.interp(time, known, values, np.nan, np.nan)
    for is_outside, way in ((time > known[-1], 1), (time < known[0], -1)):
        filled[is_outside] = _beyond(known[::way], values[::way], time[is_outside])[0]
    return np.where(is_given, given, filled)


def interpolated(time: RealArray, sensor: np.ndarray | None, given: RealArray) -> RealArray:
    """Each row's position (n, d) or heading (n,), from those of its sensor's rows that have one."""
    if not np.isnan(given).any():
        return given
    filled = given.reshape(len(given), -1).copy()
    for rows in [slice(None)] if sensor is None else (sensor == name for name in np.unique(sensor)):
        for column in filled.T:
            column[rows] = _filled(time[rows], column[rows], is_angle=given.ndim == 1)
    return filled.reshape(given.shape)


def extrapolated(
    fixes: Fixes, time: RealArray, given: RealArray
) -> tuple[RealArray, RealArray, Fixes]:
    """For rising times, and a row of x, y, z and heading at each: the rows with each NaN filled in
    from the past where it can be; the rates that this took; and the fixes for the next call."""
    filled, rates, newest = given.copy(), np.full_like(given, np.nan), []
    for part, old in enumerate(fixes or [[]] * given.shape[1]):
        is_given = ~np.isnan(given[:, part])
        new = np.column_stack([time, given[:, part]])[is_given]
        known, values = np.vstack([np.reshape(old, (-1, 2)), new]).T
        before = len(old) + np.cumsum(is_given)
        for count in np.unique(before[~is_given & (before >= 3)]):
            rows, last = ~is_given & (before == count), slice(count - 3, count)
            own = np.unwrap(values[last]) if part == _HEADING else values[last]
            filled[rows, part], rates[rows, part] = _beyond(known[last], own, time[rows])
        newest.append(np.column_stack([known, values])[-3:].tolist())
    return filled, rates, newest
