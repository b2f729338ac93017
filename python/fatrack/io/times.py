"""A table's times in seconds: from numbers, dates, a calendar's columns or a frame counter."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from fatrack._arrays import RealArray
from fatrack.errors import InputError
from fatrack.io import numbers
from fatrack.io.headers import CALENDAR_ROLES
from fatrack.io.table import Table

_DAY = 86400
# As seconds since 1970 this is the year 5138; as milliseconds, 1973.
_NOT_SECONDS = 1e11
# A spreadsheet counts days since 1900: these are 1982 and 2064, and scans 26 s apart.
_SERIAL_DAYS = (30000, 60000)
_FEW_DAYS = 3e-4
_ZONE = r"(?i)\d\s*(?:Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?)$"
_NUMERIC_DATE = r"^(\d{1,2})([-./])(\d{1,2})[-./](\d{4}|\d\d)(?!\d),?"


def has_times(table: Table) -> bool:
    return has_stamps(table) or (table.has("frame") and table.options.scan_period is not None)


def has_stamps(table: Table) -> bool:
    return table.has("time") or table.has("date") or table.has(*CALENDAR_ROLES)


def read_times(table: Table) -> RealArray:
    """A time for every row. Dates become seconds since 1970 UTC."""
    period = table.options.scan_period
    stamps = _stamps(table) if has_stamps(table) else None
    if not table.has("frame"):
        if stamps is None:
            table.refuse_missing(
                "time", "--column time=NAME, or --column frame=NAME with --scan-period"
            )
        return stamps
    if stamps is not None:
        return _one_time_a_frame(table, stamps)
    if period is None:
        raise InputError(
            "it counts frames but has no time; give the seconds a frame with --scan-period"
        )
    table.taken["frame"] = f"{table.headers[table.roles['frame'][0]]} (times {period:g} s)"
    return _count_frames(table, _frames(table), table.options.frame_order) * period


def _frames(table: Table) -> RealArray:
    frames = table.reals("frame")
    table.refuse_any("frame", frames != np.round(frames), "it must be a whole number")
    return frames


def _count_frames(table: Table, frames: RealArray, order: str | None) -> RealArray:
    steps = np.diff(frames, prepend=frames[:1])
    back = steps < 0
    if order == "restart":
        return np.asarray(frames[:1] + np.cumsum(np.where(back, 1, steps)))
    is_shuffled = back.sum() > max(np.count_nonzero(steps) / 4, 1)
    if order is None and not is_shuffled:
        rule = (
            "the counter runs back. Use --frame-order restart "
            "if it restarted, or --frame-order sort"
        )
        table.refuse_any("frame", back, rule)
    return frames


def _one_time_a_frame(table: Table, stamps: RealArray) -> RealArray:
    """A frame's rows may be stamped one by one, or many frames with the same whole second."""
    if not len(stamps):
        return stamps
    frames = _frames(table)
    order = np.argsort(stamps, kind="stable")
    stamps, frames = stamps[order], frames[order]
    starts = np.r_[True, frames[1:] != frames[:-1]]
    if len(np.unique(stamps[starts] + 1j * frames[starts])) < starts.sum():
        # A frame comes up twice under one stamp, so the rows are unsorted; nothing restarted.
        again = np.lexsort((frames, stamps))
        order, stamps, frames = order[again], stamps[again], frames[again]
        starts = np.r_[True, frames[1:] != frames[:-1]]
    if starts.sum() == 1 and not table.is_partial:
        del table.taken["frame"]  # a constant counts nothing
        return stamps[np.argsort(order)]
    shared = np.flatnonzero(starts[1:] & (stamps[1:] == stamps[:-1]))
    period = table.options.scan_period
    if not len(shared):
        times = stamps[starts][np.cumsum(starts) - 1]
    elif period is None:
        table.refuse(
            "frame",
            order[shared[0] + 1],
            "it has the same time as another frame. Give the seconds a frame with --scan-period",
        )
    else:
        counted = _count_frames(table, frames, table.options.frame_order or "restart")
        times = stamps[0] + (counted - counted[0]) * period
    return np.asarray(times[np.argsort(order)])


def _stamps(table: Table) -> RealArray:
    role = "time" if table.has("time") else "date" if table.has("date") else "second"
    if role == "second":
        seconds = _from_calendar(table)
    elif (column := table.column(role)).dtype.kind in "Mm":
        seconds = _seconds(column)
    elif numbers.is_numeric(column) or all(map(numbers.looks_numeric, _first_cell(column))):
        seconds = _from_numbers(table, role)
    else:
        seconds = _from_dates(table, role)
    table.refuse_any(role, np.isnan(seconds), "every row needs a time")
    if role == "time" and table.has("date") and len(seconds) and seconds.max() < 2 * _DAY:
        seconds = seconds + _midnights(table)
    return seconds


def _midnights(table: Table) -> RealArray:
    column = table.column("date")
    if numbers.is_numeric(column):  # as in 20240305
        table.refuse_any("date", (column != column.iloc[0]).to_numpy(), "write dates as 2024-03-05")
        return np.zeros(len(column))
    seconds = _seconds(column) if column.dtype.kind == "M" else _from_dates(table, "date")
    table.refuse_any("date", np.isnan(seconds), "every row needs a date")
    return seconds


