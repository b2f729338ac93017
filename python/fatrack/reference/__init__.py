"""Plain NumPy twins of the C++ kernels, written to be read beside the paper."""

from fatrack.reference.admm import solve
from fatrack.reference.association import associate, exact_marginals
from fatrack.reference.clutter import map_clutter
from fatrack.reference.existence import step_existence
from fatrack.reference.imm import step_imm
from fatrack.reference.kalman import constant_velocity, log_likelihoods, predict, update
from fatrack.reference.kernels import project_psd, soft_threshold, toeplitz, toeplitz_adjoint

__all__ = [
    "associate", "constant_velocity", "exact_marginals", "log_likelihoods", "map_clutter",
    "predict", "project_psd", "soft_threshold", "solve", "step_existence", "step_imm", "toeplitz",
    "toeplitz_adjoint", "update",
]  # fmt: skip
