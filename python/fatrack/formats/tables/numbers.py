"""Cells to numbers, as people and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from fatrack._arrays import MISSING, ComplexArray, RealArray

BLANKS = ("", "nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-")
# Takes the place of the cell at fault, and what is wrong with it.
Refuse: TypeAlias = Callable[[int, str], NoReturn]

_SPELLING = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?[iI]nf")
_OTHER = {".": ",", ",": "."}
# Digits in groups of three, for each decimal mark.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read in only one way. 1,234 cannot."""
    for cell in cells:
        if ("." in cell or "," in cell) and ":" not in cell:
            cell = cell.translate(_SPELLING).strip()
            readable = [
                mark
                for mark in _OTHER
                if _real(cell, mark) is not None or _complex(cell, mark) is not None
            ]
            if len(readable) == 1:
                return readable[0]
    return None


def _real(cell: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{_OTHER[mark]} ']", "", cell)
    if _OTHER[mark] in cell:
        return None
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def _complex(cell: str, mark: str) -> complex | None:
    if pair := re.fullmatch(r"\(([^,]+),\s*([^,]+)\)", cell):  # as C++ writes it
        real, imaginary = (_real(part, ".") for part in pair.groups())
        if real is not None and imaginary is not None:
            return complex(real, imaginary)
    cell = re.sub(r"\s*([-+()*ijIJ])\s*", r"\1", cell).replace("+-", "-")
    if _OTHER[mark] in cell or "_" in cell:
        return None
    cell = re.sub(r"\*?[iIJj](?=\)?$)", "j", cell.replace(",", "."))
    try:
        return complex(re.sub(r"[ijIJ]\*?([0-9.][0-9.eE+-]*)$", r"\1j", cell))
    except ValueError:
        return None


def texts(column: "pd.Series[Any]") -> list[str]:
    """Each cell, trimmed; "" for a blank."""
    cells = column.astype(object).where(column.notna(), "").tolist()
    trimmed = (str(cell).translate(_SPELLING).strip().removeprefix("'") for cell in cells)
    return ["" if cell in BLANKS else cell for cell in trimmed]


def _parse(
    column: "pd.Series[Any]", file_mark: str | None, is_given: bool, refuse: Refuse,
    read: Callable[[str, str], complex | None], kind: str,
) -> list[complex | None]:  # fmt: skip
    # pandas reads a long column in pieces, and may have made numbers of some already.
    done = [value if type(value) in (float, int, complex) else None for value in column.tolist()]
    cells = [
        "" if value is not None else cell for value, cell in zip(done, texts(column), strict=True)
    ]
    mark = file_mark if is_given else decimal_mark(cells)
    for place, cell in enumerate(cells):
        if not cell:
            continue
        # With nothing in its column to go by, 1,234 or 1.234 follows the file, if it can.
        is_unsure = ("," in cell and file_mark is None) or ("." in cell and file_mark == ",")
        if mark is None and is_unsure and read(cell, ".") != read(cell, ","):
            refuse(place, "its mark may be decimal or part thousands; settle it with --decimal")
        done[place] = read(cell, mark or file_mark or ".")
        if done[place] is None:
            other_way = read(cell, _OTHER[mark or file_mark or "."]) is not None
            refuse(
                place,
                "its decimal mark differs from the other cells'"
                if other_way
                else f"it must be {kind}",
            )
    return done


def is_numeric(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "fiu"


def looks_numeric(cell: str) -> bool:
    return any(_real(cell, mark) is not None for mark in _OTHER)


def to_reals(
    column: "pd.Series[Any]", mark: str | None, is_given: bool, refuse: Refuse
) -> RealArray:
    if is_numeric(column):
        return column.to_numpy(np.float64, na_value=np.nan)
    values = _parse(column, mark, is_given, refuse, _real, "a number")
    for place, value in enumerate(values):
        if isinstance(value, complex):
            refuse(place, "it must be a real number")
    return np.array(values, dtype=np.float64)


def to_complexes(
    column: "pd.Series[Any]", mark: str | None, is_given: bool, refuse: Refuse
) -> ComplexArray:
    if column.dtype.kind == "c":
        return column.to_numpy(np.complex128)
    if is_numeric(column):
        return to_reals(column, mark, is_given, refuse).astype(np.complex128)
    try:  # Python's own spelling needs no tidying
        if mark != ",":
            return column.to_numpy(object, na_value=np.nan).astype(np.complex128)
    except (TypeError, ValueError, OverflowError):
        pass
    values = _parse(column, mark, is_given, refuse, _complex, "a complex number, such as 1-2j")
    return np.array([MISSING if value is None else value for value in values], dtype=np.complex128)
