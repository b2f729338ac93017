"""JSON Lines, or one JSON document, as a DataFrame. An object is a detection, or a whole scan."""

import json
import re
from collections.abc import Iterator
from typing import Any, TypeAlias

import pandas as pd

from fatrack._files import check_unpacked_size
from fatrack.errors import InputError
from fatrack.formats.tables.dialect import MAX_COLUMNS
from fatrack.formats.tables.fields import component_names, role_of, short_names
from fatrack.formats.tables.text import warn_cut_short

Row: TypeAlias = dict[str, Any]

_GAP = r"(?:\s++|(?:#|//|```)[^\n]*+)*"  # spaces and comments
# One object above delimited text is only its title.
_START = re.compile(rf'{_GAP}(\[\s*\{{|\{{[ \r]*\n\s*"|\{{[^\n]*+{_GAP}(\{{|\Z))'.encode())
_BETWEEN = re.compile(_GAP)


def is_json(content: memoryview) -> bool:
    return _START.match(content) is not None


def json_frame(content: memoryview) -> tuple[pd.DataFrame, str]:
    """The rows, and the word for what the index counts."""
    try:
        records, word = list(_values(str(content, "utf-8"))), "line"
        if len(records) == 1 and isinstance(records[0][1], list):
            records, word = list(enumerate(records[0][1], 1)), "object"
        rows, index = [], []
        for number, record in records:
            if not isinstance(record, dict):
                raise InputError(f"{word} {number} is no JSON object; write each row as {{...}}")
            found = _rows(record, f"{word} {number}")
            rows += found
            index += [number] * len(found)
    except RecursionError:
        raise InputError("its JSON is nested too deeply; write flat objects") from None
    names = dict.fromkeys(name for row in rows for name in row)
    if len(names) > MAX_COLUMNS:
        raise InputError(f"it has {len(names)} columns; the limit is {MAX_COLUMNS}")
    check_unpacked_size(8 * len(names) * len(rows), "it")
    columns = {name: _series([row.get(name) for row in rows]) for name in names}
    frame = pd.DataFrame(short_names(columns), index=range(len(rows)), copy=False)
    return frame.set_axis(index), word


def _values(text: str) -> Iterator[tuple[int, Any]]:
    """Each value, with the line that it starts on."""
    decoder, line, counted, end = json.JSONDecoder(), 1, 0, 0
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", counted, gap.end())
        counted = gap.end()
        try:
            value, end = decoder.raw_decode(text, counted)
        except ValueError as error:
            if line == 1 or text.find("\n", counted) >= 0:
                raise InputError(f"line {line} is not JSON ({error}); mend or remove it") from None
            warn_cut_short(line)
            return
        yield line, value


def _flat(record: Row, prefix: str, shared: Row, lists: dict[str, list[Any]]) -> None:
    for key, value in record.items():
        name = prefix + key
        if isinstance(value, dict):
            _flat(value, f"{name}.", shared, lists)
        elif not isinstance(value, list):
            shared[name] = value
        elif not any(isinstance(item, list | dict) for item in value) and (
            parts := component_names(name, len(value))
        ):
            shared |= {prefix + part: item for part, item in zip(parts, value, strict=True)}
        elif value:
            lists[name] = value


def _holds_roles(value: Any) -> bool:
    if isinstance(value, dict):
        return any(role_of(key) or _holds_roles(item) for key, item in value.items())
    return isinstance(value, list) and bool(value) and _holds_roles(value[0])


def _lists_of_rows(shared: Row, lists: dict[str, list[Any]]) -> list[str]:
    """A list beside a single position, such as a velocity, describes that one detection."""
    if nested := [name for name in lists if _holds_roles(lists[name])]:
        return nested
    if lists and any(role_of(name) in ("range", "x") for name in shared):
        return []
    return [name for name in lists if role_of(name)]


def _rows(record: Row, place: str) -> list[Row]:
    """Its lists give a row for each entry, and its other values are shared by those rows."""
    shared: Row = {}
    lists: dict[str, list[Any]] = {}
    _flat(record, "", shared, lists)
    of_rows = _lists_of_rows(shared, lists)
    shared |= {name: json.dumps(value) for name, value in lists.items() if name not in of_rows}
    lists = {name: lists[name] for name in of_rows}
    if not lists:
        return [shared]
    if len({len(entries) for entries in lists.values()}) > 1:
        sizes = ", ".join(f"{name} has {len(entries)}" for name, entries in lists.items())
        raise InputError(f"{place}: its lists differ in length: {sizes}. Keep one for each row")
    check_unpacked_size(8 * len(shared) * len(lists[of_rows[0]]), "it")
    return [
        shared | row
        for entries in zip(*lists.values(), strict=True)
        for row in _rows(dict(zip(lists, entries, strict=True)), place)
    ]


def _series(cells: list[Any]) -> "pd.Series[Any]":
    """Whole numbers stay whole, so that labels and nanoseconds keep their digits."""
    kinds = set(map(type, cells))
    try:
        if kinds == {int}:
            return pd.Series(cells, dtype="int64")
        if kinds == {int, type(None)}:
            return pd.Series(cells, dtype="Int64")
        if kinds <= {int, float, type(None)}:
            return pd.Series(cells, dtype="float64")
    except (OverflowError, TypeError):
        cells = [cell if cell is None else str(cell) for cell in cells]
    return pd.Series(cells, dtype=object)
