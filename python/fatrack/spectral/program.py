"""The paper's convex program."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import (
    ComplexArray,
    RealArray,
    as_complex,
    as_real,
    as_samples,
    check_choice,
    check_count,
    check_number,
    thread_count,
)
from fatrack._native import core
from fatrack.errors import InputError

MAX_SIZE = {"newton": 65536, "admm": 512}
DEFAULT_ITERATIONS = {"newton": 2000, "admm": 20000}


@dataclass(slots=True, eq=False, repr=False)
class Solution:
    """The optimum of the program, and the proof of how close it is.

    For example:

        solution = solve(samples, gamma=0.8, lam=0.1)
        solution.frequencies, solution.gap  # cycles a sample, and the relative duality gap
    """

    signal: ComplexArray
    """x, at every sample, missing ones too."""
    outliers: ComplexArray
    """e: zero but at the samples taken to be wrong."""
    dual: ComplexArray
    """q + g, scaled into the dual's feasible set."""
    frequencies: RealArray
    """Cycles a sample, in [-0.5, 0.5), strongest line first."""
    amplitudes: ComplexArray
    """At sample 0."""
    objective: float
    gap: float
    """(objective - dual value) / objective."""
    iterations: int
    converged: bool
    """Whether gap <= tol."""

    def __repr__(self) -> str:
        return (
            f"Solution({len(self.frequencies)} lines, {np.count_nonzero(self.outliers)} outliers, "
            f"objective={self.objective:.6g}, gap={self.gap:.1e}, converged={self.converged})"
        )


def solve(
    samples: ArrayLike,
    gamma: float,
    lam: float,
    prior: ArrayLike | None = None,
    zeta: float = 1.0,
    solver: str = "newton",
    tol: float = 1e-6,
    *,
    rho: float | None = None,
    max_iterations: int | None = None,
) -> Solution:
    """Minimise γ‖x‖_A + λ‖e‖₁ + ½‖z − x − e‖² + ζ/2 ‖x − prior‖².

    NaN in `samples` marks a missing one, and NaN in `prior` a place outside the overlap. `solver`
    is "newton" or "admm"; ADMM adapts its penalty unless `rho` fixes it. Running out of iterations
    gives `converged=False`, not an error.

        solve(np.exp(2j * np.pi * 0.2 * np.arange(64)), gamma=0.8, lam=0.1).frequencies
    """
    series, overlap = _series(samples, prior, 1)
    overlap = None if overlap is None else overlap[None]
    return _run(series[None], gamma, lam, overlap, zeta, solver, tol, rho, max_iterations, 1)[0]


def solve_many(
    rows: ArrayLike,
    gamma: ArrayLike,
    lam: ArrayLike,
    prior: ArrayLike | None = None,
    zeta: float = 1.0,
    solver: str = "newton",
    tol: float = 1e-6,
    *,
    rho: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
) -> list[Solution]:
    """`solve` for each row of a 2-D array, on threads (all cores by default).

    `gamma` and `lam` are one number, or one for each row.

        [solution.signal for solution in solve_many(rows, gamma=0.8, lam=0.1)]
    """
    series, overlap = _series(rows, prior, 2)
    workers = thread_count(threads)
    return _run(series, gamma, lam, overlap, zeta, solver, tol, rho, max_iterations, workers)


def _series(
    samples: ArrayLike, prior: ArrayLike | None, ndim: int
) -> tuple[ComplexArray, ComplexArray | None]:
    series = as_complex(samples, "samples")
    if series.ndim != ndim or series.shape[-1] == 0:
        raise InputError(f"samples has shape {series.shape}; it must be {ndim}-D, and not empty")
    overlap = None if prior is None else as_complex(prior, "prior")
    if overlap is not None and overlap.shape != series.shape:
        raise InputError(
            f"prior has shape {overlap.shape}; it must have the samples' shape {series.shape}, "
            "with NaN outside the overlap"
        )
    return series, overlap


def _weight(value: ArrayLike, name: str, rows: int) -> float | RealArray:
    if isinstance(value, float) and value > 0:
        return value
    values = as_real(value, name)
    if values.shape not in ((), (rows,)):
        raise InputError(f"{name} has shape {values.shape}; give one number, or one for each row")
    if not (values > 0).all():
        raise InputError(f"{name} is {values[~(values > 0)][0]}; it must be positive")
    return values if values.ndim else float(values)


def _run(
    rows: ComplexArray,
    gamma: ArrayLike,
    lam: ArrayLike,
    prior: ComplexArray | None,
    zeta: float,
    solver: str,
    tol: float,
    rho: float | None,
    max_iterations: int | None,
    threads: int,
) -> list[Solution]:
    limit = MAX_SIZE[check_choice(solver, "solver", MAX_SIZE)]
    if rows.shape[1] > limit:
        raise InputError(
            f"there are {rows.shape[1]} samples; the {solver} solver takes at most {limit}"
        )
    try:
        results = core.solve(
            rows,
            _weight(gamma, "gamma", len(rows)),
            _weight(lam, "lam", len(rows)),
            prior,
            check_number(zeta, "zeta", 0, 1e12),
            solver == "admm",
            check_number(tol, "tol", 0),
            DEFAULT_ITERATIONS[solver]
            if max_iterations is None
            else check_count(max_iterations, "max_iterations", 0, 10**9),
            0.0 if rho is None else check_number(rho, "rho", 1e-12, 1e12),
            threads,
        )
    except InputError:
        # The core finds a bad value for free; only then is it worth looking for its place.
        as_samples(rows if len(rows) > 1 else rows.ravel(), "samples")
        if prior is not None:
            as_samples(prior if len(rows) > 1 else prior.ravel(), "prior")
        raise
    return [Solution(*result) for result in results]
