"""Arrays as short JSON values."""

import base64
import math
from typing import Any

import numpy as np

from fatrack._arrays import IntArray, RealArray


def rounded(values: Any, scale: float | None = None) -> list[Any]:
    """To five digits of the scale, with None for NaN."""
    values = np.asarray(values, float)
    if scale is None:
        scale = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    digits = 4 - math.floor(math.log10(scale)) if scale > 0 else 0
    short = values.round(digits).astype(object)
    short[~np.isfinite(values)] = None
    return list(short.tolist())


def number(value: Any) -> float | None:
    is_number = isinstance(value, int | float | np.number) and math.isfinite(value)
    return float(f"{value:.5g}") if is_number else None


def shades(level: RealArray, span: float) -> dict[str, Any]:
    """A picture of levels from 0 to `span` dB, at a byte for each cell."""
    cells = np.rint(255 / span * level.clip(0, span)).astype(np.uint8)
    return {"bytes": base64.b64encode(cells.tobytes()).decode(), "span": round(span, 1)}


def evenly(count: int, most: float) -> IntArray:
    return np.unique(np.linspace(0, count - 1, min(count, max(int(most), 2))).astype(np.int64))


def extremes(values: RealArray, most: int) -> IntArray:
    """Where the least and the greatest of each run are. Even steps would alias a vibration."""
    if len(values) <= most:
        return np.arange(len(values))
    size = math.ceil(2 * len(values) / most)
    runs = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    ends = [np.nan_to_num(sign * runs, nan=np.inf).argmin(axis=1) for sign in (1, -1)]
    return np.unique(np.minimum(size * np.arange(len(runs)) + ends, len(values) - 1))
