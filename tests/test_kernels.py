import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import polynomial_peak
from support import noise

from fatrack import reference
from fatrack._native import core

randoms = st.integers(0, 10**6).map(np.random.default_rng)


@given(randoms, st.integers(1, 40))
def test_toeplitz_adjoint_identity(random, size):
    column, matrix = noise(random, size), noise(random, size, size)
    column[0] = column[0].real
    matrix += matrix.conj().T
    # Every subdiagonal but the main one stands twice in a Hermitian matrix.
    twice = np.r_[1, [2] * (size - 1)]
    for adjoint in (core.toeplitz_adjoint, reference.toeplitz_adjoint):
        assert np.vdot(twice * column, adjoint(matrix)).real == pytest.approx(
            np.vdot(reference.toeplitz(column), matrix).real
        )


@pytest.mark.parametrize("kernels", [core, reference])
def test_soft_threshold_keeps_the_phase(kernels):
    np.testing.assert_allclose(
        kernels.soft_threshold(np.array([3 + 4j, 0.5j, 0]), 1.0), [2.4 + 3.2j, 0, 0]
    )


@given(randoms, st.integers(1, 40), st.integers(-6, 6))
def test_projection_on_the_cone(random, size, exponent):
    matrix = noise(random, size, size) * 10.0**exponent
    matrix += matrix.conj().T
    np.testing.assert_allclose(
        core.project_psd(matrix), reference.project_psd(matrix), atol=10.0 ** (exponent - 11)
    )


@settings(max_examples=200)
@given(
    randoms,
    st.lists(st.sampled_from([-9, -1, -1e-9, 0, 1e-9, 1, 1 + 1e-9, 1.002, 7]), min_size=1),
    st.integers(0, 40),
)
def test_projection_with_equal_close_and_zero_eigenvalues(random, values, mixed):
    values, vectors = np.array(values, float), np.eye(len(values), dtype=complex)
    mixed = min(mixed, len(values))  # the rest stays diagonal, so the reduced matrix falls apart
    vectors[:mixed, :mixed] = np.linalg.qr(noise(random, mixed, mixed))[0]
    matrix, nearest = ((vectors * own) @ vectors.conj().T for own in (values, values.clip(0)))
    np.testing.assert_allclose(core.project_psd(matrix), nearest, atol=1e-11)


@settings(max_examples=100)
@given(randoms, st.integers(1, 300), st.sampled_from(["noise", "ends", "tone", "one"]))
def test_the_polynomial_bound_is_true_and_tight(random, size, kind):
    coefficients = noise(random, size)
    if kind == "tone":
        coefficients = np.exp(7j * random.random() * np.arange(size))
    elif kind != "noise":  # the sharpest peaks that there can be, and a flat polynomial
        coefficients[1 : -1 if kind == "ends" else None] = 0
    peak = polynomial_peak(coefficients)
    assert peak <= core.bound_polynomial(coefficients) <= peak * (1 + 1e-8)


def test_beta_is_recomputed_after_each_assignment():
    # β₀₀ = 8/11 wins. Track 1's other pair starts at 1/(3 + 2 − 1) = 0.25, below η, and rises to 1.
    likelihoods = np.log([[8, 1], [2, 1]])
    for associate in (core.assign_nearest, reference.associate):
        assert list(associate(likelihoods, 0.0, 0.5)) == [0, 1]
        assert list(associate(likelihoods, 2.0, 0.5)) == [0, -1]  # 8/13, then 1/3
        assert list(associate(likelihoods, 0.0, 0.75)) == [-1, -1]


@settings(max_examples=300)
@given(
    randoms,
    st.sampled_from([1, 10, 2000]),
    st.sampled_from([0, 0.3]),
    st.sampled_from([0, 0.15, 0.6]),
)
def test_association_is_the_twins(random, spread, bias, eta):
    shape = random.integers(0, 12, 2)
    table = np.where(
        random.random(shape) < random.random(), -spread * random.random(shape), -np.inf
    )
    if bias and not eta:
        eta = 1e-12  # below which the two round to zero differently
    np.testing.assert_array_equal(
        core.assign_nearest(table, bias, eta), reference.associate(table, bias, eta)
    )


def test_likelihoods_do_not_underflow():
    assert list(core.assign_nearest(np.array([[-5001.0, -5000], [-9000, -9900]]), 0.0, 0.15)) == [
        1,
        0,
    ]


@given(randoms)
def test_marginals_are_exact_without_loops(random):
    weights = (np.eye(4, 5) + np.eye(4, 5, 1)) * np.exp(random.uniform(-3, 5, (4, 5)))
    np.testing.assert_allclose(
        core.marginalise(weights), reference.exact_marginals(weights), atol=2e-3
    )


def test_marginals_are_close_with_loops():
    random = np.random.default_rng(0)
    errors = []
    for _ in range(100):
        weights = 20 * np.exp(
            -(np.subtract.outer(random.uniform(0, 8, 3), random.uniform(0, 8, 4)) ** 2) / 2
        )
        marginals = core.marginalise(weights)
        assert marginals.sum(axis=0).max() < 1.01
        assert marginals.sum(axis=1).max() <= 1
        errors.append(np.abs(marginals - reference.exact_marginals(weights)).max())
    assert np.mean(errors) < 0.05
    assert np.max(errors) < 0.2
