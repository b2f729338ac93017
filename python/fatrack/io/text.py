"""Delimited text: its encoding, its header line, its separator and its rows."""

import codecs
import csv
import io
import re
import warnings
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from fatrack.errors import InputError
from fatrack.io.headers import ALL_UNITS, assign_roles, interpret, plain
from fatrack.io.numbers import BLANKS, decimal_mark
from fatrack.io.options import ReadOptions

_SEPARATORS = (",", ";", "\t", "|", " ")
HEAD_LINES = 200
MAX_COLUMNS = 1000
# Before 3.1, pandas's quick parser can be wrong in a number's last digits.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_read_csv: Any = partial(pd.read_csv, **_EXACT)
# A spreadsheet's errors, such as #DIV/0!, start with # too.
_COMMENT = re.compile(r'(?m)^[ \t"]*(#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t|"])|%|//).*$')
# A unit in brackets, or the # of "Frame #", belongs to the word before it.
_WORD = re.compile(r'"[^"]*"|[\[(]\S*|\S+(?: [\[(][^\])\s]*[\])]| #(?!\S))?')
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Dialect(NamedTuple):
    headers: list[str]
    separator: str
    skipped: int
    """Lines before the data."""
    header_line: str = ""


def guess_encoding(start: bytes, options: ReadOptions) -> str:
    if options.encoding is not None:
        try:
            b"a".decode(options.encoding, "ignore")
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding is {options.encoding!r}, which is no text encoding"
            ) from None
        return options.encoding
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    start = start[:400]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def decode(data: bytes, options: ReadOptions) -> tuple[str, bool]:
    """The text, and whether its code page is a guess. Numbers read the same in all of them."""
    encoding = guess_encoding(data, options)
    try:
        return tidy(data.decode(encoding)), False
    except UnicodeError as error:
        if encoding != "utf-8" or options.encoding:
            raise InputError(f"it is not {encoding} text ({error}); name its --encoding") from None
        return tidy(data.decode("cp1252", "replace")), True


