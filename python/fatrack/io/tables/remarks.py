"""The lines among a text's rows that are no rows: comments, repeated headers and a footer."""

import re
from collections.abc import Collection

import numpy as np

from fatrack._arrays import IntArray
from fatrack.io.tables.dialect import HEAD_LINES, Dialect, is_data, split_cells
from fatrack.io.tables.numbers import BLANKS
from fatrack.io.tables.text import tidy

# A spreadsheet's errors, such as #DIV/0!, start with # too.
_COMMENT = re.compile(r'(?m)^[ \t"]*(#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t|"])|%|//).*$')
# Such as "End of log": several words, with no digit among them.
_FOOTER = re.compile(r"[^\W\d]+ [^\d\n,;\t|]+|(?i:end|eof)")
_SAMPLE_BYTES = 100_000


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

    def text(self, part: memoryview) -> str:
        return self.blank_out(_as_text(part))

    def first_rows(self, body: memoryview) -> list[list[str]]:
        lines = self.blank_out("\n".join(_first_lines(body))).split("\n")
        return [split_cells(line, self._dialect.separator) for line in lines]

    def without_footer(self, body: memoryview) -> memoryview:
        end = len(body)
        for line in reversed(bytes(body[-1000:]).split(b"\n")[1:]):
            end -= len(line) + 1
            if words := self.text(memoryview(line)).strip("\n"):
                return body[:end] if _FOOTER.fullmatch(words) else body
        return body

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
