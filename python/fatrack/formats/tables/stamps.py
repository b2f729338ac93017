"""Time stamps in seconds: from numbers, dates or a calendar's columns."""

from typing import Any

import numpy as np
import pandas as pd

from fatrack._arrays import RealArray, exceeds
from fatrack.formats.tables import numbers
from fatrack.formats.tables.dates import read_dates, stamp_seconds
from fatrack.formats.tables.headers import CALENDAR_ROLES
from fatrack.formats.tables.table import Table
from fatrack.timing.setback import DAY

# As seconds since 1970 this is the year 5138; as milliseconds, 1973.
_NOT_SECONDS = 1e11
_PACKED_DATES = (19700101000000, 22000101000000)
# Spreadsheets count days since 1900, and MATLAB since the year 0: these are about 1982 to 2064, and
# scans 26 s apart.
_SERIAL_DAYS = ((30000, 60000), (724000, 754000))
_FEW_DAYS = 3e-4


def has_stamps(table: Table) -> bool:
    return table.has("time") or table.has("date") or table.has(*CALENDAR_ROLES)


def read_stamps(table: Table) -> RealArray:
    role = "time" if table.has("time") else "date" if table.has("date") else "second"
    if role == "second":
        seconds = _from_calendar(table)
    elif (column := table.column(role)).dtype.kind in "Mm":
        seconds = stamp_seconds(column)
    elif numbers.is_numeric(column) or all(map(numbers.looks_numeric, _first_cell(column))):
        seconds = _from_numbers(table, role)
    else:
        seconds = read_dates(table, role)
    table.refuse_any(role, np.isnan(seconds), "every row needs a time")
    if role != "second" and table.has("millisecond") and (seconds % 1 == 0).all():
        seconds = seconds + _milliseconds(table)
    if role == "time" and table.has("date") and len(seconds) and seconds.max() < 2 * DAY:
        seconds = seconds + _midnights(table, seconds)
    return seconds


def _milliseconds(table: Table) -> RealArray | float:
    """What a column beside whole seconds adds, unless it is some other count of milliseconds."""
    if numbers.is_numeric(table.column("millisecond")):
        values = table.reals("millisecond")
        if ((values >= 0) & (values < 1000)).all():
            return values / 1000
    del table.taken["millisecond"]
    return 0


def _midnights(table: Table, times: RealArray) -> RealArray:
    column = table.column("date")
    if numbers.is_numeric(column):  # as in 20240305
        table.refuse_any("date", (column != column.iloc[0]).to_numpy(), "write dates as 2024-03-05")
        return np.zeros(len(column))
    seconds = stamp_seconds(column) if column.dtype.kind == "M" else read_dates(table, "date")
    table.refuse_any("date", np.isnan(seconds), "every row needs a date")
    # Dates that follow the clock already hold the time; all that they add is the start.
    if ((seconds - seconds[0]) % 1800 != 0).any():
        return np.full(len(seconds), (seconds - times)[np.argmin(times)])
    return seconds


def _first_cell(column: "pd.Series[Any]") -> list[str]:
    return [cell for cell in numbers.texts(column.iloc[:1000].dropna().iloc[:20]) if cell][:1]


def _from_numbers(table: Table, role: str) -> RealArray:
    if role == "date":
        table.refuse_missing("time", "--column time=NAME")
    column, count = table.column(role), table.per_base_unit(role)
    if (
        isinstance(column.dtype, np.dtype)
        and column.dtype.kind in "iu"
        and count > 1
        and column.abs().max() > 2**53
    ):
        whole, rest = np.divmod(column.to_numpy(), int(count))  # too long for a double
        return np.asarray(whole + rest / count)
    seconds = table.reals(role)
    if table.unit(role) is None and len(seconds):
        if _PACKED_DATES[0] < seconds.min() and seconds.max() < _PACKED_DATES[1]:
            return _from_packed_dates(table, role, seconds)
        _check_that_they_are_seconds(table, role, seconds)
    return seconds


def _from_packed_dates(table: Table, role: str, packed: RealArray) -> RealArray:
    digits = pd.Series(packed.astype(np.int64).astype(str), dtype=object)
    seconds = stamp_seconds(pd.to_datetime(digits, format="%Y%m%d%H%M%S", errors="coerce"))
    rule = "write it as 2024-03-05 12:00:00.5, or name its unit, as in --unit time=us"
    table.refuse_any(role, np.isnan(seconds) | (packed % 1 != 0), rule)
    table.taken[role] += " (as YYYYMMDDhhmmss)"
    return seconds


def _check_that_they_are_seconds(table: Table, role: str, values: RealArray) -> None:
    table.refuse_any(
        role,
        exceeds(values, _NOT_SECONDS),
        "that is too large for seconds. Name its unit, as in --unit time=ms",
    )
    if any(low < values[0] < high for low, high in _SERIAL_DAYS):
        steps = np.diff(np.unique(values))
        if len(steps) and np.median(steps) < _FEW_DAYS:
            rule = "that may be a date counted in days. Use --unit time=days, or --unit time=s"
            table.refuse(role, 0, rule)
    # As in NMEA's 120059, 120100: a step of just over 40 at each full minute. Smaller
    # numbers are more likely seconds with a pause.
    head = values[:100_000]
    if 10000 <= head[0] < 240000 and (head % 100 < 60).all():
        steps = np.diff(head)
        turns = np.diff(head // 100) == 1
        if turns.any() and (steps[turns] > 40).all() and (steps[turns] <= 41).all():
            rule = "that may be a time of day. Write it as 12:00:59, or use --unit time=s"
            table.refuse(role, int(np.argmax(turns)), rule)


def _from_calendar(table: Table) -> RealArray:
    parts = {role: table.reals(role) for role in CALENDAR_ROLES}
    for role, limit in zip(CALENDAR_ROLES, (2262, 13, 32, 24, 60, 61), strict=True):
        table.refuse_any(
            role, ~((parts[role] >= 0) & (parts[role] < limit)), f"it must be a {role}"
        )
    parts["year"] = parts["year"] + 2000 * (parts["year"] < 100)
    days = pd.to_datetime(
        pd.DataFrame({role: parts[role] for role in CALENDAR_ROLES[:3]}), errors="coerce"
    )
    table.refuse_any("day", days.isna().to_numpy(), "there is no such date")
    if table.has("millisecond"):
        parts["second"] = parts["second"] + table.reals("millisecond") / 1000
    return stamp_seconds(days) + 3600 * parts["hour"] + 60 * parts["minute"] + parts["second"]
