"""The lines among a text's rows that are no rows: comments, repeated headers, a footer
and half a last line."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any

import numpy as np

from fatrack._arrays import IntArray
from fatrack.formats.tables.dialect import HEAD_LINES, Dialect, is_data, split_cells
from fatrack.formats.tables.numbers import BLANKS
from fatrack.formats.tables.text import shape_of, tidy, warn_cut_short

# A spreadsheet's errors, such as #DIV/0!, start with # too.
_COMMENT = re.compile(r'(?m)^[ \t"]*(#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t|"])|%|//).*$')
# Such as "End of log": several words, with no digit among them.
_FOOTER = re.compile(r"[^\W\d]+ [^\d\n,;\t|]+|(?i:end|eof)")
_SAMPLE_BYTES = 100_000
_SHAPES = 1 << 16
_MARKED_LINE = re.compile(r"(?m)^.+?(?:#|%|//).*$")
_NOTE_START = re.compile(r"(?<=[\s\d,;|])(?:#|//)|(?<=\s)%(?= *[^\W\d])")
# What is left of a number that was cut before its last digit.
_STUB = re.compile(r"[-+.,]+|[-+]?[\d.,]+[eE][-+]?|\([^)]*|[-+]?[\d.,]+ ?[-+] ?[\d.,]*")


def _as_text(part: memoryview) -> str:
    return tidy(str(part, "utf-8", "ignore"))


def _first_lines(body: memoryview) -> list[str]:
    return _as_text(body[:_SAMPLE_BYTES]).split("\n", HEAD_LINES)[:HEAD_LINES]


class Remarks:
    def __init__(
        self, body: memoryview, dialect: Dialect, numeric: Collection[int], labels: Collection[int]
    ) -> None:
        self._dialect = dialect
        self._numeric = numeric
        self._labels = labels
        starts = [line.lstrip(' \t"')[:1] for line in _first_lines(body) if line.strip()]
        self._rows_are_numbered = 2 * starts.count("#") > len(starts)

    def _is_row(self, line: str) -> bool:
        """A row may start with # as well: with a name such as #12, or an error such as #NV."""
        cells = split_cells(line, self._dialect.separator)
        numbers = [c for k, c in enumerate(cells) if k and k in self._numeric and c not in BLANKS]
        if not (cells and cells[0].startswith("#") and is_data(numbers)):
            return False
        is_error = re.fullmatch(r"#¡?[^\W\d]\S*", cells[0]) is not None and cells[0].isupper()
        if is_error or 0 in self._numeric:
            return is_error
        return self._rows_are_numbered or (0 in self._labels and cells[0][1:2].strip() != "")

    def blank_out(self, lines: str) -> str:
        if "#" in lines or "%" in lines or "//" in lines:
            lines = _COMMENT.sub(lambda found: found[0] * self._is_row(found[0]), lines)
        if again := [re.escape(line) for line in self._dialect.preamble if line in lines]:
            lines = re.sub(f"(?m)^(?:{'|'.join(again)})$", "", lines)
        return lines

    def _without_note(self, line: str) -> str:
        """A # may as well be part of a name such as "car #2", or of a cell that others follow."""
        separator, width = self._dialect.separator, len(self._dialect.headers)
        for mark in _NOTE_START.finditer(line):
            row, note = line[: mark.start()], line[mark.end() :]
            cells = split_cells(row, separator)
            if row.count('"') % 2 or not cells:
                continue
            last, is_spaced = len(cells) - 1, note[:1] in (" ", "")
            if separator == " ":
                is_note = is_spaced or len(cells) >= width
            elif last >= width:
                is_note = True
            elif last < width - 1 and separator in note:
                is_note = False
            elif last in self._labels:
                is_note = is_spaced and (not cells[-1] or is_data(cells[-1:]))
            else:
                is_note = is_spaced or bool(cells[-1])
            if is_note:
                return row.rstrip(" ")
        return line

    def without_notes(self, lines: str) -> str:
        """Takes the comments from the ends of rows."""
        # Lines that differ only in their digits are cut at the same place.
        length = lru_cache(_SHAPES)(lambda shape: len(self._without_note(shape.decode())))
        if "#" in lines or "%" in lines or "//" in lines:
            return _MARKED_LINE.sub(lambda found: found[0][: length(shape_of(found[0]))], lines)
        return lines

    def may_hold_note(self, column: int, cells: Any) -> bool:
        """Whether a comment may have passed for part of a column of text."""
        words = "\n".join(cell for cell in set(cells) if isinstance(cell, str))
        start = r"(?m)^(?:[-+−(.,]*\d.*)?(?:#|//|%)(?: |$)" if column in self._labels else "#|//|%"
        return re.search(start, words) is not None

    def text(self, part: memoryview) -> str:
        return self.without_notes(self.blank_out(_as_text(part)))

    def first_rows(self, body: memoryview) -> list[list[str]]:
        lines = self.without_notes(self.blank_out("\n".join(_first_lines(body)))).split("\n")
        return [split_cells(line, self._dialect.separator) for line in lines]

    def without_footer(self, body: memoryview) -> memoryview:
        end = len(body)
        for line in reversed(bytes(body[-1000:]).split(b"\n")[1:]):
            end -= len(line) + 1
            if words := self.text(memoryview(line)).strip("\n"):
                return body[:end] if _FOOTER.fullmatch(words) else body
        return body

    def without_half_line(self, body: memoryview, needed: Collection[int]) -> memoryview:
        """A last line with no line end is cut short if it stops before those above it do.

        `needed` are the columns that a detection cannot leave empty.
        """
        tail = bytes(body[-_SAMPLE_BYTES:])
        *above, last = self.text(memoryview(tail)).split("\n")[-HEAD_LINES:]
        rows = [split_cells(line, self._dialect.separator) for line in above if line.strip()]
        rows = rows[len(tail) < len(body) :]
        cells = split_cells(last, self._dialect.separator)
        if not (rows and last.strip() and tail.endswith(last.encode())):
            return body
        is_open = last.count('"') % 2 and re.search(r'(^|[,;|\s])"[^"]*$', last)
        if not (is_open or self._stops_early(cells, rows, needed)):
            return body
        warn_cut_short(self._dialect.skipped + bytes(body).count(b"\n") + 1)
        return body[: len(body) - len(last.encode())]

    def _stops_early(
        self, cells: list[str], rows: list[list[str]], needed: Collection[int]
    ) -> bool:
        if not cells or len(cells) < min(len(self._dialect.headers), *map(len, rows)):
            return True
        place, end = len(cells) - 1, cells[-1]
        above = {row[place] if place < len(row) else "" for row in rows}
        if end in ("", "-"):  # a row with only a time is an empty scan
            return place in needed and end not in above and sum(map(bool, cells)) > 1
        if place not in self._numeric:
            return False
        if len(rows) > 1 and all(":" in cell for cell in above):
            lengths = set(map(len, above))
            return len(lengths) == 1 and len(end) < lengths.pop()
        return _STUB.fullmatch(end) is not None and not any(map(_STUB.fullmatch, above))

    def sample_lines(self, body: memoryview) -> IntArray:
        """The numbers of the lines that each stand for a sample of a series with no times.

        Remarks do not. An empty row does, unless it is at an end or the text is double spaced.
        """
        text = _as_text(body)
        lines = zip(text.split("\n"), self.blank_out(text).split("\n"), strict=True)
        padding = ' \t"' + self._dialect.separator
        kept = [
            (number, bool(line.strip(padding)), not line)
            for number, (line, unless_remark) in enumerate(lines, self._dialect.skipped + 1)
            if line == unless_remark
        ]
        numbers, is_filled, is_bare = np.array(kept, np.int64).reshape(-1, 3).T
        filled = np.flatnonzero(is_filled)
        if len(filled) < 2 or (
            len(filled) > 2 and (np.diff(filled) == 2).all() and is_bare[filled[:-1] + 1].all()
        ):
            return numbers[filled]
        return numbers[filled[0] : filled[-1] + 1]
