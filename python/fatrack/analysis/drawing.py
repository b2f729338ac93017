"""What the pictures share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fatrack._arrays import ComplexArray
from fatrack.spectral.spectrogram import decibels

MOST_POINTS = 60_000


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
