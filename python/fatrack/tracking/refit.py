"""The two ways to fit a window's features and filter the window again."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fatrack._arrays import MISSING, BoolArray, ComplexArray, RealArray
from fatrack.data.config import Config
from fatrack.data.windows import WindowFits
from fatrack.spectral.lines import fit_lines, forecast_lines
from fatrack.spectral.program import solve_many

if TYPE_CHECKING:
    from fatrack._core_baseline import Engine, _Window

# The paper re-filters with ten times the noise variance, to allow for the estimate's own error.
_REFILTER_VARIANCE = 10
_FEW_CHANGES = 1.5  # for each track, in a window


def begin_lines(engine: "Engine", sensors: int, horizon: int, threads: int) -> list[WindowFits]:
    """fa-jpda: fit each sensor's samples in the window, and start to filter it again."""
    found = []
    for sensor in range(sensors):
        window = engine.samples(sensor)
        if window["samples"].shape[1]:
            fits = forecast_lines(window["samples"], window["trust"], horizon, threads)
            engine.set_forecasts(sensor, fits.fitted, fits.mean, fits.variance)
            found.append(_fits(window, fits.frequencies, fits.amplitudes)._replace(sensor=sensor))
    engine.begin_refilter()
    return found


def finish_lines(
    engine: "Engine", fits: list[WindowFits], sensors: int, horizon: int, threads: int
) -> list[WindowFits]:
    """The rest; and all once more, if that changed many of the detections taken."""
    if engine.finish_refilter() > _FEW_CHANGES * len(fits[0].ids):
        fits = begin_lines(engine, sensors, horizon, threads)
        engine.finish_refilter()
    return fits


def refit_batch(engine: "Engine", config: Config, threads: int) -> WindowFits:
    """fa-nn-jpdaf: lines 5 to 9 of the paper's Algorithm 1."""
    window = engine.samples(0)
    ids, samples, prior = window["ids"], window["samples"], window["fitted"]
    size = samples.shape[1]
    present = np.isfinite(samples).sum(axis=1)
    if config.feature_std is None:
        noise_std = _estimate_noise(samples, threads)
    else:
        noise_std = np.full(len(ids), config.feature_std)
    rows = np.flatnonzero((present > 0) & (noise_std > 0) & (size > 1))
    # γ = σ √(N log N) and λ = γ / √α
    gamma = noise_std[rows] * math.sqrt(size * math.log(size))
    solutions = solve_many(
        samples[rows],
        gamma,
        gamma / np.sqrt(present[rows]),
        prior[rows],
        config.zeta,
        config.solver,
        config.tol,
        rho=config.rho,
        threads=threads,
    )
    most_lines = max([1, *(len(solution.frequencies) for solution in solutions)])
    signal = np.full(samples.shape, MISSING)
    frequencies = np.full((len(ids), most_lines), np.nan)
    amplitudes = np.full((len(ids), most_lines), MISSING)
    for row, solution in zip(rows, solutions, strict=True):
        signal[row] = solution.signal
        frequencies[row, : len(solution.frequencies)] = solution.frequencies
        amplitudes[row, : len(solution.frequencies)] = solution.amplitudes
    variance = np.repeat(_REFILTER_VARIANCE * noise_std[:, None] ** 2, size, axis=1)
    engine.set_forecasts(0, signal, signal, variance)
    engine.begin_refilter()
    engine.finish_refilter()
    return _fits(window, frequencies, amplitudes, used=np.isfinite(signal[:, 0]))


def drop_features(engine: "Engine") -> WindowFits:
    """Filter the window again on kinematics alone."""
    window = engine.samples(0)
    nothing = window["samples"][:, :0]
    engine.set_forecasts(0, nothing, nothing, nothing.real)
    engine.begin_refilter()
    engine.finish_refilter()
    no_lines = np.full((len(nothing), 1), np.nan)
    return _fits(window, no_lines, no_lines + 0j)


def _fits(
    window: "_Window",
    frequencies: RealArray,
    amplitudes: ComplexArray,
    used: BoolArray | None = None,
) -> WindowFits:
    span = window["start"], window["end"], window["samples"].shape[1]
    return WindowFits(window["ids"], *span, frequencies, amplitudes, used)


def _estimate_noise(samples: ComplexArray, threads: int) -> RealArray:
    """What each track's significant lines leave, but at most 40 dB below its samples."""
    power = np.nansum(np.abs(samples) ** 2, axis=1) / samples.shape[1]
    return np.asarray(np.sqrt(np.maximum(fit_lines(samples, threads, 0.05).noise, 1e-4 * power)))
