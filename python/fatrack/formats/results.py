"""Results as the bytes of the files that hold them."""

import io
import itertools
import json
import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fatrack.data.config import Config
from fatrack.data.detections import Detections, InitialTracks
from fatrack.data.tracks import Tracks
from fatrack.formats import result_tables
from fatrack.spectral.spectrum import Spectrum
from fatrack.tracking.tracker import Tracker

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ANGLES = ("bearing", "elevation", "sensor_heading")
# A spreadsheet that splits at semicolons or tabs ignores a CSV's quotes, so a cell may start after
# any of those, or after a line end.
_FORMULA_START = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?="*+[-+@]|(?:"|[^\S\t\r\n])*+=)')


def _as_text(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell


def csv_bytes(frame: pd.DataFrame, *, header: bool = True) -> bytes:
    """Numbers are written in full, so that they read back exactly."""
    texts = {
        name: frame[name].map(_as_text)
        for name in frame.columns
        if frame[name].dtype.kind not in "fiub"
    }
    text = frame.assign(**texts).to_csv(
        index=False, header=header, lineterminator="\r\n" if texts else "\n"
    )
    return text.encode(errors="replace")


def png_bytes(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def detections_csv(detections: Detections) -> bytes:
    """A scan that saw nothing gets a row with only its time."""
    frame = detections.to_dataframe()
    frame.columns = pd.Index(
        [
            f"{name} [rad]" if name.removesuffix("_std") in _ANGLES else name
            for name in frame.columns
        ]
    )
    listed, names = detections._listed
    empty = pd.DataFrame(
        {"time": np.setdiff1d(listed, detections.time)}
        if names is None
        else {"time": listed, "sensor": names}
    )
    return csv_bytes(pd.concat([frame, empty]).sort_values("time", kind="stable"))


def track_tables(tracks: Tracks, detections: Detections, *, smooth: bool) -> dict[str, bytes]:
    states = tracks.to_dataframe(smooth=smooth)
    if detections.label is not None:
        states["label"] = [detections.label[row] if row >= 0 else "" for row in states["detection"]]
    tables = {
        "tracks.csv": states,
        "summary.csv": tracks.summary(),
        "lines.csv": result_tables.lines(tracks),
        "vibrations.csv": result_tables.vibrations(tracks),
    }
    places = {"tracks.geojson": geojson(states)} if "latitude" in states else {}
    return {name: csv_bytes(table) for name, table in tables.items()} | places


def _lines(points: np.ndarray) -> list[list[list[float]]]:
    """Rows of longitude, latitude and any altitude, cut at 180° as RFC 7946 asks."""
    lines = [points[:1].tolist()]
    for before, after in itertools.pairwise(points):
        if abs(after[0] - before[0]) > 180:
            edge = np.copysign(180, before[0])
            share = (edge - before[0]) / (after[0] + 2 * edge - before[0] or 1)
            rest = (before + share * (after - before))[1:].tolist()
            lines[-1].append([edge, *rest])
            lines.append([[-edge, *rest]])
        lines[-1].append(after.tolist())
    return [line * 2 if len(line) == 1 else line for line in lines]


def geojson(states: pd.DataFrame) -> bytes:
    names = [name for name in ("longitude", "latitude", "altitude") if name in states]
    features = []
    for track, own in states.groupby("track"):
        lines = _lines(own[names].to_numpy().round(8))
        geometry = ("LineString", lines[0]) if len(lines) == 1 else ("MultiLineString", lines)
        about = {"track": track, "start": own["time"].iloc[0], "end": own["time"].iloc[-1]}
        features.append(
            {
                "type": "Feature",
                "properties": about,
                "geometry": dict(zip(("type", "coordinates"), geometry, strict=True)),
            }
        )
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def initial_csv(config: Config, initial: InitialTracks) -> bytes:
    return csv_bytes(
        Tracker(config, initial)
        .current()
        .to_dataframe()
        .drop(columns=["detection", "i", "q", "feature_used", "existence", "doppler_hz"])
        .drop(columns=["displacement", "sensor"], errors="ignore")
    )


def line_table(spectrum: Spectrum) -> pd.DataFrame:
    amplitudes = spectrum.amplitudes
    return pd.DataFrame(
        {
            "frequency_hz": spectrum.frequencies,
            "amplitude": np.abs(amplitudes),
            "phase": np.angle(amplitudes),
        }
    )


def spectrum_tables(spectrum: Spectrum, start: float) -> dict[str, bytes]:
    signal = spectrum.signal
    time = start + np.arange(len(signal)) / spectrum.sample_rate
    summary = {
        name: [getattr(spectrum, name)]
        for name in ("doppler_hz", "vibration_hz", "displacement", "noise_std")
    }
    tables = {
        "lines.csv": line_table(spectrum),
        "vibrations.csv": result_tables.vibration_table(spectrum.vibrations),
        "signal.csv": pd.DataFrame(
            {"time": time, "i": signal.real, "q": signal.imag, "outlier": spectrum.outliers}
        ),
        "summary.csv": pd.DataFrame(summary | {"aliasing_hz": [spectrum.sample_rate / 2]}),
    }
    return {name: csv_bytes(table) for name, table in tables.items()}
