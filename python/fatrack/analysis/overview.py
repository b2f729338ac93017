"""Tracks over their detections, and each track's spectrum."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fatrack.analysis.drawing import (
    MOST_POINTS,
    decibels,
    draw_periodogram,
    hertz,
    new_figure,
    time_axis,
)
from fatrack.analysis.truth import Truth
from fatrack.tracking.detections import Detections
from fatrack.tracking.track import Track

_MOST_SPECTRA = 12
_MOST_LABELS = 40
_SPECTRA_A_COLUMN = 4


def _colour(track: Track) -> str:
    return f"C{track.id % 10}"


def _detection_points(detections: Detections) -> np.ndarray:
    position = detections._scans.position
    if "bearing" not in detections.columns:
        return position
    ground = position[:, 0] * (np.cos(position[:, 2]) if "elevation" in detections.columns else 1)
    return np.column_stack([ground * np.cos(position[:, 1]), ground * np.sin(position[:, 1])])


def draw_scene(
    axes: Axes, tracks: Sequence[Track], detections: Detections | None, truth: Truth | None = None
) -> None:
    """Range against time in one dimension; otherwise the view from above."""
    points = None if detections is None else _detection_points(detections)
    if points is not None and tracks and "range" in tracks[0]._origin.layout.state_names[:1]:
        points = points[:, :1]
    is_flat = (
        tracks[0].position.shape[1] if tracks else 1 if points is None else points.shape[1]
    ) > 1
    starts = [track.time[0] for track in tracks] + (
        [] if detections is None else list(detections.time[:1])
    )
    origin, time_label = time_axis(min(starts, default=0))

    def plane(time: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (position[:, 0], position[:, 1]) if is_flat else (time - origin, position[:, 0])

    if detections is not None and points is not None and points.shape[1] > is_flat:
        every = len(points) // MOST_POINTS + 1
        label = "detections" if every == 1 else f"1 detection in {every}"
        axes.plot(
            *plane(detections.time[::every], points[::every]),
            ".",
            color="0.72",
            ms=2.5,
            label=label,
        )
    for index, path in enumerate(truth or ()):
        axes.plot(
            *plane(path.time, path.mean), "k--", lw=0.8, zorder=3, label=None if index else "truth"
        )
    for track in tracks:
        x, y = plane(track.time, track.mean)
        axes.plot(x, y, color=_colour(track), lw=1.6, marker="." if len(x) == 1 else "")
        if len(tracks) <= _MOST_LABELS:
            axes.annotate(
                str(track.id),
                (x[0], y[0]),
                xytext=(2, 4),
                textcoords="offset points",
                color=_colour(track),
                weight="bold",
            )
    axes.set(xlabel="x (m)" if is_flat else time_label, ylabel="y (m)" if is_flat else "range (m)")
    if is_flat:
        axes.set_aspect("equal", adjustable="datalim")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", fontsize="small", markerscale=3)


def _draw_spectrum(axes: Axes, track: Track) -> None:
    spectrum = track.spectrum
    draw_periodogram(axes, track.sample, spectrum.sample_rate, _colour(track))
    axes.plot(spectrum.frequencies, decibels(spectrum.amplitudes), "k.", ms=5)
    title = (
        f"track {track.id}: Doppler {hertz(track.doppler_hz)}, "
        f"vibration {hertz(track.vibration_hz)}"
    )
    axes.set_title(title, fontsize="small")
    axes.set_ylabel("dB", fontsize="small")
    axes.tick_params(labelsize="small")


def draw_overview(
    tracks: Sequence[Track],
    detections: Detections | None,
    method: str,
    figure: Figure | None = None,
) -> Figure:
    sampled = [track for track in tracks if np.isfinite(track.sample).sum() > 1]
    shown = sorted(
        sorted(sampled, key=len, reverse=True)[:_MOST_SPECTRA], key=lambda track: track.id
    )
    columns = -(-len(shown) // _SPECTRA_A_COLUMN)
    figure = new_figure(8 + 4 * columns, 7, figure)
    rows = -(-len(shown) // columns) if shown else 1
    grid = figure.add_gridspec(rows, 1 + columns, width_ratios=[2] + [1] * columns)
    scene = figure.add_subplot(grid[:, 0])
    draw_scene(scene, tracks, detections)
    some = f"; spectra of the {len(shown)} longest" if len(shown) < len(sampled) else ""
    scene.set_title(f"{method}: {len(tracks)} track(s){some}")
    for index, track in enumerate(shown):
        axes = figure.add_subplot(grid[index % rows, 1 + index // rows])
        _draw_spectrum(axes, track)
        if index % rows == rows - 1 or index == len(shown) - 1:
            axes.set_xlabel("frequency (Hz); dots are fitted lines", fontsize="small")
    return figure


def draw_comparison(
    results: Mapping[str, Sequence[Track]], detections: Detections, truth: Truth
) -> Figure:
    """One panel for each titled result, close in on the targets."""
    figure = new_figure(4.2 * len(results), 4.6)
    panels = figure.subplots(1, len(results), squeeze=False)[0]
    true = np.concatenate(
        [np.empty((0, truth.axes)), *(path.mean[:, : truth.axes] for path in truth)]
    )
    for axes, (title, tracks) in zip(panels, results.items(), strict=True):
        draw_scene(axes, tracks, detections, truth)
        axes.set_title(title, fontsize="medium")
        if truth.axes == 1 and len(true) and np.ptp(true):
            axes.set_ylim(true.min() - 0.2 * np.ptp(true), true.max() + 0.2 * np.ptp(true))
    return figure
