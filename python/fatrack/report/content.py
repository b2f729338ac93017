"""What the report shows, as plain values. Large runs are thinned."""

import math
from typing import Any

import numpy as np

from fatrack._arrays import RealArray
from fatrack.analysis import placing
from fatrack.analysis.colours import COLOURS
from fatrack.data.detections import Detections
from fatrack.data.sensors import named
from fatrack.data.track import Track
from fatrack.data.tracks import Tracks
from fatrack.data.truth import Truth

# Together these keep the file under about 20 MB.
_MOST_DETECTIONS = 150_000
_MOST_STATES = 60_000
_MOST_TRACKS = 3000
_MOST_DETAILED = 60
_MOST_SAMPLES = 2000
_PICTURE = 160, 96  # a spectrogram's columns and rows
_MAP_CELLS = 40


def _plain(values: Any, scale: float | None = None) -> list[Any]:
    """To five digits of the scale, with None for NaN."""
    values = np.asarray(values, float)
    if scale is None:
        scale = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    digits = 4 - math.floor(math.log10(scale)) if scale > 0 else 0
    rounded = values.round(digits).astype(object)
    rounded[~np.isfinite(values)] = None
    return list(rounded.tolist())


def _places(count: int, most: float) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, max(int(most), 2))).astype(int))


class _Content:
    def __init__(self, tracks: Tracks, detections: Detections | None) -> None:
        self.tracks, self.notes = tracks, list[str]()
        self.layout = tracks._origin.layout
        self.is_flat = self.layout.axes > 1
        self.scale = 1 if self.layout.has_lengths else 180 / math.pi
        self.time = np.empty(0) if detections is None else detections.time
        points = (
            np.empty((0, 2))
            if detections is None
            else placing.points(detections, tracks.config, self.layout)
        )
        self.points = (
            points[:, : 1 + self.is_flat] if len(points) else np.empty((0, 1 + self.is_flat))
        )
        self.has_place = np.isfinite(self.points).all(axis=1) & (
            self.points.shape[1] > self.is_flat
        )
        ends = np.concatenate([self.time[:1], self.time[-1:], *(t.time[[0, -1]] for t in tracks)])
        first, self.end = (float(ends.min()), float(ends.max())) if len(ends) else (0.0, 1.0)
        self.first, self.zero = first, first if abs(first) > 1e6 else 0.0
        self.scans = max(
            len(detections.scan_time) if detections else 0,
            *(len(np.unique(t.time)) for t in tracks),
            2,
        )
        # Positions keep a thousandth of the finest sensor's noise.
        self.noise = 10 * min(channel.range_std for channel in tracks._origin.layout.channels)

    def times(self, time: RealArray) -> list[float]:
        return _plain(time - self.zero, 100 * (self.end - self.first) / self.scans)

    def path(self, time: RealArray, position: RealArray) -> dict[str, Any]:
        own = {"t": self.times(time), "y": _plain(position[:, int(self.is_flat)], self.noise)}
        return own | ({"x": _plain(position[:, 0], self.noise)} if self.is_flat else {})

    def detections(self) -> dict[str, Any]:
        rows = np.flatnonzero(self.has_place)
        if unplaced := len(self.time) - len(rows):
            self.notes.append(
                f"{unplaced:,} detections have only a range or a bearing, and are not drawn."
            )
        if len(rows) > _MOST_DETECTIONS:
            self.notes.append(
                f"Thinned: {_MOST_DETECTIONS:,} of the {len(rows):,} detections are shown."
            )
            rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_DETECTIONS, replace=False))
        return (
            self.path(self.time[rows], self.points[rows])
            if len(rows)
            else {"t": [], "x": [], "y": []}
        )

    def clutter(self) -> dict[str, Any] | None:
        """The density of the detections that no track took, from which the tracker learns its
        map."""
        is_free = self.has_place.copy()
        if len(self.tracks.assignment) == len(is_free):
            is_free &= self.tracks.assignment < 0
        if is_free.sum() < 200:
            return None
        points = self.points[is_free]
        x, y = points.T if self.is_flat else (self.time[is_free] - self.zero, points[:, 0])
        box = np.quantile([x, y], [0.001, 0.999], axis=1).T
        if not (box[:, 1] > box[:, 0]).all():
            return None
        counts, across, up = np.histogram2d(x, y, min(_MAP_CELLS, int(len(x) ** 0.5 / 2)), box)
        seconds = (self.end - self.first or 1) if self.is_flat else 1
        density = counts.T / (across[1] - across[0]) / (up[1] - up[0]) / seconds
        return {"x": across.tolist(), "y": up.tolist(), "z": _plain(density)}

    def track(self, track: Track, share: float, *, is_detailed: bool) -> dict[str, Any]:
        own, axes = _places(len(track), share * len(track)), track.position.shape[1]
        spread = self.scale**2 * (track.covariance if track.extent is None else track.extent)[own]
        parts = [(0, 0), (0, 1), (1, 1)] if self.is_flat else [(0, 0)]
        velocity = self.scale * track.mean[own, axes : 2 * axes]
        shown = self.path(track.time[own], placing.drawn(track.mean[own], self.layout)) | {
            "id": track.id,
            "spread": [_plain(spread[:, i, j], np.median(spread[:, 0, 0])) for i, j in parts],
            "speed": _plain(np.linalg.norm(velocity, axis=1)) if velocity.size else None,
            "existence": _plain(track.existence[own], 10),
            "vibrations": [[_number(value) for value in each[:3]] for each in track.vibrations],
        }
        return shown | (self._echo(track) if is_detailed else {})

    def _echo(self, track: Track) -> dict[str, Any]:
        echo = track._echo
        if np.isfinite(echo._iq).sum() < 16:
            return {}
        picture = track.spectrogram().thinned(*_PICTURE)
        level = picture.decibels
        own = _places(len(echo), _MOST_SAMPLES)
        moved = track.displacement[track._echo_scans[own]]
        return {
            "spectrogram": {
                "x": self.times(picture.time),
                "y": _plain(picture.frequency_hz),
                "z": np.maximum(level - level.max(), -40).round().astype(int).tolist(),
            },
            "echo_t": self.times(echo.time[own]),
            "doppler": [] if track._has_chirps else _plain(echo.doppler[own]),
            "displacement": _plain(moved) if np.isfinite(moved).any() else None,
        }

    def all_tracks(self) -> tuple[list[Track], list[dict[str, Any]]]:
        longest = sorted(self.tracks, key=len, reverse=True)[:_MOST_TRACKS]
        share = min(_MOST_STATES / max(sum(map(len, longest)), 1), 1)
        if len(longest) < len(self.tracks):
            self.notes.append(
                f"Thinned: the {len(longest):,} longest of {len(self.tracks):,} tracks are shown."
            )
        if share < 1:
            self.notes.append(f"Thinned: a track is drawn from one state in {1 / share:.2g}.")
        if len(longest) > _MOST_DETAILED and any(np.isfinite(track._iq).any() for track in longest):
            self.notes.append(f"The {_MOST_DETAILED} longest tracks have a spectrogram.")
        detailed = {track.id for track in longest[:_MOST_DETAILED]}
        chosen = sorted(longest, key=lambda track: track.id)
        return chosen, [
            self.track(track, share, is_detailed=track.id in detailed) for track in chosen
        ]


