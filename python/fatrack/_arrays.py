"""Array types, and the checks that turn a caller's values into them."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fatrack._native import CORES
from fatrack.errors import InputError

RealArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Samples: TypeAlias = NDArray[Any]
"""In single precision, real or complex."""

MISSING = complex(math.nan, math.nan)
# Products of a few such values still fit in a double.
LARGEST = 1e30


class Unshared(np.ndarray[Any, Any]):
    """An array that no one else holds."""


def to_keep(array: NDArray[Any], given: object) -> NDArray[Any]:
    """An array that came from `given`, safe from its caller's later changes."""
    return array if isinstance(given, Unshared) else np.array(array, order="C")


def _numeric(values: object, name: str, dtype: type, kinds: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and not any(isinstance(item, str) for item in array.flat):
            array = array.astype(dtype)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a regular array of numbers: {error}") from None
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name} holds values of type {array.dtype}; it must hold {wanted}")
    array = array.astype(dtype, copy=False)
    if type(values) is not np.ndarray and hasattr(values, "mask") and np.ma.isMaskedArray(values):
        return np.where(values.mask, np.nan, array)
    return array


def as_real(values: object, name: str) -> RealArray:
    return _numeric(values, name, np.float64, "fiu")


def as_complex(values: object, name: str) -> ComplexArray:
    return _numeric(values, name, np.complex128, "cfiu")


def _refuse_first(array: NDArray[Any], bad: BoolArray, name: str, rule: str) -> None:
    if bad.any():
        place = np.unravel_index(np.argmax(bad), bad.shape)
        where = f"[{', '.join(str(index) for index in place)}]" if place else ""
        raise InputError(f"{name}{where} is {array[place]}; it must be {rule}")


def exceeds(values: RealArray, limit: float) -> BoolArray:
    """abs(values) > limit, without a copy of the values."""
    return (values > limit) | (values < -limit)


def as_finite(values: object, name: str) -> RealArray:
    array = as_real(values, name)
    if not -LARGEST <= array.min(initial=0) <= array.max(initial=0) <= LARGEST:
        _refuse_first(array, ~(np.abs(array) <= LARGEST), name, f"finite, and at most {LARGEST:g}")
    return array


def is_real(samples: ComplexArray) -> bool:
    """Whether they come from one real channel, and so have no phase."""
    return not samples.imag[np.isfinite(samples)].any()


def as_samples(values: object, name: str) -> ComplexArray:
    """Complex samples, with NaN where one is missing."""
    array = as_complex(values, name)
    rule = f"at most {LARGEST**2:g} in size, or NaN where missing"
    is_huge = exceeds(array.real, LARGEST**2) | exceeds(array.imag, LARGEST**2)
    _refuse_first(array, is_huge, name, rule)
    return array


def check_number(value: object, name: str, least: float = -LARGEST, most: float = LARGEST) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | int | numbers.Real):
        raise InputError(f"{name} is {value!r}; it must be a number")
    if not least <= value <= most:  # type: ignore[operator]
        if least == 1 / LARGEST and not value > 0:  # type: ignore[operator]
            raise InputError(f"{name} is {value}; it must be a positive number")
        raise InputError(f"{name} is {value}; it must be between {least:g} and {most:g}")
    return float(value)


def check_positive(value: object, name: str, most: float = LARGEST) -> float:
    return check_number(value, name, 1 / LARGEST, most)


def check_count(value: object, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{name} is {value!r}; it must be a whole number")
    if not least <= value <= most:
        raise InputError(f"{name} is {value}; it must be between {least} and {most}")
    return int(value)


def check_choice(value: object, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(choices)}")
    return value


def check_type(value: object, name: str, *kinds: type) -> None:
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{name} is a {type(value).__name__}; it must be a {wanted}")


def thread_count(threads: int | None) -> int:
    return min(CORES, 1024) if threads is None else check_count(threads, "threads", 1, 1024)


def check_covariance(matrix: RealArray, name: str, *, definite: bool = True) -> RealArray:
    """Return it exactly symmetric. It is judged as a correlation matrix, so units do not matter."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}; it must be a square matrix")
    variances = np.diag(matrix)
    scale = np.sqrt(np.where(variances > 0, variances, 1))
    correlation = matrix / scale / scale[:, None]
    if not np.abs(correlation - correlation.T).max() <= 1e-6:
        raise InputError(f"{name} is not symmetric; a covariance must be")
    smallest = np.linalg.eigvalsh(correlation)[0]
    if variances.min() < 0 or smallest <= (1e-15 if definite else -1e-9):
        kind = "definite" if definite else "semidefinite"
        raise InputError(
            f"{name} has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}; "
            f"it must be positive {kind}"
        )
    return (matrix + matrix.T) / 2


def check_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}; it must be true or false")
    return bool(value)


def check_sign(value: object, name: str) -> int:
    if check_number(value, name) not in (1, -1):
        raise InputError(f"{name} is {value!r}; it must be 1 or -1")
    return int(check_number(value, name))


def with_gaps(values: ArrayLike, name: str) -> RealArray:
    """Finite numbers, or NaN."""
    array = as_real(values, name)
    _refuse_first(array, exceeds(array, LARGEST), name, f"finite, and at most {LARGEST:g}")
    return array


def per_row(values: ArrayLike, name: str, count: int, widths: Sequence[int] = ()) -> RealArray:
    """A value, or a row of one of these widths, for each of `count` rows. One serves for all."""
    array = with_gaps(values, name)
    if widths == (1,) and array.shape == (count,):
        array = array[:, None]
    tail = (array.shape[-1:] or tuple(widths[:1])) if widths else ()
    if array.shape not in ((), tail, (count, *tail)) or (widths and tail[0] not in widths):
        wanted = f"({count}, {' or '.join(map(str, widths))})" if widths else f"({count},)"
        raise InputError(f"{name} has shape {array.shape}; it must be {wanted}, or one row for all")
    shape = (count, *tail)
    return (
        to_keep(array, values) if array.shape == shape else np.array(np.broadcast_to(array, shape))
    )


def as_text(cell: object) -> str:
    """Empty for a missing value. MATLAB's numbers are floats, and so are pandas's whole ones if any
    is missing."""
    if isinstance(cell, float | np.floating):
        is_whole = cell.is_integer() and abs(float(cell)) < 2**53
        return "" if math.isnan(cell) else f"{cell:.0f}" if is_whole else str(cell)
    return "" if cell is None or type(cell).__name__ == "NAType" else str(cell)
