"""A track's echo in the report: its spectrogram, displacement and rate."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fatrack._arrays import RealArray
from fatrack.analysis.evidence import phase_spectrum, sway
from fatrack.data.track import Track
from fatrack.report.plain import evenly, extremes, rounded, shades

# Shared among the tracks that have these panels.
MOST_TRACKS = 200
_ALL_COLUMNS, _ALL_POINTS = 6000, 48_000
_MOST_COLUMNS, _ROWS, _SPAN_DB = 600, 80, 40
_LEAST_SAMPLES = 16


def why_no_echo(track: Track) -> str | None:
    if np.isfinite(track._echo._iq).sum() < _LEAST_SAMPLES:
        return "This track has too little I/Q, or none, for a spectrogram and a rate."
    return (
        None if track._echo._is_regular else "Its scans are too uneven for a spectrogram or rate."
    )


def echo_panels(
    track: Track, among: int, times: Callable[[RealArray], list[float]]
) -> dict[str, Any]:
    """`among` tracks share the page, and `times` puts seconds on its clock."""
    echo, points = track._echo, _ALL_POINTS // among
    picture = track.spectrogram().thinned(min(_ALL_COLUMNS // among, _MOST_COLUMNS), _ROWS)
    level = picture.decibels
    panels: dict[str, Any] = {
        "spectrogram": {"x": times(picture.time), "y": rounded(picture.frequency_hz)}
        | {"is_of_chirps": track._has_chirps}
        | shades(level - level.max() + _SPAN_DB, _SPAN_DB)
    }
    if not track._has_chirps and np.isfinite(echo.doppler).any():
        own = evenly(len(echo), min(points / 6, _MOST_COLUMNS))
        panels["doppler"] = {"x": times(echo.time[own]), "y": rounded(echo.doppler[own])}
    moved = {"displacement": track.displacement[track._echo_scans], "sway": sway(track)}
    for name, metres in moved.items():
        if metres is not None and np.isfinite(metres).any():
            own = extremes(metres, points // 3)
            panels[name] = {"x": times(echo.time[own]), "y": rounded(metres[own])}
    wavelength = track._origin.config.wavelength
    if (spectrum := phase_spectrum(track, min(points // 6, 400))) is not None:
        scale = wavelength / (4 * math.pi) if wavelength else 1
        panels["rates"] = {"x": rounded(spectrum[0]), "y": rounded(scale * spectrum[1])}
    if "displacement" not in panels and track._origin.layout.has_lengths:
        panels["lacks"] = (
            "No displacement: the phase could not be followed from scan to scan."
            if wavelength
            else "For its displacement, give the wavelength (--wavelength)."
        )
    return panels
