import importlib

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from problems import independent_gap, polynomial_peak, sdp_optimum, standard_problem, varied_problem

import fatrack
from fatrack import _core_baseline, reference

seeds = st.integers(0, 10**6)
SOLVERS = {
    "newton": fatrack.solve,
    "admm": lambda *args, **keys: fatrack.solve(*args, solver="admm", **keys),
    "numpy": reference.solve,
}


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
def test_one_tone_shrinks_by_gamma_over_n(solve):
    # With no outliers, γa + N(2 − a)²/2 is least at a = 2 − γ/N = 1.75, where it is 7.5.
    solution = solve(2j * np.exp(2j * np.pi * -0.3 * np.arange(16)), 4, 100)
    assert solution.objective == pytest.approx(7.5, rel=1e-6)
    np.testing.assert_allclose(solution.frequencies, [-0.3], atol=1e-5)
    np.testing.assert_allclose(solution.amplitudes, [1.75j], atol=1e-3)
    assert not solution.outliers.any()


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
@pytest.mark.parametrize("samples", [np.zeros(8), np.full(8, np.nan)])
def test_no_data_gives_no_signal(solve, samples):
    solution = solve(samples, 1, 1)
    assert solution.converged
    assert solution.objective == 0
    assert not solution.signal.any()
    assert not len(solution.frequencies)


@settings(max_examples=20)
@given(seeds)
def test_the_three_solvers_reach_one_objective(seed):
    problem = varied_problem(seed, 4, 16)
    newton, *others = (solve(*problem, tol=1e-5) for solve in SOLVERS.values())
    for other in others:
        assert other.converged
        assert other.objective == pytest.approx(newton.objective, rel=1e-5)


@given(seeds, st.integers(1, 40), st.sampled_from([0.01, 0.1, 1.0]))
def test_the_two_admms_agree_iterate_by_iterate(seed, iterations, rho):
    problem = varied_problem(seed, 4, 24)
    compiled, twin = (
        SOLVERS[name](*problem, tol=0, rho=rho, max_iterations=iterations)
        for name in ("admm", "numpy")
    )
    assume(compiled.iterations == twin.iterations)  # either may find a gap of exactly 0
    scale = np.nanmax(np.abs(problem[0]))
    np.testing.assert_allclose(compiled.signal, twin.signal, atol=1e-9 * scale)
    np.testing.assert_allclose(compiled.outliers, twin.outliers, atol=1e-9 * scale)


@settings(max_examples=200)
@given(seeds, st.sampled_from([2, 10, None]))
@example(112394, 2)
def test_newton_never_claims_a_gap_that_is_not_there(seed, iterations):
    problem = varied_problem(seed, 2, 96)
    solution = fatrack.solve(*problem, max_iterations=iterations)
    assert independent_gap(solution, problem) <= solution.gap + 1e-8
    assert solution.converged == (solution.gap <= 1e-6)
    assert solution.converged or iterations


@pytest.mark.parametrize("size", [300, 1000])
def test_long_series_converge(size):
    problem = (*standard_problem(size, 0), None, 1)
    assert independent_gap(fatrack.solve(*problem), problem) <= 1e-6


@given(seeds)
def test_lemma_1(seed):
    samples, gamma, lam, prior, zeta = problem = varied_problem(seed, 8, 64)
    solution = fatrack.solve(*problem, tol=1e-9)
    atoms = np.exp(-2j * np.pi * np.outer(solution.frequencies, np.arange(len(samples))))
    phases = solution.amplitudes / np.abs(solution.amplitudes)
    np.testing.assert_allclose(atoms @ solution.dual, gamma * phases, atol=1e-4 * gamma)
    assert polynomial_peak(solution.dual) <= gamma * (1 + 1e-12)
    pull = 0 if prior is None else np.where(np.isnan(prior), 0, zeta * (prior - solution.signal))
    wrong = solution.outliers != 0
    signs = solution.outliers[wrong] / np.abs(solution.outliers[wrong])
    np.testing.assert_allclose((solution.dual - pull)[wrong], lam * signs, atol=1e-4 * lam)


def test_admm_reads_newtons_lines_from_its_dual():
    problem = standard_problem(32, 1)
    newton, admm = fatrack.solve(*problem), fatrack.solve(*problem, solver="admm")
    np.testing.assert_allclose(admm.frequencies[:3], newton.frequencies[:3], atol=1e-5)
    np.testing.assert_allclose(admm.amplitudes[:3], newton.amplitudes[:3], atol=1e-3)


@pytest.mark.parametrize(("seed", "with_prior"), [(0, False), (1, True), (2, True)])
def test_the_optimum_is_cvxpys(seed, with_prior):
    samples, gamma, lam = standard_problem(16, seed)
    prior = np.r_[np.nan_to_num(samples[:6]) + 0.1, [np.nan] * 10] if with_prior else None
    problem = samples, gamma, lam, prior, 0.7
    optimum = sdp_optimum(problem, 1e-9)
    for solver in ("newton", "admm"):
        assert fatrack.solve(*problem, solver=solver).objective == pytest.approx(optimum, rel=1e-6)


@given(seeds, st.booleans())
def test_both_builds_agree(seed, use_admm):
    if not (_core_baseline.has_avx2() and importlib.util.find_spec("fatrack._core_avx2")):
        pytest.skip("there is only one build here")
    samples, gamma, lam, prior, zeta = varied_problem(seed, 4, 16 if use_admm else 64)
    arguments = (
        samples[None],
        gamma,
        lam,
        None if prior is None else prior[None],
        zeta,
        use_admm,
        1e-6,
        20000,
        0.0,
        1,
    )
    baseline, avx2 = (
        importlib.import_module(f"fatrack._core_{isa}").solve(*arguments)[0]
        for isa in ("baseline", "avx2")
    )
    assert avx2[5] == pytest.approx(baseline[5], rel=1e-6)


def test_solve_many_is_solve_on_each_row():
    rows = np.array([standard_problem(64, seed)[0] for seed in range(40)])
    gammas = np.linspace(1, 3, 40)
    for row, gamma, solution in zip(
        rows, gammas, fatrack.solve_many(rows, gammas, 0.3, threads=3), strict=True
    ):
        np.testing.assert_array_equal(solution.signal, fatrack.solve(row, gamma, 0.3).signal)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samples": [1, np.inf]}, r"samples\[1\]"),
        ({"samples": [[1, 2]]}, "shape"),
        ({"samples": []}, "not empty"),
        ({"gamma": -1}, "gamma is -1"),
        ({"lam": np.nan}, "lam is nan"),
        ({"prior": [1]}, "prior has shape"),
        ({"solver": "cvx"}, "newton, admm"),
        ({"samples": np.ones(513), "solver": "admm"}, "at most 512"),
        ({"samples": np.ones(65537)}, "at most 65536"),
    ],
)
def test_bad_problems_are_named(changes, message):
    with pytest.raises(fatrack.InputError, match=message):
        fatrack.solve(**{"samples": [1, 2], "gamma": 1, "lam": 1} | changes)
