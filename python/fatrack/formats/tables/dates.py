"""Dates and times of day, written as text, in seconds since 1970."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fatrack._arrays import BoolArray, IntArray, RealArray
from fatrack.formats.tables.table import Table
from fatrack.formats.tables.text import shape_of
from fatrack.timing.setback import DAY

_ZONE = r"(?i)\d\s*(?:Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?)$"
_NUMERIC_DATE = r"^(\d{1,2})([-./])(\d{1,2})[-./](\d{4}|\d\d)(?!\d),?"
# As pandas and MATLAB write them.
_DURATION = r"^-?\d+ days? \+?\d+:|^-?[\d.]+ (?:ms|s|sec|min|hr)$"
_MONTH = r"(?i)(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_OTHER_WORDS = (
    r"(?i)(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]*day|s|rs?)?|[ap]m?|m|t|z|utc|gmt"
    r"|st|nd|rd|th|at|of"
)
_CLOCK = r"(?i)\d+:\d\d[\d:.]*(?:\s*[ap]m)?(?:\s*[-+]\d\d:?(?:\d\d)?(?!\d))?"


class _Cells:
    """Cells in groups of one shape: alike but for their digits. A column has few shapes, so a
    pattern need only be tried on one cell of each."""

    def __init__(self, cells: list[str]) -> None:
        self.cells = np.array(cells, dtype=object)
        if shape_of("\n".join(cells)) == b"\n".join([shape_of(cells[0])] * len(cells)):
            self._codes = np.zeros(len(cells), np.intp)
        else:
            self._codes = pd.factorize(np.array(list(map(shape_of, cells)), dtype=object))[0]
        self._firsts = np.flatnonzero(np.diff(np.maximum.accumulate(self._codes), prepend=-1))

    def match(self, pattern: str) -> BoolArray:
        """The pattern must treat all digits alike."""
        return self.satisfy(lambda cell: re.search(pattern, cell) is not None)

    def satisfy(self, test: Callable[[str], bool]) -> BoolArray:
        return np.array(list(map(test, self.cells[self._firsts])))[self._codes]

    def replace(self, pattern: str, replacement: str) -> "_Cells":
        found = self.match(pattern)
        if not found.any():
            return self
        cells, expression = self.cells.copy(), re.compile(pattern)
        cells[found] = [expression.sub(replacement, cell) for cell in cells[found]]
        return _Cells(cells.tolist())


def stamp_seconds(stamps: "pd.Series[Any]") -> RealArray:
    if stamps.dtype.kind == "M":
        stamps = pd.to_datetime(stamps, utc=True).dt.tz_localize(None)
    ticks = stamps.to_numpy()
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[np.datetime_data(ticks.dtype)[0]]
    whole, rest = np.divmod(ticks.view(np.int64), per_second)
    return np.where(stamps.isna(), np.nan, whole + rest / per_second)


def _runs(column: "pd.Series[Any]") -> tuple[IntArray, np.ndarray]:
    """Each row's place among far fewer cells: a scan's rows share a stamp, and stand together."""
    cells = column.to_numpy(object)
    try:
        is_new = np.r_[True, cells[1:] != cells[:-1]]
    except TypeError:  # pd.NA is neither equal nor unequal
        is_new = np.ones(len(cells), bool)
    if is_new.mean() > 0.9:  # they may be shuffled
        return pd.factorize(cells, use_na_sentinel=False)
    return np.cumsum(is_new) - 1, cells[is_new]


def _has_unknown_word(cell: str) -> bool:
    words = re.findall(r"[^\W\d_]+", cell)
    return not all(re.fullmatch(_MONTH, word) or re.fullmatch(_OTHER_WORDS, word) for word in words)


def _lacks_part_of_date(cell: str) -> bool:
    date = re.sub(_CLOCK, " ", cell)
    parts = len(re.findall(r"\d+", date)) + len(re.findall(_MONTH, date))
    return parts < 3 and not re.match(r"\d{8}", date)


def read_dates(table: Table, role: str) -> RealArray:
    codes, firsts = _runs(table.column(role))
    cells = _Cells(list(map(str.strip, map(str, firsts.tolist()))))

    def refuse_any(bad: BoolArray, rule: str) -> None:
        if bad.any():
            table.refuse_any(role, bad[codes], rule)

    refuse_any(pd.isna(firsts), "every row needs a time")
    if cells.match(_DURATION).all():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            durations = pd.to_timedelta(pd.Series(cells.cells, dtype=object), errors="coerce")
        refuse_any(durations.isna().to_numpy(), "it cannot be read as a duration")
        return np.asarray(stamp_seconds(durations)[codes])
    refuse_any(
        ~cells.match(r"\d:\d\d|^\d{8}T\d|^\d+[-/]\d+[-/]\d+$|^\d+\.\d+\.\d+$"),
        "it must be a number, or a date and time like the others",
    )
    # JavaScript repeats the offset by name.
    cells = cells.replace(r"(?<=[-+]\d{4}) \([^\d()]+\)$", "")
    # Left to itself, pandas drops a zone's name, or takes it for the machine's own.
    refuse_any(
        cells.satisfy(_has_unknown_word),
        "it holds a word that is no English month or weekday. "
        "Write a zone as Z or as an offset, such as +01:00",
    )
    zoned = cells.match(r":|T\d") & cells.match(_ZONE)
    refuse_any(zoned != zoned[0], "give every time a zone, or none")
    cells = cells.replace(r"(?<=:\d\d),(?=\d)|(?<=:\d\d:\d\d):(?=\d{3}$)", ".")
    # Some parsers read GMT+2 as two hours behind.
    cells = cells.replace(r"(?i)\s*(?:UTC|GMT)(?=[-+])", "").replace(r"(?i)\s*(?:UTC|GMT)$", "Z")
    is_minutes = cells.match(r"^\d+:\d\d\.\d+$").all()
    is_clock = cells.match(r"^\d{1,2}:")
    refuse_any(is_clock != is_clock[0], "give every time a date, or none")
    if is_clock[0]:
        # A spreadsheet shows fractions of a second as minutes:seconds.
        cells = cells.replace(r"^(?=\d+:\d\d\.\d+$)", "00:").replace("^", "1970-01-01 ")
    refuse_any(cells.satisfy(_lacks_part_of_date), "a date needs its year, month and day")
    seconds = _parse_either_order(table, role, cells, codes)
    refuse_any(np.isnan(seconds), "it cannot be read as a date and time")
    if is_clock[0] and not table.has("date"):  # past midnight, or past the hour
        period = 3600 if is_minutes else DAY
        # A leap forward is a pause, unless only an unsorted row from before midnight explains it.
        steps = np.diff(seconds, prepend=seconds[0]) / period
        seconds = seconds + period * (np.cumsum(steps < -0.5) - np.cumsum(steps > 0.9))
    return np.asarray(seconds[codes])


def _parse(cells: _Cells) -> RealArray:
    def read(chosen: np.ndarray, form: str) -> RealArray:
        column = pd.Series(chosen, dtype=object)
        return stamp_seconds(
            pd.to_datetime(column, format=form, utc=True, errors="coerce", cache=False)
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seconds = read(cells.cells, "ISO8601")
        others = np.isnan(seconds) & cells.match(r"(?i)[a-z]{3}|\d\s*[ap]m")
        if others.any():  # with a month's name, or AM and PM
            seconds[others] = read(cells.cells[others], "mixed")
    return seconds


def _parse_either_order(table: Table, role: str, cells: _Cells, codes: np.ndarray) -> RealArray:
    first = re.match(_NUMERIC_DATE, cells.cells[0])
    if first is None:
        return _parse(cells)
    is_short = len(first[4]) == 2

    def read(order: str) -> RealArray:
        pattern = {"dmy": r"\4-\3-\1", "mdy": r"\4-\1-\3", "ymd": r"\1-\3-\4"}[order]
        return _parse(cells.replace(_NUMERIC_DATE, "20" * is_short + pattern))

    if table.date_order is not None:
        return read(table.date_order)
    readings = {order: read(order) for order in (["dmy"] if first[2] == "." else ["dmy", "mdy"])}
    order = min(readings, key=lambda name: np.isnan(readings[name]).sum())
    seconds = readings[order]
    # Read the wrong way round, the next day is the next year.
    if is_short and (first[2] == "-" or (np.diff(np.sort(seconds)) > 360 * DAY).any()):
        table.refuse(
            role,
            0,
            "the year may come first or last. Write it in full, "
            "or use --date-order dmy, mdy or ymd",
        )
    if len(readings) > 1 and np.isfinite(readings["dmy"] + readings["mdy"]).all():
        table.refuse_any(
            role,
            (readings["dmy"] != readings["mdy"])[codes],
            "day or month may come first; use --date-order dmy or --date-order mdy",
        )
    else:
        table.date_order = order
    return seconds