def _number(value: Any) -> float | None:
    return (
        float(f"{value:.5g}")
        if isinstance(value, int | float | np.number) and math.isfinite(value)
        else None
    )


def _settings(tracks: Tracks) -> list[tuple[str, str, bool]]:
    config, estimated = tracks.config, tracks._origin.estimated
    rows = [("motion", repr(config.motion), "motion" in estimated)]
    rows += [
        (f"sensor {name}".strip(), repr(model), "sensor" in estimated)
        for name, model in named(config.sensor).items()
    ]
    rows.append(
        ("extent", str(config.extent or "none: one detection a target"), "extent" in estimated)
    )
    rows += [(f"offsets of {name}", own.note, True) for name, own in tracks.biases.items()]
    others = config.to_dict().items()
    rows += [
        (name, str(value), False)
        for name, value in others
        if name not in ("motion", "sensor", "extent")
    ]
    return [*rows, ("time stamps", tracks.timing, True)] if tracks.timing else rows


def report_content(
    tracks: Tracks, detections: Detections | None, truth: Truth | None, title: str
) -> dict[str, Any]:
    content = _Content(tracks, detections)
    chosen, shown = content.all_tracks()
    summary = (
        tracks.summary()
        .drop(columns="aliasing_hz")
        .set_index("track", drop=False)
        .loc[[t.id for t in chosen]]
    )
    summary[["start", "end"]] -= content.zero
    summary = summary.dropna(axis=1, how="all")
    if "doppler_hz" not in summary and len(summary):
        del summary["feature_used"]
    sites = placing.sites(detections, tracks.config) if content.is_flat else []
    paths = [path for path in truth or () if path.mean.shape[1] > content.is_flat][:_MOST_TRACKS]
    true = [(path, _places(len(path.time), _MOST_STATES / 2 / len(paths))) for path in paths]
    return {
        "title": title,
        "counts": {"tracks": len(tracks), "detections": len(content.time), "scans": content.scans},
        "flat": content.is_flat,
        "ordinate": placing.ordinate(content.layout),
        "time": [content.first - content.zero, content.end - content.zero],
        "time_label": f"time since {content.zero:.3f} (s)" if content.zero else "time (s)",
        "spread_label": "extent (2σ)" if tracks.config.extent else "uncertainty (2σ)",
        "colours": COLOURS,
        "detections": content.detections(),
        "clutter": content.clutter(),
        "tracks": shown,
        "truth": [content.path(path.time[own], path.mean[own]) for path, own in true],
        "sensors": [
            {
                "name": site.name,
                "path": site.path.T.tolist(),
                "outline": None if site.outline is None else _plain(site.outline.T),
            }
            for site in sites
        ],
        "columns": list(summary.columns),
        "rows": [
            [value if isinstance(value, int | str) else _number(value) for value in row]
            for row in summary.astype(object).to_numpy().tolist()
        ],
        "settings": _settings(tracks),
        "warnings": list(tracks._origin.warnings),
        "notes": content.notes,
    }
