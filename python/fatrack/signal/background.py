"""The static echoes, and what tells them from a target that stays in its place."""

import numpy as np

from fatrack._arrays import ComplexArray, IntArray, RealArray, Samples
from fatrack.spectral.static_echo import fit_circles, usual

# Two of the slowest breaths, so that the static echoes do not follow them.
BACKGROUND_SECONDS = 10.0
# What moves this much less than a static echo stands is its jitter, unless the user says otherwise.
CANCELLATION_DB = 25.0
_MOST_HISTORY = 1024
# Longer than the pause between two breaths.
_RECENT_SECONDS = 2.0
_RECENT_SAMPLES = 12
_CIRCLE_SAMPLES = 48


class Background:
    """A running mean of the frames' zero-Doppler rows, and the latest of those rows.

    The mean is plain over the first `frames` frames, and then forgets with that time constant.
    The rows of `block` frames may be added before any of them is asked about.
    """

    def __init__(self, shape: tuple[int, int], frames: int, period: float, block: int) -> None:
        self._frames = frames
        self.span = min(frames, _MOST_HISTORY)
        self._recent = min(self.span, max(4, round(_RECENT_SECONDS / period)))
        self._rows = np.zeros((self.span + block, *shape), np.complex64)
        self.mean: Samples = np.zeros(shape, np.complex64)
        self.count = 0

    def add(self, row: Samples) -> None:
        self._rows[self.count % len(self._rows)] = row
        self.count += 1
        self.mean += (row - self.mean) * (1 / min(self.count, self._frames))

    def _beam(self, frames: IntArray, cell: IntArray, weights: ComplexArray) -> ComplexArray:
        rows = self._rows[frames % len(self._rows), :, cell[:, None]]
        return np.asarray((rows @ weights[:, :, None].astype(np.complex64))[..., 0], complex)

    def movement(
        self, frame: IntArray, known: IntArray, cell: IntArray, weights: ComplexArray
    ) -> RealArray:
        """The squares by which each beam, in some recent frames, differed from that in `frame`.

        `known` frames had been added by then. What a target has left in the mean stands out from
        it as a target does, but does not move.
        """
        frames = _spread(np.minimum(np.maximum(frame, self._recent), known), self._recent)
        series = self._beam(np.column_stack([frame, frames]), cell, weights)
        return np.asarray(np.abs(series[:, 1:] - series[:, :1]) ** 2)

    def static_echo(
        self, known: IntArray, cell: IntArray, weights: ComplexArray, mean: ComplexArray
    ) -> ComplexArray:
        """The part of each beam's `mean` that is not the target's own."""
        frames = _spread(known, self.span, _CIRCLE_SAMPLES)
        return static_part(self._beam(frames, cell, weights), mean)


def _spread(end: IntArray, span: int, count: int = _RECENT_SAMPLES) -> IntArray:
    """Frames among the `span` before each `end`, at steps that no steady rhythm can match."""
    shares = np.arange(count) * (5**0.5 - 1) / 2 % 1
    return np.asarray(end[:, None] - 1 - (np.minimum(end, span)[:, None] * shares).astype(np.int64))


def _ramp(value: RealArray, zero: float, one: float) -> RealArray:
    return np.asarray(((value - zero) / (one - zero)).clip(0, 1))


def static_part(series: ComplexArray, mean: ComplexArray) -> ComplexArray:
    """A target that sways draws an arc about the static echo, so its own mean is not zero.

    Where a row of `series` lies on a circle, this is the centre. Where the arc is too short to show
    its bend, it is zero, which keeps the carrier. Otherwise it is `mean`. The three blend, so that
    a stream's I/Q never jumps.
    """
    weight = usual(series, mean)
    centre = fit_circles(series, weight)
    offsets, radii = (
        series - (weight * series).sum(axis=1)[:, None],
        np.abs(series - centre[:, None]),
    )
    p, q, radius = ((weight * own).sum(axis=1) for own in (np.abs(offsets) ** 2, offsets**2, radii))
    misfit = np.sqrt((weight * (radii - radius[:, None]) ** 2).sum(axis=1))
    # Gaussian noise misses its circle by 0.48 of the radius, and |q|/p is 1 for a straight line.
    is_circle = _ramp(misfit / (radius + 1e-300), 0.3, 0.2)
    is_line = _ramp(np.abs(q) / (p + 1e-300), 0.6, 0.8)
    # The bend of a short arc shows only if the arc is thicker than its misfit.
    is_circle *= _ramp(misfit / np.sqrt(np.abs(p - np.abs(q)) / 2 + 1e-300), 0.7, 0.5)
    return np.asarray(is_circle * centre + (1 - is_circle) * (1 - is_line) * mean)
