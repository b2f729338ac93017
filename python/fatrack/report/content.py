"""What the report shows, as plain values. Large runs are thinned."""

import math
from typing import Any

import numpy as np

from fatrack._arrays import RealArray
from fatrack.analysis import placing
from fatrack.analysis.colours import COLOURS
from fatrack.analysis.evidence import muted
from fatrack.data.detections import Detections
from fatrack.data.track import Track
from fatrack.data.tracks import Tracks
from fatrack.data.truth import Truth
from fatrack.report import panels, words
from fatrack.report.plain import evenly, number, rounded, shades

# With the panels' shares and Plotly's 4.7 MB, these keep the file under 10 MB.
_MOST_DETECTIONS = 40_000
_MOST_STATES = 15_000
_MOST_TRACKS = 1500
_MAP_CELLS = 40


class _Content:
    def __init__(self, tracks: Tracks, detections: Detections | None) -> None:
        self.tracks, self.notes = tracks, list[str]()
        self.layout, self.picture = tracks._origin.layout, tracks._origin.range_time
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
        self.is_free = self.has_place.copy()
        # A detection is not free because its track is left out of these.
        taken = Tracks(tracks._origin.tracks or list(tracks), tracks._origin).assignment
        if len(taken) == len(self.is_free):
            self.is_free &= taken < 0
        spans = [self.time, *(track.time for track in tracks)]
        spans += [] if self.picture is None else [self.picture.time]
        ends = [float(time[end]) for time in spans if len(time) for end in (0, -1)]
        first, self.end = min(ends, default=0.0), max(ends, default=1.0)
        self.first, self.zero = first, first if abs(first) > 1e6 else 0.0
        self.scans = max(
            len(detections.scan_time) if detections else 0,
            *(len(np.unique(t.time)) for t in tracks),
            2,
        )
        # Positions keep a hundredth of the finest sensor's noise.
        self.noise = 100 * min(channel.range_std for channel in self.layout.channels)

    def times(self, time: RealArray) -> list[float]:
        return rounded(time - self.zero, 100 * (self.end - self.first) / self.scans)

    def path(self, time: RealArray, position: RealArray) -> dict[str, Any]:
        own = {"t": self.times(time), "y": rounded(position[:, int(self.is_flat)], self.noise)}
        return own | ({"x": rounded(position[:, 0], self.noise)} if self.is_flat else {})

    def range_time(self) -> dict[str, Any] | None:
        if self.picture is None:
            return None
        levels = self.picture.levels()
        axes = {"x": self.times(levels.time), "y": rounded(self.picture.range)}
        return axes | shades(levels.moving, levels.span) | {"static": rounded(levels.static, 1000)}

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
        """The density of the detections that no track took, unless the recording lies there."""
        is_free = self.is_free
        if is_free.sum() < 200 or (self.picture is not None and not self.is_flat):
            return None
        points = self.points[is_free]
        x, y = points.T if self.is_flat else (self.time[is_free] - self.zero, points[:, 0])
        box = np.quantile([x, y], [0.001, 0.999], axis=1).T
        if not (box[:, 1] > box[:, 0]).all():
            return None
        counts, across, up = np.histogram2d(x, y, min(_MAP_CELLS, int(len(x) ** 0.5 / 2)), box)
        seconds = (self.end - self.first or 1) if self.is_flat else 1
        density = counts.T / (across[1] - across[0]) / (up[1] - up[0]) / seconds
        return {"x": across.tolist(), "y": up.tolist(), "z": rounded(density)}

    def track(self, track: Track, share: float) -> dict[str, Any]:
        own, axes = evenly(len(track), share * len(track)), track.position.shape[1]
        spread = self.scale**2 * (track.covariance if track.extent is None else track.extent)[own]
        parts = [(0, 0), (0, 1), (1, 1)] if self.is_flat else [(0, 0)]
        velocity = self.scale * track.mean[own, axes : 2 * axes]
        speed = np.linalg.norm(velocity, axis=1) if self.is_flat else velocity.sum(axis=1)
        shown = self.path(track.time[own], placing.drawn(track.mean[own], self.layout)) | {
            "id": track.id,
            "hits": track.hits,
            "spread": [
                rounded(spread[:, i, j], 100 * np.median(spread[:, 0, 0])) for i, j in parts
            ],
            "speed": rounded(speed) if velocity.size else None,
            "existence": rounded(track.existence[own], 100),
            "vibrations": [[number(value) for value in each[:3]] for each in track.vibrations],
        }
        if self.picture is not None and self.is_flat:
            shown["range"] = rounded(track._line_of_sight(track.mean)[0][own], self.noise)
        return shown

    def all_tracks(self) -> list[dict[str, Any]]:
        longest = sorted(self.tracks, key=len, reverse=True)[:_MOST_TRACKS]
        share = min(_MOST_STATES / max(sum(map(len, longest)), 1), 1)
        if len(longest) < len(self.tracks):
            self.notes.append(
                f"Thinned: the {len(longest):,} longest of {len(self.tracks):,} tracks are shown."
            )
        if share < 1:
            self.notes.append(f"Thinned: a track is drawn from one state in {1 / share:.3g}.")
        shown = {track.id: self.track(track, share) for track in longest}
        for track in longest:
            shown[track.id]["lacks"] = panels.why_no_echo(track)
        sampled = [track for track in longest if not shown[track.id]["lacks"]]
        for track in sampled[panels.MOST_TRACKS :]:
            shown[track.id]["lacks"] = f"Only the {panels.MOST_TRACKS} longest show their echo."
        for track in (sampled := sampled[: panels.MOST_TRACKS]):
            shown[track.id] |= panels.echo_panels(track, len(sampled), self.times)
        return [shown[key] for key in sorted(shown)]


