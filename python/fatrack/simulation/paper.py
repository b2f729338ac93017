"""The figures of Zheng and Wang's paper that need no Monte Carlo study, and the two that do."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fatrack._arrays import ComplexArray
from fatrack.analysis.drawing import new_figure
from fatrack.analysis.scene import draw_scene
from fatrack.simulation.plan import LIMIT
from fatrack.simulation.simulate import complex_noise, simulate
from fatrack.spectral.program import solve

STUDIES: dict[str, dict[str, Any]] = {
    "10db": {
        "methods": (
            "nn-jpdaf",
            "augmented-nn-jpdaf",
            "fa-nn-jpdaf",
            "fa-nn-jpdaf:overlap=1",
            "jpda",
            "fa-jpda",
            LIMIT,
        )
    },
    "snr": {
        "methods": ("nn-jpdaf", "augmented-nn-jpdaf", "fa-nn-jpdaf", "fa-nn-jpdaf:overlap=1"),
        "sweep": ("snr_db", range(0, 21, 2)),
    },
}
MEASURES_AGAINST_SNR = ("continuity", "rmse", "feature_rmse", "vibration_rmse")


def _tones(size: int, frequencies: list[float]) -> ComplexArray:
    return np.asarray(np.exp(2j * np.pi * np.outer(np.arange(size), frequencies)).sum(axis=1))


def _spoil(
    samples: ComplexArray, wrong: int, missing: int, random: np.random.Generator
) -> np.ndarray:
    """In place. Returns where the wrong samples are."""
    order = random.permutation(len(samples))
    samples[order[:wrong]] = random.uniform(0.5, 1.5, wrong) * np.exp(
        2j * np.pi * random.random(wrong)
    )
    samples[order[wrong : wrong + missing]] = np.nan
    return order[:wrong]


def signal_figure() -> Figure:
    target = simulate("paper").truth[0]
    feature = np.asarray(target.feature)
    figure = new_figure(10, 3.6)
    series, spectrum = figure.subplots(1, 2)
    series.plot(target.time, feature.real, ".-", lw=0.8)
    series.set(xlabel="time (s)", ylabel="real part", title="A target that vibrates at 0.6 Hz")
    taper = np.hanning(len(feature))
    level = np.abs(np.fft.fftshift(np.fft.fft(feature * taper, 2048))) / taper.sum()
    spectrum.plot(np.fft.fftshift(np.fft.fftfreq(2048, 0.5)), level)
    spectrum.set(
        xlabel="frequency (Hz), aliased at 2 scans a second",
        ylabel="amplitude",
        title="Its spectrum",
    )
    return figure


def dual_figure() -> Figure:
    gamma, lam, frequencies = 0.8, 0.1, [-0.2, 0.15]
    signal = _tones(64, frequencies)
    samples = signal.copy()
    wrong = _spoil(samples, 4, 4, np.random.default_rng(0))
    solution = solve(samples, gamma, lam, solver="admm")
    figure = new_figure(14, 4)
    series, polynomial, dual = figure.subplots(1, 3)
    series.plot(signal.real, color="0.6", lw=3, label="signal")
    series.plot(solution.signal.real, lw=1, label="estimate")
    series.plot(samples.real, "k.", label="samples")
    series.set(xlabel="scan", ylabel="real part", title="N = 64: 4 samples missing, 4 wrong")
    polynomial.plot(
        np.fft.fftshift(np.fft.fftfreq(4096)),
        np.abs(np.fft.fftshift(np.fft.fft(solution.dual, 4096))),
    )
    polynomial.axhline(gamma, color="0.5", ls="--", label="γ")
    polynomial.plot(frequencies, [gamma] * 2, "ro", mfc="none", label="true frequencies")
    polynomial.set(xlabel="frequency (cycles a scan)", ylabel="|Y|", title="The dual polynomial")
    dual.stem(np.abs(solution.dual), markerfmt=".", basefmt=" ")
    dual.axhline(lam, color="0.5", ls="--", label="λ")
    dual.plot(wrong, [lam] * 4, "ro", mfc="none", label="true mis-associations")
    dual.set(xlabel="scan", ylabel="|q|", title="The dual solution")
    for axes in figure.axes:
        axes.margins(y=0.2)
        axes.legend(loc="upper center", ncols=3, fontsize="small")
    return figure


def convergence_figure() -> Figure:
    size, present, variance = 128, 100, 0.02
    random = np.random.default_rng(0)
    signal = _tones(size, [-0.31, 0.07, 0.24])
    samples = signal + complex_noise(random, size, variance**0.5)
    _spoil(samples, 8, size - present, random)
    gamma = (variance * size * np.log(size)) ** 0.5
    weights = gamma, gamma / present**0.5
    figure = new_figure(10, 3.8)
    error, gap = figure.subplots(1, 2)
    for label, rho, counts in (
        ("ADMM, ρ = 0.1", 0.1, (5, 20, 50, 100, 200, 350, 500)),
        ("ADMM, adaptive ρ", None, (5, 20, 50, 100, 200, 350)),
    ):
        steps = [
            solve(samples, *weights, solver="admm", tol=0, rho=rho, max_iterations=n)
            for n in counts
        ]
        error.semilogy(
            counts,
            [np.mean(np.abs(step.signal - signal) ** 2) for step in steps],
            ".-",
            label=label,
        )
        gap.semilogy(counts, [step.gap for step in steps], ".-")
    optimum = solve(samples, *weights)
    error.axhline(
        float(np.mean(np.abs(optimum.signal - signal) ** 2)),
        color="k",
        ls="--",
        label="the optimum",
    )
    error.set(xlabel="iterations", title="Mean squared error, N = 128")
    gap.set(xlabel="iterations", title="Relative duality gap")
    error.legend()
    return figure


def scene_figure() -> Figure:
    simulation = simulate("paper")
    figure = new_figure(10, 4.2)
    whole, close = figure.subplots(1, 2)
    for axes in (whole, close):
        draw_scene(axes, [], simulation.detections, simulation.truth)
    whole.set_title("The scene")
    close.set(ylim=(-1050, -870), title="The four targets")
    return figure


FIGURES = {
    "signal.png": signal_figure,
    "dual.png": dual_figure,
    "admm.png": convergence_figure,
    "scene.png": scene_figure,
}
