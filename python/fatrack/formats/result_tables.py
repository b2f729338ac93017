"""Tracks as tables."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fatrack.data.attributes import TEXTS
from fatrack.data.geodesy import to_geodetic
from fatrack.data.track import Origin, Track
from fatrack.spectral.spectrum import Vibration
from fatrack.tracking.ghosts import find_ghosts


def _stack(tracks: Sequence[Track], field: str, empty: np.ndarray) -> np.ndarray:
    return np.concatenate([empty, *(getattr(track, field) for track in tracks)])


def _state_columns(
    tracks: Sequence[Track], state_names: Sequence[str], prefix: str = ""
) -> dict[str, np.ndarray]:
    names = [prefix + name for name in state_names]
    size = len(names)
    mean = _stack(tracks, "mean", np.empty((0, size)))
    covariance = _stack(tracks, "covariance", np.empty((0, size, size)))
    columns = dict(zip(names, mean.T, strict=True))
    if not prefix:
        for i, j in zip(*np.triu_indices(size), strict=True):
            columns[f"cov_{names[i]}_{names[j]}"] = covariance[:, i, j]
    return columns


def _extent_columns(tracks: Sequence[Track], names: Sequence[str]) -> dict[str, np.ndarray]:
    extent = _stack(tracks, "extent", np.empty((0, len(names), len(names))))
    pairs = itertools.combinations_with_replacement(range(len(names)), 2)
    columns = {f"extent_{names[i]}_{names[j]}": extent[:, i, j] for i, j in pairs}
    return columns | {"returns": _stack(tracks, "returns", np.empty(0))}


def _geodetic_columns(
    tracks: Sequence[Track], place: Sequence[float], axes: int
) -> dict[str, np.ndarray]:
    geodetic = to_geodetic(_stack(tracks, "position", np.empty((0, axes))), place)
    return dict(zip(("latitude", "longitude", "altitude"), geodetic.T, strict=False))


def states(
    tracks: Sequence[Track], origin: Origin, smooth: bool, *, whole: bool = True
) -> pd.DataFrame:
    """Unless the tracks are `whole`, there is no displacement."""
    state_names = origin.layout.state_names
    has_ruler = whole and origin.config.wavelength is not None
    ids = np.array([track.id for track in tracks], dtype=np.int64)
    feature = _stack(tracks, "feature", np.empty(0, complex))
    smoothed = [track.smooth() for track in tracks if smooth]
    return pd.DataFrame(
        {
            "track": np.repeat(ids, [len(track) for track in tracks]),
            "time": _stack(tracks, "time", np.empty(0)),
            **_state_columns(tracks, state_names),
            "detection": _stack(tracks, "detection", np.empty(0, np.int64)),
            "i": feature.real,
            "q": feature.imag,
            "feature_used": _stack(tracks, "feature_used", np.empty(0, bool)),
            **(_state_columns(smoothed, state_names, "smoothed_") if smooth else {}),
            "existence": _stack(tracks, "existence", np.empty(0)),
            "doppler_hz": _stack(tracks, "doppler", np.empty(0)),
            **({"displacement": _stack(tracks, "displacement", np.empty(0))} if has_ruler else {}),
            **(
                {"sensor": _stack(tracks, "sensor", np.empty(0, str))}
                if len(origin.layout.channels) > 1
                else {}
            ),
            **(
                _extent_columns(tracks, state_names[: origin.layout.axes])
                if origin.config.extent
                else {}
            ),
            **(_geodetic_columns(tracks, origin.place, origin.layout.axes) if origin.place else {}),
            **{
                name: [text for t in tracks for text in t._texts(name)]
                for name in TEXTS
                if origin.texts
            },
        }
    )


def summary(tracks: Sequence[Track]) -> pd.DataFrame:
    columns = ["track", "start", "end", "hits", "doppler_hz", "vibration_hz"]
    rows = [
        (
            *(t.id, t.time[0], t.time[-1], t.hits, t.doppler_hz, t.vibration_hz),
            *(t.spectrum.displacement, t.spectrum.sample_rate / 2 if len(t) > 1 else np.nan),
            *(t.feature_used.mean(), t.distance),
        )
        for t in tracks
    ]
    frame = pd.DataFrame(
        rows, columns=[*columns, "displacement", "aliasing_hz", "feature_used", "distance"]
    )
    ghosts = find_ghosts(tracks)
    named = TEXTS if tracks and tracks[0]._origin.texts else ()
    return frame.assign(
        ghost_of=pd.array([ghosts.get(t.id) for t in tracks], "Int64"),
        **{
            name: np.array([t._texts(name, slice(-1, None))[0] for t in tracks], object)
            for name in named
        },
    )


def vibration_table(vibrations: Sequence[Vibration]) -> pd.DataFrame:
    """A row for each harmonic that was found."""
    rows = [
        (number, order, order * hertz, share * metres, share * depth)
        for number, (hertz, metres, depth, harmonics) in enumerate(vibrations)
        for order, share in enumerate((1, *harmonics), 1)
        if share
    ]
    return pd.DataFrame(
        rows, columns=["vibration", "harmonic", "frequency_hz", "displacement", "depth"]
    )


def vibrations(tracks: Sequence[Track]) -> pd.DataFrame:
    rows = [
        (track.id, *row)
        for track in tracks
        if track.vibrations
        for row in vibration_table(track.vibrations).itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=["track", *vibration_table([]).columns])


def lines(tracks: Sequence[Track]) -> pd.DataFrame:
    """A row for each line of each window; one with no frequency for a window that has no line.

    Methods that fit no lines while tracking get those of each track's spectrum.
    """
    rows: list[tuple[Any, ...]] = []
    for track in tracks:
        windows = [window[:5] for window in track.windows] or [
            (
                *(track.time[0] + part.start, track.time[0] + part.end),
                *(False, part.frequencies, part.amplitudes),
            )
            for part in track.spectrum.segments
        ]
        for start, end, used, frequencies, amplitudes in windows:
            found = list(zip(frequencies, np.abs(amplitudes), np.angle(amplitudes), strict=True))
            rows += [(track.id, start, end, used, *line) for line in found or [(np.nan,) * 3]]
    columns = ["track", "start", "end", "feature_used", "frequency_hz", "amplitude", "phase"]
    return pd.DataFrame(rows, columns=columns)
