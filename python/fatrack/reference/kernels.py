"""The building blocks of the ADMM iteration."""

import numpy as np

from fatrack._arrays import ComplexArray


def toeplitz(column: ComplexArray) -> ComplexArray:
    """The Hermitian Toeplitz matrix with this first column."""
    lag = np.subtract.outer(np.arange(len(column)), np.arange(len(column)))
    return np.concatenate([column, column[:0:-1].conj()])[lag]


def toeplitz_adjoint(matrix: ComplexArray) -> ComplexArray:
    """The sum of each subdiagonal, the main one first: the paper's Tr*."""
    return np.array([np.trace(matrix, -lag) for lag in range(len(matrix))])


def soft_threshold(values: ComplexArray, threshold: float | np.ndarray) -> ComplexArray:
    """Shrink each modulus by `threshold`, stopping at zero, and keep the phase."""
    return np.asarray(values * (1 - threshold / np.maximum(np.abs(values), threshold)))


def project_psd(matrix: ComplexArray) -> ComplexArray:
    """The positive semidefinite matrix nearest to a Hermitian one."""
    values, vectors = np.linalg.eigh(matrix)
    kept = vectors[:, values > 0]
    return np.asarray((kept * values[values > 0]) @ kept.conj().T)