def _first_cell(column: "pd.Series[Any]") -> list[str]:
    return [cell for cell in numbers.texts(column.dropna().iloc[:20]) if cell][:1]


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
    if table.unit(role) is None:
        table.refuse_any(
            role,
            np.abs(seconds) > _NOT_SECONDS,
            "that is too large for seconds. Name its unit, as in --unit time=ms",
        )
        if len(seconds) and _SERIAL_DAYS[0] < seconds[0] < _SERIAL_DAYS[1]:
            steps = np.diff(np.unique(seconds))
            if len(steps) and np.median(steps) < _FEW_DAYS:
                table.refuse(
                    role,
                    0,
                    "that may be a spreadsheet's date. Use --unit time=days, or --unit time=s",
                )
    return seconds


def _seconds(stamps: "pd.Series[Any]") -> RealArray:
    if stamps.dtype.kind == "M":
        stamps = pd.to_datetime(stamps, utc=True).dt.tz_localize(None)
    ticks = stamps.to_numpy()
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[np.datetime_data(ticks.dtype)[0]]
    whole, rest = np.divmod(ticks.view(np.int64), per_second)
    return np.where(stamps.isna(), np.nan, whole + rest / per_second)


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
    return _seconds(days) + 3600 * parts["hour"] + 60 * parts["minute"] + parts["second"]


def _from_dates(table: Table, role: str) -> RealArray:
    column = table.column(role).astype(object)
    # A scan's rows share a stamp, so there are far fewer to parse than rows.
    codes, distinct = pd.factorize(column)
    table.refuse_any(role, codes < 0, "every row needs a time")
    cells = pd.Series([str(cell).strip() for cell in distinct], dtype=object)

    def refuse_any(bad: "pd.Series[Any]", rule: str) -> None:
        table.refuse_any(role, bad.to_numpy(bool)[codes], rule)

    refuse_any(
        ~cells.str.contains(r"\d:\d\d|^\d{8}T\d|^\d+[-/]\d+[-/]\d+$|^\d+\.\d+\.\d+$"),
        "it must be a number, or a date and time like the others",
    )
    zoned = cells.str.contains(r":|T\d") & cells.str.contains(_ZONE)
    refuse_any(zoned != zoned.iloc[0], "give every time a zone, or none")
    cells = cells.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    # Some parsers read GMT+2 as two hours behind.
    cells = cells.str.replace(r"(?i)\s*(?:UTC|GMT)(?=[-+])", "", regex=True).str.replace(
        r"(?i)\s*(?:UTC|GMT)$", "Z", regex=True
    )
    is_minutes = cells.str.fullmatch(r"\d+:\d\d\.\d+").all()
    is_clock = cells.str.match(r"\d{1,2}:")
    refuse_any(is_clock != is_clock.iloc[0], "give every time a date, or none")
    if is_clock.iloc[0]:
        # A spreadsheet shows fractions of a second as minutes:seconds.
        cells = "1970-01-01 " + cells.str.replace(r"^(\d+:\d\d\.\d+)$", r"00:\1", regex=True)
    seconds = _parse_either_order(table, role, cells, codes)
    refuse_any(pd.Series(np.isnan(seconds)), "it cannot be read as a date and time")
    if is_clock.iloc[0] and not table.has("date"):  # past midnight, or past the hour
        period = 3600 if is_minutes else _DAY
        seconds = seconds + period * np.rint((np.unwrap(seconds, period=period) - seconds) / period)
    return np.asarray(seconds[codes])


def _parse(cells: "pd.Series[Any]") -> RealArray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seconds = _seconds(pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce"))
        others = np.isnan(seconds) & cells.str.contains(r"(?i)[a-z]{3}|\d\s*[ap]m").to_numpy(bool)
        if others.any():  # with a month's name, or AM and PM
            seconds[others] = _seconds(
                pd.to_datetime(cells[others], format="mixed", utc=True, errors="coerce")
            )
    return seconds


def _parse_either_order(
    table: Table, role: str, cells: "pd.Series[Any]", codes: np.ndarray
) -> RealArray:
    first = re.match(_NUMERIC_DATE, cells.iloc[0])
    if first is None:
        return _parse(cells)
    if len(first[4]) == 2 and first[2] == "-" and table.options.date_order is None:
        table.refuse(
            role,
            0,
            "the year may come first or last. Write it in full, or use --date-order dmy or mdy",
        )
    century = "20" if len(first[4]) == 2 else ""
    readings = {
        order: _parse(cells.str.replace(_NUMERIC_DATE, century + pattern, regex=True))
        for order, pattern in (("dmy", r"\4-\3-\1"), ("mdy", r"\4-\1-\3"))
    }
    order = table.options.date_order or ("dmy" if first[2] == "." else None)
    if order is None:
        order = min(readings, key=lambda name: np.isnan(readings[name]).sum())
        differ = np.abs(readings["dmy"] - readings["mdy"]) > 0
        if np.isfinite(readings["dmy"] + readings["mdy"]).all():
            table.refuse_any(
                role,
                differ[codes],
                "day or month may come first; use --date-order dmy or --date-order mdy",
            )
    return readings[order]
