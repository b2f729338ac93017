"""An .xlsx workbook's table as delimited text, so that titles, units and footers read alike."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from fatrack._files import check_unpacked_size, parsing
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.tables.dialect import HEAD_LINES
from fatrack.formats.tables.headers import interpret, listing, plain
from fatrack.formats.tables.options import ReadOptions

_LAST_ROW = 1 << 20  # of any spreadsheet
# A formula with no value beside it. One that gave empty text is marked t="str".
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def is_workbook(data: bytes) -> bool:
    if not data.startswith(b"PK\x03\x04"):
        return False
    with parsing("it", "a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return "xl/workbook.xml" in archive.namelist()


def workbook_text(data: bytes, options: ReadOptions) -> bytes:
    """A line for each row of the sheet whose header names the most roles."""
    import openpyxl

    with parsing("it", "a workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and other things that are not read
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked_size(sum(member.file_size for member in archive.infolist()), "it")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            scores = {sheet.title: _roles_named(sheet, options) for sheet in book.worksheets}
            best = [title for title, score in scores.items() if score == max(scores.values())]
            sheet = book[best[0]]
            if found := _UNCOMPUTED.search(archive.read(sheet._worksheet_path)):
                raise InputError(
                    f"the formula in {found[1].decode()} has no value yet; "
                    "open the workbook in a spreadsheet, and save it"
                )
        text = _as_text(sheet, options.decimal or ".")
    if len(best) > 1 and scores[best[0]] > 1:
        warnings.warn(
            f"the sheet {best[0]!r} was read, and not {listing(best[1:])}; "
            "to read another, move it to the front",
            TrackingWarning,
            stacklevel=2,
        )
    return text.encode(errors="replace")


def _roles_named(sheet: Any, options: ReadOptions) -> int:
    sheet.reset_dimensions()  # some programs state them wrongly
    wanted = {plain(str(name)) for name in options.columns.values()}
    rows = islice(sheet.iter_rows(values_only=True), HEAD_LINES)
    words = ([cell for cell in row if isinstance(cell, str)] for row in rows)
    roles = ({plain(w) if plain(w) in wanted else interpret(w).role for w in row} for row in words)
    return max((len(found - {None}) for found in roles), default=-1)


def _cell(value: Any, mark: str) -> str:
    if isinstance(value, float):
        # Beside text with decimal commas, 1.234 would read as a thousand and more.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value)).replace(".", mark)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f} sec"
    return "" if value is None else " ".join(str(value).splitlines())


def _as_text(sheet: Any, mark: str) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in islice(sheet.iter_rows(values_only=True), _LAST_ROW):
        cells = [_cell(value, mark) for value in row]
        if any(cells[1:]) or (row and not isinstance(row[0], str | None)):
            writer.writerow(cells)
        else:  # a title, or delimited text that was pasted into one column
            text.write("".join(cells[:1]) + "\n")
        check_unpacked_size(text.tell(), "it")
    return text.getvalue()
