"""The one reader: any supported file as columns with roles."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from fatrack._arrays import (
    LARGEST,
    MISSING,
    BoolArray,
    ComplexArray,
    IntArray,
    RealArray,
    as_text,
    exceeds,
)
from fatrack._files import PathLike, read_bytes
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.tables import (
    arrays,
    json_lines,
    matlab,
    numbers,
    parquet,
    rows,
    text,
    workbook,
)
from fatrack.formats.tables.dialect import Dialect, split_header
from fatrack.formats.tables.fields import role_of
from fatrack.formats.tables.headers import DECIBELS, UNITS, assign_roles, interpret, listing, plain
from fatrack.formats.tables.options import ReadOptions, refuse_topic


class Table:
    """Reading a role notes which column gave it. The frame's index numbers the rows for
    messages."""

    def __init__(
        self,
        frame: pd.DataFrame,
        headers: list[str],
        options: ReadOptions,
        *,
        row_word: str = "row",
        decimal: str | None = None,
    ) -> None:
        # Numbers first, since they are quicker to search.
        columns = sorted((column for _, column in frame.items()), key=lambda c: c.dtype == object)
        has_blanks = bool(columns) and all(column.hasnans for column in columns)
        self.frame = frame[frame.notna().any(axis=1)] if has_blanks else frame
        self.headers = headers
        self.options = options
        self.roles = assign_roles(headers, options)
        self.taken: dict[str, str] = {}
        self.guessed_code_page = False
        self.default_angle_unit: str | None = None
        """What an angle with no unit is in. None: judge by the values, where they tell."""
        self.is_partial = False
        """Whether more rows are to come, so that the values so far prove nothing."""
        self.sample_rows: Callable[[], IntArray] = frame.index.to_numpy
        """The rows that are samples if there are no times, the empty ones among them."""
        self.date_order = options.date_order
        """As given, or as the dates proved."""
        self.unread = ""
        """What the file holds in a form that cannot be read, and so may be the missing column."""
        self.source = ""
        """What a vendor's file was found to be."""
        self.warn: Callable[[str], None] = partial(
            warnings.warn, category=TrackingWarning, stacklevel=2
        )
        self._row_word = row_word
        self.decimal = options.decimal or decimal

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, *roles: str) -> bool:
        return all(role in self.roles for role in roles)

    def column(self, role: str) -> "pd.Series[Any]":
        if role not in self.roles:
            self.refuse_missing(role, f"--column {role}=NAME")
        if len(found := self.roles[role]) > 1:
            raise InputError(
                f"{listing([self.headers[k] for k in found])} could each be the {role}; "
                f"choose one with --column {role}=NAME, or by "
                f"number: --column {role}={found[0] + 1}"
            )
        column = self.frame.iloc[:, found[0]]
        if role not in self.taken:
            self.taken[role] = self.headers[found[0]]
            if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
                is_nested = column.map(pd.api.types.is_list_like).to_numpy(bool)
                self.refuse_any(role, is_nested, "it must be a single value")
        return column

    def refuse_missing(self, what: str, remedy: str) -> NoReturn:
        raise InputError(
            f"no column gives the {what}; the columns are {listing(self.headers)}. "
            + (f"{self.unread}, or use" if self.unread else "Use")
            + f" {remedy}"
        )

    def refuse(self, role: str, place: int, rule: str) -> NoReturn:
        cell = self.column(role).iloc[place]
        is_empty = pd.api.types.is_scalar(cell) and pd.isna(cell)
        shown = "empty" if is_empty else repr(as_text(cell)[:60])
        header = self.headers[self.roles[role][0]]
        raise InputError(f"{self._row_word} {self.frame.index[place]}: {header} is {shown}; {rule}")

    def refuse_any(self, role: str, bad: BoolArray, rule: str) -> None:
        if bad.any():
            self.refuse(role, int(np.argmax(bad)), rule)

    def unit(self, role: str) -> str | None:
        given = self.options.units.get(role)
        return (
            interpret(self.headers[self.roles[role][0]]).unit
            if given is None
            else plain(str(given))
        )

    def per_base_unit(self, role: str) -> float:
        unit = self.unit(role)
        if unit is not None and role in UNITS and unit not in UNITS[role]:
            raise InputError(
                f"the {role}'s unit is {unit!r}; give one of "
                f"{', '.join(UNITS[role])} with --unit {role}=UNIT"
            )
        return 1 if unit is None or role not in UNITS else UNITS[role][unit]

    def reals(self, role: str) -> RealArray:
        """In seconds, metres or radians; NaN for an empty cell."""
        is_given = self.options.decimal is not None
        values = numbers.to_reals(
            self.column(role), self.decimal, is_given, partial(self.refuse, role)
        )
        self.refuse_any(
            role, exceeds(values, LARGEST), f"it must be finite, and at most {LARGEST:g}"
        )
        if role in ("bearing", "elevation", "phase") and self.unit(role) is None:
            return self._unmarked_angles(role, values)
        count = self.per_base_unit(role)
        return values if count == 1 else values / count if count > 1 else values * (1 / count)

    def _unmarked_angles(self, role: str, values: RealArray) -> RealArray:
        largest = np.nanmax(np.abs(values), initial=0)
        if self.default_angle_unit == "rad" or not len(values):
            return values
        # Degrees fill their range, where an unwrapped phase in radians creeps along it.
        steps = np.abs(np.diff(values[np.isfinite(values)]))
        is_degrees = 2 * math.pi + 0.01 < largest <= 360 and (
            role != "phase" or steps.max(initial=0) > 4 * math.pi
        )
        # A narrow sector in degrees looks like radians; a phase seldom stays in one.
        if self.is_partial or not (
            is_degrees or (role == "phase" and largest <= 2 * math.pi + 0.01)
        ):
            raise InputError(
                f"{self.taken[role]} may be in degrees or radians; "
                "say which in its header, or with "
                f"--unit {role}=deg or --unit {role}=rad"
            )
        self.taken[role] += " (as degrees)" if is_degrees else " (as radians)"
        return np.radians(values) if is_degrees else values

    def labels(self, role: str) -> list[str]:
        column = self.column(role)
        if column.dtype == object and pd.api.types.infer_dtype(column, skipna=False) == "string":
            labels: list[str] = column.tolist()
        else:
            labels = list(map(as_text, column.astype(object).where(column.notna(), "").tolist()))
        if self.guessed_code_page and not all(map(str.isascii, labels)):
            self.taken[role] += " (as cp1252; --encoding names another code page)"
        return labels

    def features(self) -> ComplexArray | None:
        """NaN where the cells are empty; None if there is no such column."""
        forms = [form for form in (("i", "q"), ("iq",), ("amplitude", "phase")) if self.has(*form)]
        chosen = [form for form in forms if any(role in self.options.columns for role in form)]
        if not forms:
            for have, lack in (("i", "q"), ("q", "i"), ("phase", "amplitude")):
                if self.has(have):
                    self.refuse_missing(
                        f"{lack} to go with {have}",
                        f"--column {lack}=NAME, or --column {have}=none",
                    )
            return None
        form = (chosen or forms)[0]
        if len(form) == 1:
            return self._one_cell_features()
        first, second = (self.reals(role) for role in form)
        for role, own, other in ((form[0], first, second), (form[1], second, first)):
            self.refuse_any(
                role,
                np.isnan(own) & ~np.isnan(other),
                f"fill both {' and '.join(form)}, or neither",
            )
        if form == ("i", "q"):
            return np.column_stack([first, second]).view(np.complex128).ravel()
        if self.unit("amplitude") in DECIBELS:
            self.refuse_any("amplitude", first > 600, "it must be at most 600 dB")
            first = 10 ** (first / 20)
        self.refuse_any(
            "amplitude", first < 0, "it must not be negative. For decibels, use --unit amplitude=dB"
        )
        return np.asarray(first * (np.cos(second) + 1j * np.sin(second)))

    def _one_cell_features(self) -> ComplexArray | None:
        column = self.column("iq")
        if (
            numbers.is_numeric(column)
            and "iq" not in self.options.columns
            and plain(self.taken["iq"]) not in ("iq", "feature")
        ):
            del self.taken["iq"]  # a "sample" of plain numbers is a counter
            return None
        is_given = self.options.decimal is not None
        values = numbers.to_complexes(column, self.decimal, is_given, partial(self.refuse, "iq"))
        self.refuse_any("iq", np.isinf(values), "it must be finite")
        return np.where(np.isnan(values), MISSING, values)

    def report(self) -> str:
        """Which columns were taken for what."""
        used = {self.roles[role][0] for role in self.taken if role in self.roles}
        ignored = [header for k, header in enumerate(self.headers) if k not in used and header]
        taken = ", ".join(f"{role} = {header}" for role, header in self.taken.items())
        rest = [f"ignored: {', '.join(ignored)}"] * bool(ignored) + [self.source] * bool(
            self.source
        )
        return "; ".join([taken, *rest])


