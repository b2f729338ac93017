"""Where delimited text has its header, and how its lines split into cells."""

import csv
import re
from collections import Counter
from itertools import islice, product
from typing import NamedTuple

from fatrack.errors import InputError
from fatrack.formats.tables.headers import ALL_UNITS, interpret, plain
from fatrack.formats.tables.numbers import BLANKS
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.text import HEAD_BYTES

_SEPARATORS = (",", ";", "\t", "|", " ")
HEAD_LINES = 200
MAX_COLUMNS = 1000
# A unit in brackets, or the # of "Frame #", belongs to the word before it.
_WORD = re.compile(r'"[^"]*"|[\[(]\S*|\S+(?: [\[(][^\])\s]*[\])]| #(?!\S))?')
_TRAILING_NOTE = re.compile(r"(?<=[^\s,;|])\s+(?:#|%|//) .*|(?<=\d)[\s,;|]*(?:#|//)[^\W\d_A-Z].*")


class Dialect(NamedTuple):
    headers: list[str]
    separator: str
    skipped: int
    """Lines before the data."""
    preamble: frozenset[str] = frozenset()
    """Those lines, which come again where files were joined end to end."""
    decimal: str | None = None
    """The mark that a stream's earlier rows showed."""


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


def is_row(cells: list[str]) -> bool:
    """Whether at least half of its cells are numbers, or say that one is missing."""
    filled = [cell for cell in cells if cell]
    return 0 < len(filled) <= 2 * sum(cell in BLANKS or is_data([cell]) for cell in filled)


def _uncommented(line: str) -> str:
    return re.sub(r"^ *(#|%|//) *", "", line)


def _without_note(line: str) -> str:
    """Roughly, which is enough to find the header. `Remarks` knows the columns, and is exact."""
    return _TRAILING_NOTE.sub("", line)


def _is_marked(header: str, separator: str, width: int) -> bool:
    """Whether the rows' mark parts it as it does them, so that its spaces lie within names."""
    return separator != " " and 2 < width == len(split_cells(header, separator))


def find_dialect(lines: list[str], options: ReadOptions) -> Dialect:
    """The header is the line that names roles and is as wide as the rows below it. A comment can be
    the header, as NumPy writes it, but only for want of a plain line."""
    bare = [_without_note(line) for line in lines]
    shape = next(filter(None, map(_row_shape, bare[-2:])), (" ", 0))
    wanted = {plain(str(name)) for name in options.columns.values() if not str(name).isdigit()}
    best: tuple[tuple[bool, bool, bool, int], Dialect] | None = None
    for number, line in enumerate(lines):
        if (
            best is not None
            and all(best[0][:2])
            and is_data(split_cells(bare[number], best[1].separator))
        ):
            break
        # What looks like a note may be part of a name, as in "Frame # time".
        for header, separator in product(dict.fromkeys((line, bare[number])), _SEPARATORS):
            cells = split_cells(_uncommented(header), separator)
            if len(cells) > MAX_COLUMNS or (separator == " " and _is_marked(header, *shape)):
                continue
            roles = {
                plain(cell) if plain(cell) in wanted else interpret(cell).role for cell in cells
            } - {None}
            if not roles or (len(roles) == 1 and len(cells) > 2 and is_row(cells)):
                continue
            below = (split_cells(later, separator) for later in bare[number + 1 : number + 12])
            fits = any(
                len(cells) <= len(row) <= len(cells) + 1 and any(is_data([cell]) for cell in row)
                for row in below
            )
            rank = (len(roles) > 1, fits, line == _uncommented(line), len(roles))
            if best is None or rank > best[0] or (rank == best[0] and number >= best[1].skipped):
                best = rank, Dialect(cells, separator, number + 1)
    dialect = (
        _unnamed(bare) if best is None else _with_missing_header(_with_units(best[1], bare), bare)
    )
    preamble = (
        line
        for line in lines[: dialect.skipped]
        if line.strip() and not is_row(split_cells(line, dialect.separator))
    )
    return dialect._replace(preamble=frozenset(preamble))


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
    for number, line in enumerate(lines[dialect.skipped :], dialect.skipped):
        for separator in (dialect.separator, " "):
            cells = split_cells(_uncommented(line), separator)
            units = [re.sub(r"[][()]", "", cell).strip("-") for cell in cells]
            if (
                len(units) == len(dialect.headers)
                and any(plain(unit) in ALL_UNITS for unit in units)
                and not any(is_data([unit]) or " " in unit for unit in units)
            ):
                headers = [
                    f"{name} [{unit}]" if unit and not interpret(name).unit else name
                    for name, unit in zip(dialect.headers, units, strict=True)
                ]
                return dialect._replace(headers=headers, skipped=number + 1)
        if line.strip() and line == _uncommented(line):
            break
    return dialect


def _with_missing_header(dialect: Dialect, lines: list[str]) -> Dialect:
    """Rows may be a cell wider than the header: R names its rows, and a space splits a stamp."""
    headers, separator = dialect.headers, dialect.separator
    body = [
        line for line in lines[dialect.skipped :] if line.strip() and line == _uncommented(line)
    ]
    rows = [split_cells(line, separator) for line in body[:10]]
    if not rows or any(len(row) != len(headers) + 1 or not row[-1] for row in rows):
        return dialect
    if all(re.match(rf'"\w+"{re.escape(separator)}[^"]|"\d+"', line) for line in body[:10]):
        return dialect._replace(headers=["", *headers])
    for k, header in enumerate(headers):
        is_stamp = re.match(r"\d+[-./]\d+[-./]\d+ \d+:", " ".join(rows[0][k : k + 2]))
        if separator == " " and is_stamp and interpret(header).role in ("time", "date"):
            return dialect._replace(headers=[*headers[:k], "date", "time", *headers[k + 1 :]])
    return dialect


def _row_shape(line: str) -> tuple[str, int] | None:
    """Its separator and width, if it looks like a row."""
    for separator in (";", "\t", "|", ",", " ") if line == _uncommented(line) else ():
        cells = split_cells(line, separator)
        has_number = any(is_data([cell]) for cell in cells)
        if has_number and is_row(cells) and (len(cells) > 1 or separator == " "):
            return separator, len(cells)
    return None


def _unnamed(lines: list[str]) -> Dialect:
    """No known header: the columns go by what stands above the first row, or by number."""
    # A title may look like a row, so the last rows show what one is.
    shapes = Counter(islice(filter(None, map(_row_shape, reversed(lines))), 20))
    if not shapes:
        where = f" in its first {HEAD_LINES} lines, the limit" * (len(lines) >= HEAD_LINES)
        raise InputError(f"it has no header with a known column, and no row of numbers{where}")
    separator, width = max(shapes, key=lambda shape: shapes[shape] * shape[1])
    rows = [split_cells(line, separator) if line == _uncommented(line) else [] for line in lines]
    number = next(
        k
        for k, cells in enumerate(rows)
        if is_row(cells) and (len(cells) == width or (len(cells) > 1 and is_data(cells[:1])))
    )
    width = max(width, len(rows[number]))
    above = split_cells(_uncommented(lines[number - 1]), separator) if number else []
    numbers = [str(k + 1) for k in range(width)]
    return Dialect(above if len(above) == width else numbers, separator, number)
