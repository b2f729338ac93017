"""Delimited text: its encoding, its header line and its separator."""

import codecs
import csv
import re
from typing import NamedTuple

from fatrack.errors import InputError
from fatrack.io.headers import ALL_UNITS, interpret, plain
from fatrack.io.options import ReadOptions

_SEPARATORS = (",", ";", "\t", "|", " ")
HEAD_LINES = 200
HEAD_BYTES = 1_000_000
MAX_COLUMNS = 1000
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


def as_utf8(data: bytes, options: ReadOptions) -> tuple[memoryview, bool]:
    """As `decode`, but lines may still end in CR LF."""
    view = memoryview(data)[len(codecs.BOM_UTF8) * data.startswith(codecs.BOM_UTF8) :]
    if guess_encoding(data, options) == "utf-8" and _is_ready(view):
        return view, False
    content, is_guess = decode(data, options)
    return memoryview(content.encode(errors="replace")), is_guess


def _is_ready(view: memoryview) -> bool:
    """Whether it can be read as it is. Copying a large file costs as much as parsing it."""
    if bytes(view[-1:]) == b"\x1a" or re.search(rb"\r[^\n]", view[:HEAD_BYTES]):
        return False
    step = 1 << 16
    pieces = (bytes(view[start : start + step]) for start in range(0, len(view), step))
    try:
        return not any(
            "\0" in piece or "\ufeff" in piece for piece in codecs.iterdecode(pieces, "utf-8")
        )
    except UnicodeError:
        return False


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
        text = text.replace("\r\n", "\n")
        if "\r" in text:  # line ends that were translated twice, or bare CRs
            text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")


def split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in _WORD.findall(line)]
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []


def is_data(cells: list[str]) -> bool:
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
        if best is not None and all(best[0][:2]) and is_data(split_cells(line, best[1].separator)):
            break
        for separator in _SEPARATORS:
            cells = split_cells(_uncommented(line), separator)
            if len(cells) > MAX_COLUMNS:
                continue
            roles = {
                plain(cell) if plain(cell) in wanted else interpret(cell).role for cell in cells
            } - {None}
            if not roles:
                continue
            below = (split_cells(later, separator) for later in lines[number + 1 : number + 12])
            fits = any(
                len(cells) <= len(row) <= len(cells) + 1 and any(is_data([cell]) for cell in row)
                for row in below
            )
            rank = (len(roles) > 1, fits, line == _uncommented(line), len(roles))
            if best is None or rank > best[0] or (rank == best[0] and number >= best[1].skipped):
                best = rank, Dialect(cells, separator, number + 1, line)
    return _unnamed(lines) if best is None else _with_units(best[1], lines)


def split_header(content: memoryview, options: ReadOptions) -> tuple[Dialect, memoryview]:
    """The dialect, and the rows' text."""
    if not re.search(rb"\S", content):
        raise InputError("it is empty")
    head = bytes(content[:HEAD_BYTES]).split(b"\n", HEAD_LINES)[:HEAD_LINES]
    lines = [line.decode(errors="ignore").removesuffix("\r") for line in head]
    dialect = find_dialect(lines, options)
    return dialect, content[sum(len(line) + 1 for line in head[: dialect.skipped]) :]


def _with_units(dialect: Dialect, lines: list[str]) -> Dialect:
    """Takes in a row of units below the header, if there is one."""
    number = next((k for k in range(dialect.skipped, len(lines)) if lines[k].strip()), None)
    for separator in (dialect.separator, " ") if number is not None else ():
        units = [
            re.sub(r"[][()]", "", cell).strip("-")
            for cell in split_cells(_uncommented(lines[number or 0]), separator)
        ]
        if (
            len(units) == len(dialect.headers)
            and any(plain(unit) in ALL_UNITS for unit in units)
            and not any(is_data([unit]) or " " in unit for unit in units)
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
            cells = split_cells(line, separator)
            if is_data(cells) and (len(cells) > 1 or separator == " "):
                above = split_cells(lines[number - 1], separator) if number else []
                numbers = [str(k + 1) for k in range(len(cells))]
                return Dialect(above if len(above) == len(cells) else numbers, separator, number)
    raise InputError("it has no header with a known column, and no row of numbers")
