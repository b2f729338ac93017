"""Results as the bytes of the files that hold them."""

import io
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fatrack.spectral.spectrum import Spectrum
from fatrack.tracking import frames
from fatrack.tracking.config import Config
from fatrack.tracking.detections import Detections, InitialTracks
from fatrack.tracking.tracker import Tracker
from fatrack.tracking.tracks import Tracks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _as_text(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    is_formula = isinstance(cell, str) and (
        cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith("=")
    )
    return f"'{cell}" if is_formula else cell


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
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def detections_csv(detections: Detections) -> bytes:
    """A scan that saw nothing gets a row with only its time."""
    frame = detections.to_dataframe()
    empty = pd.DataFrame({"time": np.setdiff1d(detections.scan_time, detections.time)})
    return csv_bytes(pd.concat([frame, empty]).sort_values("time", kind="stable"))


def track_tables(tracks: Tracks, detections: Detections, *, smooth: bool) -> dict[str, bytes]:
    states = tracks.to_dataframe(smooth=smooth)
    if detections.label is not None:
        states["label"] = [detections.label[row] if row >= 0 else "" for row in states["detection"]]
    tables = {
        "tracks.csv": states,
        "summary.csv": tracks.summary(),
        "lines.csv": frames.lines(tracks),
        "vibrations.csv": frames.vibrations(tracks),
    }
    return {name: csv_bytes(table) for name, table in tables.items()}


def initial_csv(config: Config, initial: InitialTracks) -> bytes:
    return csv_bytes(
        Tracker(config, initial)
        .current()
        .to_dataframe()
        .drop(columns=["detection", "i", "q", "feature_used", "existence", "doppler_hz"])
        .drop(columns="displacement", errors="ignore")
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
        "vibrations.csv": frames.vibration_table(spectrum.vibrations),
        "signal.csv": pd.DataFrame(
            {"time": time, "i": signal.real, "q": signal.imag, "outlier": spectrum.outliers}
        ),
        "summary.csv": pd.DataFrame(summary | {"aliasing_hz": [spectrum.sample_rate / 2]}),
    }
    return {name: csv_bytes(table) for name, table in tables.items()}
