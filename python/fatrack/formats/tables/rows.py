"""The rows of delimited text, as a table.

The core reads a file whose every line is plain. Anything else goes to pandas, which is slower, but
knows every way of quoting and leaves an odd cell as text to be examined.
"""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fatrack._arrays import IntArray, thread_count
from fatrack._native import core
from fatrack.data import attributes
from fatrack.errors import InputError
from fatrack.formats.tables.dialect import MAX_COLUMNS, Dialect, is_row, split_cells
from fatrack.formats.tables.headers import COVARIANCE_PREFIX, assign_roles
from fatrack.formats.tables.numbers import BLANKS, decimal_mark
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.remarks import Remarks

# Before 3.1, pandas's quick parser can be wrong in a number's last digits.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_read_csv: Any = partial(pd.read_csv, **_EXACT)
_REAL = {
    mark: re.compile(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII)
    for mark in ".,"
}
_OPTIONAL = ("iq", "range_rate", "vx", "vy", "vz", "detection", "vibration_hz")
_TOO_LONG_FOR_A_DOUBLE = re.compile(r"[0-9]{16,19}")
_COMPLEX = re.compile(r"[-+(0-9.,eE ]+([ijIJ]\)?)?")


class Rows(NamedTuple):
    frame: pd.DataFrame
    """Indexed by line number."""
    decimal: str | None
    """The mark, as given, shown by the rows or implied by semicolons."""
    sample_lines: Callable[[], IntArray]


def parse_rows(body: memoryview, dialect: Dialect, options: ReadOptions, *, is_whole: bool) -> Rows:
    reader = _RowReader(body, dialect, options)
    if len(above_footer := reader.remarks.without_footer(body)) < len(body):
        body = above_footer
    elif is_whole:
        body = reader.remarks.without_half_line(body, reader.needed)
    sample = reader.remarks.first_rows(body)
    width = _checked_width(body, sample, dialect, is_whole)
    shown = decimal_mark(
        cell for row in sample for k, cell in enumerate(row) if k in reader.numeric
    )
    # Semicolons speak for decimal commas. A column can still prove otherwise, but 1.234 cannot.
    mark = (
        options.decimal or shown or dialect.decimal or ("," if dialect.separator == ";" else None)
    )
    frame = reader.read_plain(body, sample, mark or ".")
    if frame is None:
        frame = reader.read_any(body, width, mark or ".")
    return Rows(frame, mark, partial(reader.remarks.sample_lines, body))


def _checked_width(
    body: memoryview, sample: list[list[str]], dialect: Dialect, is_whole: bool
) -> int:
    widest = max(map(len, sample), default=0)
    if dialect.separator == " " and 1 < widest < len(dialect.headers) and is_whole:
        raise InputError(
            f"its header has {len(dialect.headers)} words, but no row has that many cells; "
            "quote the names that hold spaces"
        )
    width = max(len(dialect.headers), widest)
    if width > MAX_COLUMNS:
        raise InputError(f"it has {width} columns; the limit is {MAX_COLUMNS}")
    if width > 20 and width * bytes(body).count(b"\n") > 20 * len(body) + 10**6:
        raise InputError(f"it has {width} columns, but hardly a line fills them")
    return width


