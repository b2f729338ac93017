"""A table's stamps, mended where its clock was set back."""

import copy
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from fatrack._arrays import IntArray, RealArray
from fatrack.errors import InputError
from fatrack.formats.tables.table import Table
from fatrack.timing.setback import Clues, setbacks

_PLACES = ("x", "y", "z", "range", "bearing", "latitude", "longitude")


def _places(table: Table, rows: IntArray | slice) -> RealArray | None:
    columns = []
    for role in filter(table.has, _PLACES):
        with suppress(InputError):
            columns.append(np.nan_to_num(table.reals(role)[rows]))
    return np.column_stack(columns) if columns else None


def _codes(table: Table, *roles: str) -> IntArray | None:
    """The same for rows that agree in those of the roles that the table has."""
    columns = [table.frame.iloc[:, table.roles[role][0]] for role in filter(table.has, roles)]
    if not columns:
        return None
    return pd.factorize(pd.MultiIndex.from_arrays([column.astype(str) for column in columns]))[0]


def _counter(table: Table, rows: IntArray | slice) -> RealArray | None:
    with suppress(InputError):
        return table.reals("frame")[rows]
    return None


def running_on(table: Table, stamps: RealArray) -> RealArray:
    """First as one clock, which is a host's, and then as each sensor's own.

    A stream's block is too short to judge, so its scans are mended as they pass.
    """
    if table.is_partial or not (stamps[1:] < stamps[:-1]).any():
        return stamps
    aside = copy.copy(table)  # what is read only as a clue does not count as taken
    aside.taken, aside.default_angle_unit = {}, "rad"
    stamps, owners = stamps.copy(), partial(_codes, aside, "sensor", "target", "label")
    clues = Clues(
        partial(_places, aside, slice(None)), owners, partial(_counter, aside, slice(None))
    )
    added, remark = setbacks(stamps, clues, table.options.frame_order)
    stamps += 0 if added is None else added
    if remark:
        table.warn(remark)
    sensors = _codes(aside, "sensor")
    if remark or sensors is None or not sensors.any():
        return stamps
    for rows in np.split(np.argsort(sensors, kind="stable"), np.cumsum(np.bincount(sensors))[:-1]):
        clues = Clues(partial(_places, aside, rows), counter=partial(_counter, aside, rows))
        added, remark = setbacks(stamps[rows], clues, table.options.frame_order)
        if added is not None:
            stamps[rows] += added
            table.warn(f"for the sensor {aside.labels('sensor')[rows[0]]!r} alone, {remark}")
    return stamps
