"""Tracks over their detections, and each track's spectrum."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fatrack.analysis import placing
from fatrack.analysis.colours import COLOURS
from fatrack.analysis.drawing import (
    MOST_POINTS,
    draw_periodogram,
    hertz,
    new_figure,
    time_axis,
)
from fatrack.data.config import Config
from fatrack.data.detections import Detections
from fatrack.data.track import Track
from fatrack.data.truth import Truth
from fatrack.spectral.spectrogram import decibels

_MOST_SPECTRA = 8
_MOST_COLUMNS = 400
_LONG_TRACK = 256  # scans
_MOST_LABELS = 40
_SPECTRA_A_COLUMN = 4


def _colour(track: Track) -> str:
    return COLOURS[track.id % len(COLOURS)]


def _start(tracks: Sequence[Track], detections: Detections | None) -> float:
    first = [] if detections is None else list(detections.time[:1])
    return float(min([track.time[0] for track in tracks] + first, default=0))


def _draw_extent(axes: Axes, track: Track, x: np.ndarray, *, is_flat: bool) -> None:
    """Two standard deviations of its returns: a band, or an ellipse now and then."""
    assert track.extent is not None
    if not is_flat:
        centre, reach = track.mean[:, 0], 2 * np.sqrt(track.extent[:, 0, 0])
        axes.fill_between(x, centre - reach, centre + reach, color=_colour(track), alpha=0.15, lw=0)
    for k in np.linspace(0, len(track) - 1, 6).astype(int) if is_flat else ():
        axes.plot(*placing.ellipse(track.mean[k], track.extent[k]).T, color=_colour(track), lw=0.6)


def draw_scene(
    axes: Axes,
    tracks: Sequence[Track],
    detections: Detections | None,
    truth: Truth | None = None,
    config: Config | None = None,
) -> None:
    """Range against time in one dimension; otherwise the view from above."""
    config = config or (tracks[0]._origin.config if tracks else None)
    origin_of_tracks = getattr(tracks[0] if tracks else tracks, "_origin", None)
    layout = origin_of_tracks and origin_of_tracks.layout
    points = None if detections is None else placing.points(detections, config, layout)
    if points is not None and tracks and "range" in tracks[0]._origin.layout.state_names[:1]:
        points = points[:, :1]
    is_flat = (
        tracks[0].position.shape[1] if tracks else 1 if points is None else points.shape[1]
    ) > 1
    origin, time_label = time_axis(_start(tracks, detections))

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
        x, y = plane(track.time, placing.drawn(track.mean, track._origin.layout))
        axes.plot(x, y, color=_colour(track), lw=1.6, marker="." if len(x) == 1 else "")
        if (
            track.extent is not None
            and len(tracks) <= _MOST_LABELS
            and track._origin.layout.has_lengths
        ):
            _draw_extent(axes, track, x, is_flat=is_flat)
        if len(tracks) <= _MOST_LABELS:
            axes.annotate(
                f"{track.id} {track.category or ''}"[:24].strip(),
                (x[0], y[0]),
                xytext=(2, 4),
                textcoords="offset points",
                color=_colour(track),
                weight="bold",
                parse_math=False,
            )
    for site in placing.sites(detections, config) if config and is_flat else ():
        axes.plot(*site.path.T, "k", lw=0.8, marker="^", markevery=[-1])
        axes.annotate(
            site.name,
            tuple(site.path[-1]),
            xytext=(6, -3),
            textcoords="offset points",
            parse_math=False,
        )
        if site.outline is not None:  # without widening the view
            axes.add_artist(Line2D(*site.outline.T, color="0.5", lw=0.6, ls=":"))
    name, unit = ("y", "m") if is_flat else placing.ordinate(layout) if layout else ("range", "m")
    axes.set(xlabel="x (m)" if is_flat else time_label, ylabel=f"{name} ({unit})")
    if is_flat:
        axes.set_aspect("equal", adjustable="datalim")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", fontsize="small", markerscale=3)


def _draw_spectrum(axes: Axes, track: Track, origin: float, time_label: str) -> None:
    """A long track's Doppler changes, so it gets a spectrogram."""
    spectrum, track = track.spectrum, track._echo
    samples = track._iq - spectrum.static_echo
    rates = ", ".join(f"{vibration.frequency_hz:.3g}" for vibration in spectrum.vibrations[:3])
    title = f"vibration {rates} Hz" if rates else "no vibration"
    if len(track) < _LONG_TRACK and track.signal is None:
        draw_periodogram(axes, samples, spectrum.sample_rate, _colour(track))
        axes.plot(spectrum.frequencies, decibels(spectrum.amplitudes), "k.", ms=5)
        axes.set(xlabel="frequency (Hz); dots are fitted lines", ylabel="dB")
        title = f"Doppler {hertz(track.doppler_hz)}, {title}"
    else:
        picture = track.spectrogram().thinned(_MOST_COLUMNS)
        time, level = picture.time - origin, picture.decibels
        unit, scale = ("kHz", 1e-3) if track._has_chirps else ("Hz", 1)
        frequency = scale * picture.frequency_hz
        corners = (
            time[0],
            max(time[-1], time[0] + 1 / spectrum.sample_rate),
            frequency[0],
            frequency[-1],
        )
        axes.imshow(
            level, "Greys", aspect="auto", origin="lower", extent=corners, vmin=level.max() - 35
        )
        if not track._has_chirps:
            axes.plot(track.time - origin, track.doppler, ".", ms=1.5, color=_colour(track))
        axes.set(xlabel=time_label, ylabel=f"Doppler ({unit})")
    axes.set_title(f"track {track.id}: {title}", fontsize="small", y=1)
    axes.locator_params(nbins=4)


