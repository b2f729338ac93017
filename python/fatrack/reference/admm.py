"""The paper's ADMM, with the corrections of docs/paper.md."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import BoolArray, ComplexArray, RealArray
from fatrack.reference import dual as polynomial
from fatrack.reference.kernels import project_psd, soft_threshold, toeplitz, toeplitz_adjoint
from fatrack.spectral import program
from fatrack.spectral.program import DEFAULT_ITERATIONS, Solution

_CHECK_EVERY = 10
_LAST_REBALANCE = 1000


@dataclass
class _Problem:
    z: ComplexArray
    present: BoolArray
    prior: ComplexArray
    prior_weight: RealArray
    gamma: float
    lam: float

    def certify(
        self, x: ComplexArray, atomic_norm: float
    ) -> tuple[ComplexArray, ComplexArray, float, float]:
        """The outliers, a feasible q + g, the objective and the relative duality gap."""
        residual = (self.z - x) * self.present
        e = soft_threshold(residual, self.lam)
        q = residual - e
        g = self.prior_weight * (self.prior - x)
        quadratic = (np.vdot(q, q).real + np.vdot(g, self.prior - x).real) / 2
        primal = self.gamma * atomic_norm + self.lam * np.abs(e).sum() + quadratic
        share = self.gamma / max(self.gamma, np.abs(polynomial.peaks(q + g, 0.99)[1]).max())
        dual = share * (np.vdot(q, self.z) + np.vdot(g, self.prior)).real - share**2 * quadratic
        return e, share * (q + g), primal, max(0.0, 1 - dual / primal) if primal > 0 else 0.0


def _structured_step(
    problem: _Problem, target: ComplexArray, rho: float, border: float
) -> tuple[ComplexArray, ComplexArray]:
    """Minimise over x, e, u and θ, where target = Ψ + Υ/ρ. Returns x and [Toep(u), x; xᴴ, θ]."""
    size = len(problem.z)
    pull = 2 * rho * border**2
    k = pull + problem.prior_weight
    b = problem.prior_weight * problem.prior + pull / border * target[:size, size]
    e = soft_threshold(problem.z - b / k, problem.lam * (1 + 1 / k))
    x = np.where(problem.present, (problem.z - e + b) / (1 + k), b / k)
    u = toeplitz_adjoint(target[:size, :size]) / np.arange(size, 0, -1)
    u[0] = u[0].real - problem.gamma / (2 * size * rho)
    matrix = np.empty_like(target)
    matrix[:size, :size] = toeplitz(u)
    matrix[:size, size] = border * x
    matrix[size, :size] = border * x.conj()
    matrix[size, size] = target[size, size].real - problem.gamma / pull
    return x, matrix


def _atomic_norm_bound(matrix: ComplexArray, border: float) -> float:
    """Shifted until it is semidefinite, the matrix is feasible for the norm's own program."""
    shift = max(0.0, -np.linalg.eigvalsh(matrix)[0])
    return float(
        np.sqrt(max(0, (matrix[0, 0].real + shift) * (matrix[-1, -1].real + shift))) / border
    )


def solve(
    samples: ArrayLike,
    gamma: float,
    lam: float,
    prior: ArrayLike | None = None,
    zeta: float = 1.0,
    solver: str = "admm",
    tol: float = 1e-6,
    *,
    rho: float | None = None,
    max_iterations: int | None = None,
) -> Solution:
    """`fatrack.solve` in NumPy. It runs ADMM whatever `solver` says: the optimum is the same."""
    # No iterations: only the checks of the arguments.
    program.solve(samples, gamma, lam, prior, zeta, solver, tol, rho=rho, max_iterations=0)
    z = np.asarray(samples, complex)
    size = len(z)
    overlap = np.full(size, np.nan + 0j) if prior is None else np.asarray(prior, complex)
    present, in_overlap = np.isfinite(z), np.isfinite(overlap)
    z, overlap = np.where(present, z, 0), np.where(in_overlap, overlap, 0)
    scale = np.abs(np.concatenate([z, overlap]).view(float)).max() or 1.0
    problem = _Problem(z, present, overlap, zeta * in_overlap, gamma, min(lam, 1e60 * scale))

    adaptive = rho is None
    border, relaxation = (np.sqrt(size / 5), 1.6) if adaptive else (1.0, 1.0)
    rho = 32 * min(gamma / scale, size) / size**2 if rho is None else rho
    limit = DEFAULT_ITERATIONS["admm"] if max_iterations is None else max_iterations
    x = np.zeros(size, complex)
    matrix: np.ndarray = np.zeros((size + 1, size + 1), complex)
    cone = last_cone = multiplier = matrix
    for iteration in range(limit + 1):
        if iteration % _CHECK_EVERY == 0 or iteration == limit:
            e, dual, objective, gap = problem.certify(x, _atomic_norm_bound(matrix, border))
            if gap <= tol or iteration == limit:
                break
            if adaptive and 0 < iteration <= _LAST_REBALANCE:
                primal_residual = np.linalg.norm(cone - matrix) * np.linalg.norm(multiplier)
                dual_residual = rho * np.linalg.norm(cone - last_cone) * np.linalg.norm(matrix)
                if primal_residual > 0 and dual_residual > 0:
                    factor = 2 * np.sqrt(primal_residual / dual_residual)
                    rho *= 1 if 0.5 <= factor <= 2 else float(np.clip(factor, 0.2, 5))
        x, matrix = _structured_step(problem, cone + multiplier / rho, rho, border)
        relaxed = relaxation * matrix + (1 - relaxation) * cone if adaptive else matrix
        last_cone, cone = cone, project_psd(relaxed - multiplier / rho)
        multiplier = multiplier + rho * (cone - relaxed)
    frequencies, amplitudes = polynomial.lines(x, dual, gamma, gap)
    return Solution(
        x,
        e,
        dual,
        frequencies,
        amplitudes,
        float(objective),
        float(gap),
        iteration,
        bool(gap <= tol),
    )