class _RowReader:
    def __init__(self, body: memoryview, dialect: Dialect, options: ReadOptions) -> None:
        self.dialect = dialect
        self.roles = assign_roles(dialect.headers, options)
        texts = ("label", "target", "sensor", *attributes.TEXTS)
        self.labels = {k for role in texts for k in self.roles.get(role, [])}
        self.numeric = {k for columns in self.roles.values() for k in columns} - self.labels
        self.needed = self.numeric - {k for role in _OPTIONAL for k in self.roles.get(role, [])}
        self.remarks = Remarks(body, dialect, self.numeric, self.labels)

    def _kind(self, column: int, sample: list[list[str]], mark: str) -> str:
        """As `core.read_rows` spells it. A wrong guess only leaves the file to pandas."""
        if column in self.labels:
            return "l"
        is_covariance = self.dialect.headers[column].startswith(COVARIANCE_PREFIX)
        if column not in self.numeric and not is_covariance:
            return "-"
        cells = [row[column] for row in sample if column < len(row) and row[column] not in BLANKS]
        if cells and all(map(_TOO_LONG_FOR_A_DOUBLE.fullmatch, cells)):
            return "i"
        is_iq = column in self.roles.get("iq", [])
        if all(map(_REAL[mark].fullmatch, cells)):
            return "f"
        return "c" if is_iq and all(map(_COMPLEX.fullmatch, cells)) else "t"

    def read_plain(
        self, body: memoryview, sample: list[list[str]], mark: str
    ) -> pd.DataFrame | None:
        """None unless each line is blank, a remark or plain. Columns with no role stay empty."""
        kinds = "".join(self._kind(k, sample, mark) for k in range(len(self.dialect.headers)))
        if not set(kinds) & set("fic"):  # nothing would tell a repeated header from a row
            return None
        columns, has_row, odd_lines = core.read_rows(
            body, kinds, self.dialect.separator, mark, BLANKS, thread_count(None)
        )
        if "\r" in odd_lines or self.remarks.blank_out(odd_lines).strip("\n"):
            return None
        if any(self.remarks.may_hold_note(k, columns[k]) for k, c in enumerate(kinds) if c in "tl"):
            return None
        first = self.dialect.skipped + 1
        index: pd.Index[int] = pd.RangeIndex(first, first + len(has_row))
        rows = slice(None) if has_row.all() else has_row
        index = index[rows]

        def series(cells: Any) -> "pd.Series[Any]":
            if cells is None:
                cells = np.broadcast_to(np.nan, len(index))
            elif isinstance(cells, list):
                cells = np.fromiter(cells, object, len(cells))[rows]
            else:
                cells = cells[rows]
            return pd.Series(cells, index, cells.dtype, copy=False)

        return pd.DataFrame(dict(enumerate(map(series, columns))), copy=False)

    def read_any(self, body: memoryview, width: int, mark: str) -> pd.DataFrame:
        headers, separator, skipped = self.dialect[:3]
        text = self.remarks.text(body)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                warnings.simplefilter("error", pd.errors.ParserWarning)
                frame: pd.DataFrame = _read_csv(
                    io.BytesIO(text.encode() or b"\n"),
                    sep=r"\s+" if separator == " " else separator,
                    header=None,
                    names=list(range(width + 1)),  # room for a trailing separator
                    index_col=False,
                    dtype=dict.fromkeys(self.labels, object),
                    decimal=mark,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    na_values={
                        k: [""] if k in self.labels else list(BLANKS) for k in range(width + 1)
                    },
                )
        except (ValueError, OverflowError, pd.errors.ParserWarning) as error:
            if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
                raise _too_many_cells(int(found[1]) + skipped, len(headers)) from None
            raise InputError(f"its rows cannot be split into cells: {str(error).strip()}") from None
        frame.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(frame))
        beyond = frame.iloc[:, len(headers) :].notna().any(axis=1)
        if beyond.any():
            raise _too_many_cells(int(frame.index[beyond][0]), len(headers))
        if len(frame) < text.rstrip("\n").count("\n") + 1:
            self._refuse_swallowed_rows(frame)
        return frame.iloc[:, : len(headers)]

    def _refuse_swallowed_rows(self, frame: pd.DataFrame) -> None:
        """A quoted cell may span lines, but a stray quote takes in the rows up to the next one."""
        for line, *cells in frame.select_dtypes(exclude="number").itertuples():
            for part in (part for cell in cells for part in str(cell).split("\n")[1:]):
                row = split_cells(part, self.dialect.separator)
                if len(row) >= len(self.dialect.headers) and is_row(row):
                    raise InputError(
                        f"line {line} opens a quote that takes in the next rows; "
                        'close it, or write it as "" inside quotes'
                    )


def _too_many_cells(line: int, columns: int) -> InputError:
    return InputError(
        f"line {line} has more cells than the header's {columns}. If its numbers have decimal "
        "commas, quote them or separate the cells with semicolons"
    )