def _draw_displacement(axes: Axes, tracks: Sequence[Track], origin: float, time_label: str) -> None:
    in_metres = max(np.nanmax(np.abs(track.displacement)) for track in tracks) > 0.5
    for track in tracks:
        moved = track.displacement * (1 if in_metres else 1e3)
        own = track._echo_scans
        axes.plot(track.time[own] - origin, moved[own], color=_colour(track), lw=1)
    axes.set(xlabel=time_label, ylabel=f"displacement ({'m' if in_metres else 'mm'})")


def draw_overview(
    tracks: Sequence[Track],
    detections: Detections | None,
    method: str,
    figure: Figure | None = None,
) -> Figure:
    sampled = [track for track in tracks if np.isfinite(track._iq).sum() > 1]
    shown = sorted(
        sorted(sampled, key=len, reverse=True)[:_MOST_SPECTRA], key=lambda track: track.id
    )
    columns = -(-len(shown) // _SPECTRA_A_COLUMN)
    figure = new_figure(8 + 4 * columns, 7.5, figure)
    # Fixed margins, in inches, since laying them out takes longer than tracking and drawing do.
    figure.set_layout_engine("none")
    width = figure.get_figwidth()
    margins: dict[str, Any] = {
        "left": 0.9 / width,
        "right": 1 - 0.2 / width,
        "bottom": 0.075,
        "top": 0.95,
        "wspace": 1.7 / width,
    }
    grid = figure.add_gridspec(
        1, 2 if shown else 1, width_ratios=[2, columns] if shown else None, **margins
    )
    clock = time_axis(_start(tracks, detections))
    left = grid[0]
    if moving := [track for track in shown if np.isfinite(track.displacement).any()]:
        parts = left.subgridspec(2, 1, height_ratios=[2, 1], hspace=0.2)
        left = parts[0]
    scene = figure.add_subplot(left)
    draw_scene(scene, tracks, detections, config=getattr(tracks, "config", None))
    some = f"; spectra of the {len(shown)} longest" if len(shown) < len(sampled) else ""
    scene.set_title(f"{method}: {len(tracks)} track(s){some}", y=1)
    if moving:
        _draw_displacement(figure.add_subplot(parts[1]), moving, *clock)
    if shown:
        rows = -(-len(shown) // columns)
        right = grid[1].subgridspec(rows, columns, hspace=0.14 * rows, wspace=0.25)
        for index, track in enumerate(shown):
            _draw_spectrum(figure.add_subplot(right[index % rows, index // rows]), track, *clock)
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