def tidy(text: str) -> str:
    if "\0" in text:
        raise InputError("it holds binary data, not text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in _WORD.findall(line)]
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and all(re.match(r"[-+−(.,]*\d", cell) for cell in filled)


def _uncommented(line: str) -> str:
    return re.sub(r"^ *(#|%|//) *", "", line)


def find_dialect(lines: list[str], options: ReadOptions) -> Dialect:
    """The header is the line that names roles and is as wide as the rows below it. A comment can be
    the header, as NumPy writes it, but only for want of a plain line."""
    wanted = {plain(str(name)) for name in options.columns.values() if not str(name).isdigit()}
    best: tuple[tuple[bool, bool, bool, int], Dialect] | None = None
    for number, line in enumerate(lines):
        if best is not None and all(best[0][:2]) and _is_data(_cells(line, best[1].separator)):
            break
        for separator in _SEPARATORS:
            cells = _cells(_uncommented(line), separator)
            if len(cells) > MAX_COLUMNS:
                continue
            roles = {
                plain(cell) if plain(cell) in wanted else interpret(cell).role for cell in cells
            } - {None}
            if not roles:
                continue
            below = (_cells(later, separator) for later in lines[number + 1 : number + 12])
            fits = any(
                len(cells) <= len(row) <= len(cells) + 1 and any(_is_data([cell]) for cell in row)
                for row in below
            )
            rank = (len(roles) > 1, fits, line == _uncommented(line), len(roles))
            if best is None or rank > best[0] or (rank == best[0] and number >= best[1].skipped):
                best = rank, Dialect(cells, separator, number + 1, line)
    return _unnamed(lines) if best is None else _with_units(best[1], lines)


def _with_units(dialect: Dialect, lines: list[str]) -> Dialect:
    """Takes in a row of units below the header, if there is one."""
    number = next((k for k in range(dialect.skipped, len(lines)) if lines[k].strip()), None)
    for separator in (dialect.separator, " ") if number is not None else ():
        units = [
            re.sub(r"[][()]", "", cell).strip("-")
            for cell in _cells(_uncommented(lines[number or 0]), separator)
        ]
        if (
            len(units) == len(dialect.headers)
            and any(plain(unit) in ALL_UNITS for unit in units)
            and not any(_is_data([unit]) or " " in unit for unit in units)
        ):
            headers = [
                f"{name} [{unit}]" if unit and not interpret(name).unit else name
                for name, unit in zip(dialect.headers, units, strict=True)
            ]
            return dialect._replace(headers=headers, skipped=(number or 0) + 1)
    return dialect


def _unnamed(lines: list[str]) -> Dialect:
    """No known header: the columns go by what stands above the first numbers, or by number."""
    for number, line in enumerate(lines):
        for separator in (";", "\t", "|", ",", " "):
            cells = _cells(line, separator)
            if _is_data(cells) and (len(cells) > 1 or separator == " "):
                above = _cells(lines[number - 1], separator) if number else []
                numbers = [str(k + 1) for k in range(len(cells))]
                return Dialect(above if len(above) == len(cells) else numbers, separator, number)
    raise InputError("it has no header with a known column, and no row of numbers")


def parse_rows(
    body: str, dialect: Dialect, options: ReadOptions, *, is_whole: bool
) -> tuple[pd.DataFrame, str | None]:
    """A row for each line, blank ones too, and the decimal mark if the rows show it."""
    separator = dialect.separator
    roles = assign_roles(dialect.headers, options)
    texts = {*roles.get("label", []), *roles.get("target", [])}
    numeric = {index for indices in roles.values() for index in indices} - texts

    def unless_data(found: re.Match[str]) -> str:
        """A first column of names may hold #12."""
        cells = _cells(found[0], separator)
        is_row = 0 not in numeric and _is_data(
            [cell for k, cell in enumerate(cells) if k in numeric]
        )
        return found[0] if is_row else ""

    if "#" in body or "%" in body or ("/" in body and "//" in body):
        body = _COMMENT.sub(unless_data, body)
    if is_whole:
        # A footer, such as "End of log": a last line of several words, with no digit in it.
        end = max(len(body) - 1000, 0)
        body = body[:end] + re.sub(r"\n[^\W\d]+ [^\d\n,;\t|]+\n*$", "", body[end:], count=1)
    if dialect.header_line and dialect.header_line in body:  # files joined end to end
        body = re.sub(rf"(?m)^{re.escape(dialect.header_line)}$", "", body)
    sample = [
        _cells(line, separator) for line in body[:100_000].split("\n", HEAD_LINES)[:HEAD_LINES]
    ]
    width = max(len(dialect.headers), *map(len, sample))
    if separator == " " and 1 < max(map(len, sample)) < len(dialect.headers) and is_whole:
        raise InputError(
            f"its header has {len(dialect.headers)} words, but no row has that many cells; "
            "quote the names that hold spaces"
        )
    if width > MAX_COLUMNS:
        raise InputError(f"it has {width} columns; the limit is {MAX_COLUMNS}")
    if width * body.count("\n") > 20 * len(body) + 10**6:
        raise InputError(f"it has {width} columns, but hardly a line fills them")
    mark = options.decimal or decimal_mark(
        cell for row in sample for k, cell in enumerate(row) if k in numeric
    )
    if mark is None and separator == ";" and "." not in body:
        mark = ","
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame: pd.DataFrame = _read_csv(
                io.BytesIO(body.encode(errors="replace") or b"\n"),
                sep=r"\s+" if separator == " " else separator,
                header=None,
                names=list(range(width + 1)),  # room for a trailing separator
                index_col=False,
                dtype=dict.fromkeys(texts, object),
                decimal="," if mark == "," else ".",
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values={k: [""] if k in texts else list(BLANKS) for k in range(width + 1)},
            )
    except (ValueError, OverflowError, pd.errors.ParserWarning) as error:
        if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise too_many_cells(int(found[1]) + dialect.skipped, len(dialect.headers)) from None
        raise InputError(f"its rows cannot be split into cells: {str(error).strip()}") from None
    frame.index = pd.RangeIndex(dialect.skipped + 1, dialect.skipped + 1 + len(frame))
    beyond = frame.iloc[:, len(dialect.headers) :].notna().any(axis=1)
    if beyond.any():
        raise too_many_cells(int(frame.index[beyond][0]), len(dialect.headers))
    return frame.iloc[:, : len(dialect.headers)], mark


def too_many_cells(line: int, columns: int) -> InputError:
    return InputError(
        f"line {line} has more cells than the header's {columns}. If its numbers have decimal "
        "commas, quote them or separate the cells with semicolons"
    )
