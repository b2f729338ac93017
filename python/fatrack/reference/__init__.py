"""Plain NumPy twins of the C++ kernels, written to be read beside the paper."""

from fatrack.reference.admm import solve
from fatrack.reference.association import associate, exact_marginals
from fatrack.reference.kalman import constant_velocity, log_likelihoods, predict, update
from fatrack.reference.kernels import project_psd, soft_threshold, toeplitz, toeplitz_adjoint

__all__ = [
    "associate", "constant_velocity", "exact_marginals", "log_likelihoods", "predict",
    "project_psd", "soft_threshold", "solve", "toeplitz", "toeplitz_adjoint", "update",
]  # fmt: skip
