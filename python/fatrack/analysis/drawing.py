"""What the pictures share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from fatrack._arrays import ComplexArray
from fatrack.spectral.spectrogram import decibels

MOST_POINTS = 60_000
_LINE, _LETTER = 12, 7  # points, in the usual font


def new_figure(width: float, height: float, figure: Figure | None = None) -> Figure:
    """Without pyplot, unless the caller brings a figure, so that no window or backend is needed."""
    figure = figure or Figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def time_axis(start: float) -> tuple[float, str]:
    """What to subtract from the times, and the axis label. Epoch seconds are no use on an axis."""
    return (start, f"time since {start:.3f} (s)") if abs(start) > 1e6 else (0.0, "time (s)")


def draw_periodogram(axes: Axes, samples: ComplexArray, rate: float, colour: str) -> None:
    """In dB of amplitude, so that a steady line's marker sits on its peak."""
    taper = np.hanning(len(samples) + 2)[1:-1] ** 0.5 * np.isfinite(samples)
    size = max(1024, 2 * len(samples))
    level = decibels(
        np.fft.fftshift(np.fft.fft(np.nan_to_num(samples) * taper, size)) / taper.sum()
    )
    frequency = np.fft.fftshift(np.fft.fftfreq(size, 1 / rate))
    starts = np.arange(0, size, size // 8000 + 1)
    axes.plot(frequency[starts], np.maximum.reduceat(level, starts), color=colour, lw=0.8)
    axes.set(
        xlim=(-rate / 2, rate / 2),
        ylim=(max(np.median(level) - 12, level.max() - 120), level.max() + 8),
    )


def hertz(value: float) -> str:
    return f"{value:.4g} Hz" if np.isfinite(value) else "none"


class Label(NamedTuple):
    text: str
    place: tuple[float, ...]
    colour: str
    is_bold: bool


def draw_labels(axes: Axes, labels: Sequence[Label]) -> None:
    """Each is raised or lowered by whole lines until it clears those before it."""
    axes.autoscale_view()
    axes.apply_aspect()
    taken: list[Bbox] = []
    top = axes.bbox.y1 * 72 / axes.figure.dpi
    for text, place, colour, is_bold in labels:
        x, y = axes.transData.transform(place) * 72 / axes.figure.dpi  # in points
        boxes = (
            Bbox.from_bounds(x + 3, y + 4 + line * _LINE, _LETTER * len(text), _LINE - 1)
            for line in sorted(range(-3, 4), key=abs)
        )
        free = (box for box in boxes if box.y1 < top and not box.count_overlaps(taken))
        if box := next(free, None):
            taken.append(box)
            style: dict[str, Any] = {"color": colour, "weight": "bold" if is_bold else "normal"}
            style["bbox"] = {"color": "w", "alpha": 0.7, "lw": 0, "pad": 0.5}
            offset = box.x0 - x, box.y0 - y
            axes.annotate(
                text,
                (place[0], place[1]),
                offset,
                "data",
                "offset points",
                parse_math=False,
                **style,
            )
