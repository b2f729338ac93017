"""Tracks over their data: the recording if there is one, and else the detections."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fatrack.analysis import placing
from fatrack.analysis.colours import COLOURS
from fatrack.analysis.drawing import MOST_POINTS, Label, draw_labels, time_axis
from fatrack.data.config import Config
from fatrack.data.detections import Detections
from fatrack.data.range_time import RangeTime
from fatrack.data.track import Track
from fatrack.data.truth import Truth

_MOST_LABELS = 40
# Of the greys, which leaves the darkest echoes light enough for a track to show on.
_DARKEST = 0.7
_MUTED: dict[str, Any] = {"lw": 1.2, "ls": ":", "alpha": 0.7}


def colour_of(track: Track) -> str:
    return COLOURS[track.id % len(COLOURS)]


def start_of(tracks: Sequence[Track], detections: Detections | None) -> float:
    first = [] if detections is None else list(detections.time[:1])
    return float(min([track.time[0] for track in tracks] + first, default=0))


def draw_range_time(axes: Axes, picture: RangeTime, origin: float = 0) -> None:
    levels = picture.levels()
    shades: dict[str, Any] = {"cmap": "Greys", "vmin": 0, "vmax": levels.span / _DARKEST}
    axes.pcolormesh(levels.time - origin, picture.range, levels.moving, **shades)


def draw_path(axes: Axes, track: Track, x: np.ndarray, y: np.ndarray, role: str | None) -> Label:
    style = _MUTED if role else {"lw": 1.6}
    axes.plot(x, y, color=colour_of(track), marker="." if len(x) == 1 else "", **style)
    text = f"{track.id} {track.category or role or ''}"[:24].strip()
    return Label(text, (x[0], y[0]), colour_of(track), is_bold=not role)


def _draw_extent(axes: Axes, track: Track, x: np.ndarray, *, is_flat: bool) -> None:
    """Two standard deviations of its returns: a band, or an ellipse now and then."""
    assert track.extent is not None
    colour = colour_of(track)
    if not is_flat:
        centre, reach = track.mean[:, 0], 2 * np.sqrt(track.extent[:, 0, 0])
        axes.fill_between(x, centre - reach, centre + reach, color=colour, alpha=0.15, lw=0)
    for k in np.linspace(0, len(track) - 1, 6).astype(int) if is_flat else ():
        axes.plot(*placing.ellipse(track.mean[k], track.extent[k]).T, color=colour, lw=0.6)


def _draw_site(axes: Axes, site: placing.Site) -> Label:
    axes.plot(*site.path.T, "k", lw=0.8, marker="^", markevery=[-1])
    if site.outline is not None:  # without widening the view
        axes.add_artist(Line2D(*site.outline.T, color="0.5", lw=0.6, ls=":"))
    return Label(site.name, tuple(site.path[-1]), "k", is_bold=False)


def draw_scene(
    axes: Axes,
    tracks: Sequence[Track],
    detections: Detections | None,
    truth: Truth | None = None,
    config: Config | None = None,
    roles: Mapping[int, str] | None = None,
) -> None:
    """Range against time in one dimension; otherwise the view from above.

    Tracks that have a role, such as "ghost", are muted.
    """
    config = config or (tracks[0]._origin.config if tracks else None)
    shared = getattr(tracks[0] if tracks else tracks, "_origin", None)
    layout = shared and shared.layout
    points = None if detections is None else placing.points(detections, config, layout)
    if points is not None and tracks and "range" in tracks[0]._origin.layout.state_names[:1]:
        points = points[:, :1]
    is_flat = (
        tracks[0].position.shape[1] if tracks else 1 if points is None else points.shape[1]
    ) > 1
    origin, time_label = time_axis(start_of(tracks, detections))

    def plane(time: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (position[:, 0], position[:, 1]) if is_flat else (time - origin, position[:, 0])

    if shared and shared.range_time is not None and not is_flat:
        draw_range_time(axes, shared.range_time, origin)
    elif detections is not None and points is not None and points.shape[1] > is_flat:
        every = len(points) // MOST_POINTS + 1
        label = "detections" if every == 1 else f"1 detection in {every}"
        some = plane(detections.time[::every], points[::every])
        axes.plot(*some, ".", color="0.72", ms=2.5, label=label)
    for index, path in enumerate(truth or ()):
        axes.plot(
            *plane(path.time, path.mean), "k--", lw=0.8, zorder=3, label=None if index else "truth"
        )
    sites = placing.sites(detections, config) if config and is_flat else ()
    labels = [_draw_site(axes, site) for site in sites]
    for track in tracks:
        x, y = plane(track.time, placing.drawn(track.mean, track._origin.layout))
        own = draw_path(axes, track, x, y, role := (roles or {}).get(track.id))
        if len(tracks) <= _MOST_LABELS:
            labels.append(own)
            if track.extent is not None and track._origin.layout.has_lengths and not role:
                _draw_extent(axes, track, x, is_flat=is_flat)
    name, unit = ("y", "m") if is_flat else placing.ordinate(layout) if layout else ("range", "m")
    axes.set(xlabel="x (m)" if is_flat else time_label, ylabel=f"{name} ({unit})")
    if is_flat:
        axes.set_aspect("equal", adjustable="datalim")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", fontsize="small", markerscale=3)
    draw_labels(axes, labels)
