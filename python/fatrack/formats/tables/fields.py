"""Nested values as columns: the fields of structs, and short vectors."""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import TypeVar

from fatrack.formats.tables.headers import interpret, plain

Value = TypeVar("Value")


def field_of(path: str) -> str:
    """A dot parts a struct from its field, except as R writes "Time (s)": `Time..s.`."""
    return path if ".." in path or path.endswith(".") else path.rpartition(".")[2]


@lru_cache(maxsize=4096)
def role_of(path: str) -> str | None:
    return interpret(path).role or interpret(field_of(path)).role


def short_names(columns: Mapping[str, Value], keep: Collection[str] = ()) -> dict[str, Value]:
    """`struct.field` goes by its field's name, unless another has that name, the whole name says
    more (as `iq.re` may), or it is one to `keep`."""
    fields = {path: field_of(path) for path in columns}
    count = Counter(fields.values())

    def name(path: str) -> str:
        field = fields[path]
        says_more = interpret(path).role not in (None, interpret(field).role)
        return path if count[field] > 1 or says_more or path in keep else field

    return {name(path): value for path, value in columns.items()}


@lru_cache(maxsize=4096)
def component_names(name: str, size: int) -> list[str] | None:
    """The columns of a cell of `size` numbers, if it is a position or an [I, Q] pair."""
    meaning = interpret(field_of(name))
    if meaning.role == "iq" and size == 2:
        return ["i", "q"]
    if meaning.role == "range" and "pos" in plain(field_of(name)) and 1 <= size <= 3:
        return [axis + (f" [{meaning.unit}]" if meaning.unit else "") for axis in "xyz"[:size]]
    return None
