"""The convex program's solvers, and their kernels."""

import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from problems import independent_gap, sdp_optimum, standard_problem
from timing import Row, agree, medians, on_two_threads, timed

import fatrack
from fatrack import reference
from fatrack._native import ISA, core


def _hermitian(size: int) -> np.ndarray:
    matrix = np.random.default_rng(size).normal(size=(size, 2 * size)).view(complex)
    return np.asarray(matrix + matrix.conj().T)


def newton_time(size: int, seeds: range) -> float:
    times = []
    for seed in seeds:
        problem = standard_problem(size, seed)
        seconds, solution = timed(partial(fatrack.solve, *problem), 3)
        is_checked = size <= 512 or seed % 10 == 0
        agree(
            solution.converged
            and (not is_checked or independent_gap(solution, (*problem, None, 1)) <= 1e-6),
            "Newton's gap",
        )
        times.append(seconds)
    return statistics.median(times)


def _extra_megabytes(size: int) -> float:
    code = (
        "import fatrack, problems, timing; p = problems.standard_problem(%d, 0); "
        "before = timing.peak_megabytes(reset=True); fatrack.solve(*p); "
        "print(timing.peak_megabytes() - before)"
    )
    return float(
        subprocess.check_output([sys.executable, "-c", code % size], cwd=Path(__file__).parent)
    )


def newton() -> Iterator[Row]:
    large, small = medians(
        (newton_time(4096, seeds), newton_time(512, seeds))
        for seeds in (range(10 * k, 10 * k + 10) for k in range(5))
    )
    memory = ", ".join(
        f"{_extra_megabytes(size):.1f} MB at {size:,}" for size in (4096, 16384, 65536)
    )
    yield Row("Newton, N = 4,096", "itself at N = 512", large, small, is_cost=True, note=memory)


def threads() -> Iterator[Row]:
    problems = [standard_problem(128, seed) for seed in range(1000)]
    rows = np.array([problem[0] for problem in problems])
    single, double = (
        partial(fatrack.solve_many, rows, *problems[0][1:], threads=count) for count in (1, 2)
    )
    agree(
        all((a.signal == b.signal).all() for a, b in zip(single(), double(), strict=True)),
        "threads",
    )
    two, one, note = on_two_threads(single, double, 21)
    yield Row("solve_many on two threads", "one thread", two, one, note=note)


def admm() -> Iterator[Row]:
    for size, seeds in ((32, 9), (128, 2)):
        rounds = []
        for seed in range(seeds):
            problem = standard_problem(size, seed)
            ours, fast = timed(partial(fatrack.solve, *problem, solver="admm", tol=1e-4), 3)
            theirs, slow = timed(partial(reference.solve, *problem, rho=0.1, tol=1e-4))
            agree(
                fast.converged
                and slow.converged
                and abs(fast.objective / slow.objective - 1) < 1e-4,
                "ADMM",
            )
            rounds.append((ours, theirs, fast.iterations, slow.iterations))
        ours, theirs, few, many = medians(rounds)
        yield Row(
            f"ADMM to gap 1e-4, N = {size}",
            "NumPy twin, ρ = 0.1",
            ours,
            theirs,
            note=f"{few:.0f} iterations against {many:.0f}",
        )
        same = {"solver": "admm", "rho": 0.1, "tol": 1e-12, "max_iterations": 100}
        calls = [partial(side.solve, *problem, **same) for side in (fatrack, reference)]
        ours, theirs = medians(tuple(timed(call)[0] / 100 for call in calls) for _ in range(9))
        yield Row(f"an ADMM iteration, N = {size}", "NumPy twin", ours, theirs)


def cvxpy() -> Iterator[Row]:
    for size in (32, 128):
        problem = standard_problem(size, 0)
        ours, solution = timed(partial(fatrack.solve, *problem), 9)
        theirs, optimum = timed(partial(sdp_optimum, (*problem, None, 1), 1e-6))
        agree(abs(optimum / solution.objective - 1) < 1e-4, "CVXPY")
        yield Row(f"Newton, N = {size}", "CVXPY with SCS", ours, theirs)


def kernels() -> Iterator[Row]:
    vectors = np.linalg.eigh(_hermitian(129))[1]
    few_positive = (vectors * np.linspace(-15, 1, 129)) @ vectors.conj().T  # as in ADMM
    cases: dict[str, tuple[Any, ...]] = {
        "toeplitz_adjoint": (_hermitian(128),),
        "soft_threshold": (_hermitian(128)[0], 1.0),
        "project_psd": (few_positive,),
    }
    for name, arguments in cases.items():
        calls = [partial(getattr(side, name), *arguments) for side in (core, reference)]
        agree(np.allclose(*(call() for call in calls)), name)
        ours, theirs = medians(tuple(timed(call, 5)[0] for call in calls) for _ in range(11))
        yield Row(f"{name}, N = 128", "NumPy twin", ours, theirs)
    if ISA == "avx2":
        from fatrack import _core_baseline

        rows = np.array([standard_problem(128, seed)[0] for seed in range(200)])
        arguments = (rows, *standard_problem(128, 0)[1:], None, 1.0, False, 1e-6, 2000, 0.0, 1)
        (ours, fast), (theirs, slow) = (
            timed(partial(side.solve, *arguments), 7) for side in (core, _core_baseline)
        )
        agree(
            np.allclose([row[5] for row in fast], [row[5] for row in slow], rtol=1e-6), "the builds"
        )
        yield Row("Newton, N = 128, AVX2 build", "baseline build", ours / 200, theirs / 200)
