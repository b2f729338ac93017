"""Pictures of an I/Q series, of range profiles, and of a raw capture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fatrack._arrays import ComplexArray, RealArray, is_real
from fatrack.analysis.drawing import (
    MOST_POINTS,
    draw_periodogram,
    hertz,
    new_figure,
    time_axis,
)
from fatrack.data.detections import Detections
from fatrack.signal.maps import PowerMaps
from fatrack.spectral.spectrogram import decibels, spectrogram
from fatrack.spectral.spectrum import Spectrum

_SAMPLES_SHOWN = 400
_LONG_SERIES = 256
_MOST_COLUMNS = 1500


def _draw_levels(
    figure: Figure, axes: Axes, x: RealArray, y: RealArray, level: RealArray, colours: str
) -> None:
    top = level.max()
    mesh = axes.pcolormesh(
        x,
        y,
        level,
        vmin=max(float(np.percentile(level, 20)), top - 70),
        vmax=top,
        cmap=colours,
        shading="nearest",
    )
    figure.colorbar(mesh, ax=axes, label="dB", pad=0.01)


def draw_series(samples: ComplexArray, spectrum: Spectrum, start: float = 0.0) -> Figure:
    rate, count = spectrum.sample_rate, len(samples)
    origin, time_label = time_axis(start)
    is_long = count >= _LONG_SERIES
    figure = new_figure(11, 9 if is_long else 6)
    panels = figure.subplots(3 if is_long else 2)
    figure.suptitle(
        f"Doppler {hertz(spectrum.doppler_hz)}, vibration {hertz(spectrum.vibration_hz)}"
    )

    shown = slice(_SAMPLES_SHOWN)
    time = start - origin + np.arange(count)[shown] / rate
    wrong = spectrum.outliers[shown]
    panels[0].plot(time, samples[shown].real, ".", color="0.55", ms=4, label="samples")
    panels[0].plot(time, spectrum.signal[shown].real, lw=1, label="repaired")
    panels[0].plot(time[wrong], samples[shown].real[wrong], "rx", label="outliers")
    panels[0].set(
        xlabel=time_label + (f", first {_SAMPLES_SHOWN} samples" if count > _SAMPLES_SHOWN else ""),
        ylabel="I",
    )
    panels[0].legend(loc="upper right", ncols=3, fontsize="small")

    cleaned = np.where(spectrum.outliers | np.isnan(samples), spectrum.signal, samples)
    cleaned -= spectrum.static_echo
    draw_periodogram(panels[1], cleaned, rate, "C0")
    panels[1].plot(spectrum.frequencies, decibels(spectrum.amplitudes), "k.", label="fitted lines")
    panels[1].set(xlabel="frequency (Hz)", ylabel="dB")
    panels[1].legend(loc="upper right", fontsize="small")

    if is_long:
        size = min(
            max(round(spectrum.segments[0].end * rate) + 1, 32) if spectrum.segments else 32,
            512,
            count // 8,
        )
        picture = spectrogram(cleaned, rate, size, _MOST_COLUMNS)
        time, frequency = start - origin + picture.time, picture.frequency_hz
        _draw_levels(figure, panels[2], time, frequency, picture.decibels, "viridis")
        panels[2].set(xlabel=time_label, ylabel="frequency (Hz)")
    if is_real(samples):  # the other side is a mirror image
        panels[1].set_xlim(left=0)
        if is_long:
            panels[2].set_ylim(bottom=0)
    return figure


def draw_profiles(
    time: RealArray, distance: RealArray, echoes: ComplexArray, detections: Detections
) -> Figure:
    figure = new_figure(11, 6)
    axes = figure.subplots()
    origin, time_label = time_axis(time[0])
    scans, bins = (slice(None, None, len(axis) // _MOST_COLUMNS + 1) for axis in (time, distance))
    _draw_levels(
        figure, axes, time[scans] - origin, distance[bins], decibels(echoes[scans, bins]).T, "Blues"
    )
    some = slice(None, None, len(detections) // MOST_POINTS + 1)
    axes.plot(
        detections.time[some] - origin, detections.position[some], ".", color="orangered", ms=2.5
    )
    axes.set(
        xlabel=time_label,
        ylabel="range (m)",
        title=f"Moving echoes, and {len(detections)} detections",
    )
    return figure


def draw_capture(maps: PowerMaps, detections: Detections) -> Figure:
    """Range against time, and against Doppler; and the plan, if there are bearings."""
    some = slice(None, None, len(detections) // MOST_POINTS + 1)
    values = dict(zip(detections.columns, detections.position[some].T, strict=True))
    figure = new_figure(11, 9)
    figure.suptitle(f"Moving echoes, and {len(detections)} detections")
    lower = "d" * (len(maps.doppler) > 1) + "p" * ("bearing" in values)
    panels = figure.subplot_mosaic(f"{'t' * len(lower)};{lower}" if lower else "t")

    def draw(
        axes: Axes, x: RealArray, y: RealArray, power: np.ndarray, marks: RealArray | None
    ) -> None:
        if len(x) == 1:  # a lone frame would have no width
            x, power = x + np.array([-0.01, 0.01]), np.repeat(power, 2, axis=0)
        _draw_levels(figure, axes, x, y, decibels(power.astype(float)).T / 2, "Blues")
        if marks is not None:
            axes.plot(marks, values["range"], ".", color="orangered", ms=2)
        axes.set(ylabel="range (m)")

    over_time = maps.range_time
    draw(panels["t"], over_time.time, over_time.range, over_time.moving, detections.time[some])
    panels["t"].set(xlabel="time (s)", title="Each range at its strongest Doppler")
    if "d" in panels:
        draw(panels["d"], maps.doppler, maps.range, maps.range_doppler, values.get("range_rate"))
        label = "range rate (m/s)" if "range_rate" in values else "Doppler (turns a chirp)"
        panels["d"].set(xlabel=label, title="Each cell at its strongest")
    if "p" in panels:
        level = values["range"] * np.cos(values.get("elevation", 0))
        ahead, left = level * np.cos(values["bearing"]), level * np.sin(values["bearing"])
        dots = panels["p"].scatter(ahead, left, 4, detections.time[some])
        figure.colorbar(dots, ax=panels["p"], label="time (s)", pad=0.01)
        panels["p"].plot(0, 0, "k>")
        panels["p"].set(xlabel="x (m)", ylabel="y (m)", title="From above")
        panels["p"].set_aspect("equal", "datalim")
    return figure