def report_content(
    tracks: Tracks, detections: Detections | None, truth: Truth | None, title: str
) -> dict[str, Any]:
    content = _Content(tracks, detections)
    shown = content.all_tracks()
    summary = tracks.summary().drop(columns="aliasing_hz").set_index("track", drop=False)
    ghosts: dict[int, int] = dict(summary["ghost_of"].dropna().items())  # type: ignore[arg-type]
    roles = muted(tracks, ghosts)
    summary = summary.loc[[own["id"] for own in shown]]
    summary[["start", "end"]] -= content.zero
    summary = summary.dropna(axis=1, how="all")
    if "doppler_hz" not in summary and len(summary):
        del summary["feature_used"]
    sites = placing.sites(detections, tracks.config) if content.is_flat else []
    paths = [path for path in truth or () if path.mean.shape[1] > content.is_flat][:_MOST_TRACKS]
    true = [(path, evenly(len(path.time), _MOST_STATES / 2 / len(paths))) for path in paths]
    return {
        "title": title,
        "found": words.found(tracks, roles, len(content.time), content.end - content.first),
        "assumed": words.assumed(tracks),
        "warnings": list(tracks._origin.warnings),
        "check": words.to_check(tracks, ghosts, content.is_free[content.has_place]),
        "scans": content.scans,
        "flat": content.is_flat,
        "ordinate": placing.ordinate(content.layout),
        "has_wavelength": tracks.config.wavelength is not None,
        "time": [content.first - content.zero, content.end - content.zero],
        "time_label": f"time since {content.zero:.3f} (s)" if content.zero else "time (s)",
        "spread_label": "extent (2σ)" if tracks.config.extent else "uncertainty (2σ)",
        "colours": COLOURS,
        "range_time": content.range_time(),
        "detections": content.detections(),
        "clutter": content.clutter(),
        "tracks": [own | {"muted": roles.get(own["id"])} for own in shown],
        "truth": [content.path(path.time[own], path.mean[own]) for path, own in true],
        "sensors": [
            {
                "name": site.name,
                "path": rounded(site.path.T, content.noise),
                "outline": None if site.outline is None else rounded(site.outline.T),
            }
            for site in sites
        ],
        "columns": list(summary.columns),
        "rows": [
            [value if isinstance(value, int | str) else number(value) for value in row]
            for row in summary.astype(object).to_numpy().tolist()
        ],
        "settings": words.settings(tracks),
        "notes": content.notes,
    }
