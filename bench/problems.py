"""Random instances of the convex program, and a check of an answer that trusts no solver."""

import numpy as np
from numpy.typing import NDArray

import fatrack

Series = NDArray[np.complex128]
Problem = tuple[Series, float, float, Series | None, float]


def _noise(random: np.random.Generator, size: int) -> Series:
    return random.normal(scale=0.5**0.5, size=2 * size).view(complex)


def _tones(random: np.random.Generator, size: int, frequencies: NDArray[np.float64]) -> Series:
    phases = np.outer(np.arange(size), frequencies) + random.random(len(frequencies))
    return np.asarray(np.exp(2j * np.pi * phases))


def standard_problem(size: int, seed: int) -> tuple[Series, float, float]:
    """Three unit tones, noise variance 0.02, 78% present, size/16 outliers, the paper's weights."""
    random = np.random.default_rng([size, seed])
    samples = _tones(random, size, random.random(3)).sum(axis=1) + 0.02**0.5 * _noise(random, size)
    order, present, wrong = random.permutation(size), round(0.78 * size), size // 16
    samples[order[:wrong]] = random.uniform(0.5, 1.5, wrong) * np.exp(
        2j * np.pi * random.random(wrong)
    )
    samples[order[present:]] = np.nan
    gamma = float(np.sqrt(0.02 * size * np.log(size)))
    return samples, gamma, gamma / present**0.5


def varied_problem(seed: int, smallest: int = 8, largest: int = 256) -> Problem:
    """Close tones, no noise, few samples, small weights and priors are all among these."""
    random = np.random.default_rng(seed)
    size = round(np.exp(random.uniform(np.log(smallest), np.log(largest))))
    frequencies = random.random(random.integers(1, 6))
    if len(frequencies) > 1 and random.random() < 0.35:
        frequencies[1] = frequencies[0] + random.uniform(0.1, 1) / size
    signal = _tones(random, size, frequencies) @ random.uniform(0.2, 1.5, len(frequencies))
    std = 10 ** random.uniform(-2.5, 0)
    samples = signal + (0 if random.random() < 0.2 else std) * _noise(random, size)
    wrong = random.random(size) < random.choice([0, 0.05, 0.2])
    samples[wrong] = 2 * _noise(random, wrong.sum())
    missing = random.random(size) < random.choice([0, 0.2, 0.5, 0.8])
    missing[random.integers(size)] = False
    samples[missing] = np.nan
    gamma = std * np.sqrt(size * np.log(size)) * 2 ** random.uniform(-1.5, 1)
    lam = gamma / np.sqrt((~missing).sum()) * 2 ** random.uniform(-2, 2)
    scale = 10 ** random.uniform(-6, 6)
    prior = None
    if random.random() < 0.35:
        prior = scale * (signal + std * _noise(random, size) * random.choice([0, 0.5]))
        prior[random.integers(1, size) :] = np.nan
    return scale * samples, scale * gamma, scale * lam, prior, 10 ** random.uniform(-1, 1)


def polynomial_peak(coefficients: Series) -> float:
    """A lower bound on max |Y|, tight to about 1e-10: a fine grid, then finer ones at its peaks."""
    size = len(coefficients)
    heights = np.abs(np.fft.fft(coefficients, 64 * size))
    is_peak = (heights >= np.roll(heights, 1)) & (heights >= np.roll(heights, -1))
    frequencies = np.flatnonzero(is_peak & (heights >= 0.999 * heights.max()))[:600] / len(heights)
    best, time = heights.max(), np.arange(size)
    for step in np.array([1 / 16, 1 / 256, 1 / 4096]) / len(heights):
        offsets = step * np.arange(-16, 17)
        shifted = coefficients * np.exp(-2j * np.pi * np.outer(frequencies, time))
        values = np.abs(shifted @ np.exp(-2j * np.pi * np.outer(time, offsets)))
        frequencies = frequencies + offsets[values.argmax(axis=1)]
        best = max(best, values.max())
    return float(best)


def independent_gap(solution: fatrack.Solution, problem: Problem) -> float:
    """The relative duality gap, from the solution's lines and the problem's data alone."""
    samples, gamma, lam, prior, zeta = problem
    prior = np.full(len(samples), np.nan + 0j) if prior is None else prior
    phases = np.outer(np.arange(len(samples)), solution.frequencies)
    signal = np.exp(2j * np.pi * phases) @ solution.amplitudes
    residual, pull = (np.where(np.isnan(given), 0, given - signal) for given in (samples, prior))
    size = np.abs(residual)
    huber = np.where(size <= lam, size**2 / 2, lam * size - lam**2 / 2).sum()
    primal = gamma * np.abs(solution.amplitudes).sum() + huber + zeta / 2 * np.vdot(pull, pull).real
    q, g = residual * lam / np.maximum(size, lam), zeta * pull
    linear = (np.vdot(q, np.nan_to_num(samples)) + np.vdot(g, np.nan_to_num(prior))).real
    quadratic = (np.vdot(q, q) + np.vdot(g, pull)).real
    # Any smaller multiple of q + g is feasible too, and far from the optimum it can be better.
    feasible = gamma / max(gamma, polynomial_peak(q + g))
    share = np.clip(linear / quadratic, 0, feasible) if quadratic else 0
    dual = share * linear - share**2 * quadratic / 2
    return float(1 - dual / primal) if primal else 0.0


def sdp_optimum(problem: Problem, accuracy: float) -> float:
    """The paper's semidefinite program, as CVXPY and SCS solve it."""
    import cvxpy as cp

    samples, gamma, lam, prior, zeta = problem
    size, present = len(samples), np.flatnonzero(np.isfinite(samples))
    matrix = cp.Variable((size + 1, size + 1), hermitian=True)
    outliers = cp.Variable(len(present), complex=True)
    signal = matrix[:size, size]
    objective = gamma / 2 * cp.real(matrix[0, 0] + matrix[size, size]) + lam * cp.norm1(outliers)
    objective += cp.sum_squares(samples[present] - signal[present] - outliers) / 2
    if prior is not None:
        overlap = np.flatnonzero(np.isfinite(prior))
        objective += zeta / 2 * cp.sum_squares(signal[overlap] - prior[overlap])
    is_toeplitz = matrix[1:size, 1:size] == matrix[: size - 1, : size - 1]
    program = cp.Problem(cp.Minimize(objective), [matrix >> 0, is_toeplitz])
    return float(program.solve(solver="SCS", eps=accuracy, max_iters=200_000))