def frame_table(frame: pd.DataFrame, options: ReadOptions) -> Table:
    """Rows are numbered from 0, and a named index counts as a column."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    return Table(frame, [str(name) for name in frame.columns], options, decimal=".")


def text_table(
    body: memoryview,
    dialect: Dialect,
    options: ReadOptions,
    *,
    is_partial: bool = False,
    row_word: str = "line",
) -> Table:
    frame, decimal, sample_lines = rows.parse_rows(body, dialect, options, is_whole=not is_partial)
    table = Table(frame, dialect.headers, options, row_word=row_word, decimal=decimal)
    table.is_partial = is_partial
    table.sample_rows = sample_lines
    return table


def _matlab_table(data: bytes, options: ReadOptions) -> Table:
    workspace = matlab.read_workspace(data)
    table = frame_table(arrays.arrays_frame(workspace.columns(options)), options)
    missed = []
    for name, kind in workspace.unread.items():
        role = role_of(name)
        # A workspace's `name` or `date` seldom belongs to its rows.
        is_wanted = role not in (None, "target", "date", *table.roles, *options.columns)
        if is_wanted or kind in ("table", "timetable"):
            missed.append(f"{name} (a MATLAB {kind})")
    if missed:
        table.unread = (
            f"{', '.join(missed[:5])} cannot be read; save plain arrays, such as seconds(), "
            "cellstr() and table2struct() give"
        )
    return table


def _parse(data: bytes, options: ReadOptions) -> Table:
    data = arrays.unpacked(data)
    if data.startswith(b"PAR1"):
        return frame_table(parquet.parquet_frame(data), options)
    if matlab.is_matlab(data):
        return _matlab_table(data, options)
    if workbook.is_workbook(data):
        dialect, body = split_header(memoryview(workbook.workbook_text(data, options)), options)
        return text_table(body, dialect, options, row_word="row")
    if (named := arrays.named_arrays(data)) is not None:
        return frame_table(arrays.arrays_frame(named), options)
    content, guessed = text.as_utf8(data, options)
    if json_lines.is_json(content):
        frame, word = json_lines.json_frame(content)
        table = Table(frame, list(frame.columns), options, row_word=word, decimal=".")
    else:
        dialect, body = split_header(content, options)
        table = text_table(body, dialect, options)
    table.guessed_code_page = guessed
    return table


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Puts the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


@contextmanager
def read_table(path: PathLike, options: ReadOptions) -> Iterator[Table]:
    data = read_bytes(path)
    with naming(path):
        refuse_topic(options.topic)
        table = _parse(data, options)
        del data
        yield table
    if table.unread:
        warnings.warn(table.unread, TrackingWarning, stacklevel=3)
