"""Dataclasses from the tables of a settings file."""

import dataclasses
import difflib
from collections.abc import Mapping
from typing import Any, TypeVar

from fatrack._arrays import check_type
from fatrack.errors import InputError

_Built = TypeVar("_Built")


def build(kind: type[_Built], table: Mapping[str, Any], where: str) -> _Built:
    """`kind(**table)`, with unknown and missing keys reported as bad input."""
    check_type(table, where, Mapping)
    known = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(str(key), known, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"it knows {', '.join(known)}"
            raise InputError(f"{where} has the unknown key {key!r}; {hint}")
    for name, field in known.items():
        if name not in table and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{where} lacks {name!r}, which has no default")
    return kind(**table)
