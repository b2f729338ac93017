"""Tracks over their data, and each track's spectrum."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fatrack._arrays import ComplexArray
from fatrack.analysis.drawing import (
    draw_labels,
    draw_periodogram,
    hertz,
    new_figure,
    time_axis,
)
from fatrack.analysis.evidence import muted, sway
from fatrack.analysis.scene import colour_of, draw_path, draw_range_time, draw_scene, start_of
from fatrack.data.detections import Detections
from fatrack.data.track import Track
from fatrack.data.truth import Truth
from fatrack.spectral.spectrogram import decibels
from fatrack.spectral.spectrum import Spectrum
from fatrack.tracking.ghosts import find_ghosts

_MOST_SPECTRA = 8
_MOST_COLUMNS = 400
_LONG_TRACK = 256  # scans
_SPECTRA_A_COLUMN = 4


def _has_steady_lines(samples: ComplexArray, spectrum: Spectrum) -> bool:
    """Whether the strongest keeps half its amplitude in the whole series' periodogram."""
    turns = np.outer(spectrum.frequencies[:1], np.arange(len(samples))) / spectrum.sample_rate
    seen = np.abs(np.nanmean(samples * np.exp(-2j * np.pi * turns), axis=1))
    return bool((2 * seen >= np.abs(spectrum.amplitudes[:1])).all())


def _draw_spectrum(axes: Axes, track: Track, origin: float, time_label: str) -> None:
    """A Doppler that changes, as a long track's does, gets a spectrogram."""
    spectrum, track = track.spectrum, track._echo
    samples = track._iq - spectrum.static_echo
    rates = ", ".join(f"{vibration.frequency_hz:.3g}" for vibration in spectrum.vibrations[:3])
    title = f"vibration {rates} Hz" if rates else "no vibration"
    if len(track) < _LONG_TRACK and track.signal is None and _has_steady_lines(samples, spectrum):
        draw_periodogram(axes, samples, spectrum.sample_rate, colour_of(track))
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
            axes.plot(track.time - origin, track.doppler, ".", ms=1.5, color=colour_of(track))
        axes.set(xlabel=time_label, ylabel=f"Doppler{' in a frame' * track._has_chirps} ({unit})")
    axes.set_title(f"track {track.id}: {title}", fontsize="small", y=1)
    axes.locator_params(nbins=4)


def _draw_displacement(axes: Axes, tracks: Sequence[Track], origin: float, time_label: str) -> None:
    """Or the vibrations alone, if every track's travel hides one."""
    name, curves = "vibration", [own for own in map(sway, tracks) if own is not None]
    if len(curves) < len(tracks):
        name, curves = "displacement", [track.displacement[track._echo_scans] for track in tracks]
    unit, scale = ("m", 1) if max(np.nanmax(np.abs(own)) for own in curves) > 0.5 else ("mm", 1e3)
    for track, curve in zip(tracks, curves, strict=True):
        axes.plot(track._echo.time - origin, scale * curve, color=colour_of(track), lw=1)
    axes.set(xlabel=time_label, ylabel=f"{name} ({unit})")


def _draw_ranges(
    axes: Axes, tracks: Sequence[Track], roles: Mapping[int, str], origin: float, time_label: str
) -> None:
    labels = [
        draw_path(axes, own, own.time - origin, own._line_of_sight(own.mean)[0], roles.get(own.id))
        for own in tracks
    ]
    axes.set(xlabel=time_label, ylabel="range (m)")
    draw_labels(axes, labels)


def draw_overview(
    tracks: Sequence[Track],
    detections: Detections | None,
    method: str,
    figure: Figure | None = None,
) -> Figure:
    roles = muted(tracks, find_ghosts(tracks))
    sampled = [t for t in tracks if t.id not in roles and np.isfinite(t._iq).sum() > 1]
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
    clock = time_axis(start_of(tracks, detections))
    moving = [track for track in shown if np.isfinite(track.displacement).any()]
    # In one dimension, the scene itself is the picture of range and time.
    shared = getattr(tracks, "_origin", None)
    picture = shared.range_time if tracks and shared and shared.layout.axes > 1 else None
    heights = [2] + [1.5] * (picture is not None) + [1] * bool(moving)
    parts = grid[0].subgridspec(len(heights), 1, height_ratios=heights, hspace=0.1 * len(heights))
    scene = figure.add_subplot(parts[0])
    draw_scene(scene, tracks, detections, config=getattr(tracks, "config", None), roles=roles)
    over_time = scene if tracks and tracks[0].position.shape[1] == 1 else None
    if picture is not None:
        draw_range_time(over_time := figure.add_subplot(parts[1]), picture, clock[0])
        _draw_ranges(over_time, tracks, roles, *clock)
    some = f"; spectra of the {len(shown)} longest" if len(shown) < len(sampled) else ""
    scene.set_title(f"{method}: {len(tracks)} track(s){some}", y=1)
    if moving:
        _draw_displacement(figure.add_subplot(parts[-1], sharex=over_time), moving, *clock)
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
