"""The lines that the tracker found, window by window."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import BoolArray, ComplexArray, IntArray, RealArray
from fatrack.spectral.lines import strongest_pair_spacing

_SAVED = "closing_ids", "closing_span", "closing_frequencies", "closing_amplitudes"


class Window(NamedTuple):
    """One track's lines in one window."""

    start: float
    end: float
    feature_used: bool
    frequencies_hz: RealArray
    """Strongest first."""
    amplitudes: ComplexArray
    vibration_hz: float
    """By the paper's rule: the distance between the two strongest lines."""


class WindowFits(NamedTuple):
    """All tracks' lines in one window: a row for each id, padded with NaN."""

    ids: IntArray
    start: float
    end: float
    scans: int
    frequencies: RealArray
    amplitudes: ComplexArray
    used: BoolArray | None = None
    """None: wherever there is a line."""
    sensor: int = 0

    def save(self) -> dict[str, ArrayLike]:
        span = self.start, self.end, self.scans
        own = self.ids, span, self.frequencies, self.amplitudes
        return dict(zip(_SAVED, own, strict=True))

    @classmethod
    def load(cls, arrays: Mapping[str, np.ndarray]) -> Self | None:
        if _SAVED[0] not in arrays:
            return None
        ids, (start, end, scans), frequencies, amplitudes = (arrays[name] for name in _SAVED)
        shape = len(ids), -1
        return cls(
            ids.astype(int).reshape(len(ids)),
            float(start),
            float(end),
            int(scans),
            frequencies.astype(float).reshape(shape),
            amplitudes.astype(complex).reshape(frequencies.shape).reshape(shape),
        )

    def window(self, row: int) -> Window:
        count = np.count_nonzero(np.isfinite(self.frequencies[row]))
        rate = (self.scans - 1) / (self.end - self.start) if self.scans > 1 else np.nan
        frequencies = self.frequencies[row, :count] * rate
        return Window(
            self.start,
            self.end,
            bool(count if self.used is None else self.used[row]),
            frequencies,
            self.amplitudes[row, :count],
            strongest_pair_spacing(frequencies, rate),
        )


@dataclass(eq=False)
class WindowLog:
    """Kept as the tracker made it, and sorted by track only if someone asks."""

    fits: list[WindowFits]

    @cached_property
    def _places(self) -> dict[int, list[tuple[WindowFits, int]]]:
        places: dict[int, list[tuple[WindowFits, int]]] = {}
        for fits in self.fits:
            for row, track_id in enumerate(fits.ids.tolist()):
                places.setdefault(track_id, []).append((fits, row))
        return places

    def of(self, track_id: int, sensor: int) -> list[Window]:
        return [
            fits.window(row)
            for fits, row in self._places.get(track_id, [])
            if fits.sensor == sensor
        ]
