"""Association of one scan. Tables have a row for each track and a column for each detection."""

import itertools

import numpy as np

from fatrack._arrays import IntArray, RealArray

# Betas this close are a tie, which the earlier pair wins.
_TIE = 1e-9


def _log_sum(logs: RealArray, axis: int) -> RealArray:
    top = np.maximum(logs.max(axis, keepdims=True), -1e300)
    return np.asarray(top + np.log(np.maximum(np.exp(logs - top).sum(axis, keepdims=True), 1)))


def _betas(c: RealArray, b: float, /) -> RealArray:
    """β = C / (D + E − C + B)"""
    return np.asarray(c / (c.sum(axis=1, keepdims=True) + (c.sum(axis=0) + (b + 1e-300)) - c))


def _betas_from_logs(log_c: RealArray, log_b: float, /) -> RealArray:
    """The same with each term taken relative to C, so that none underflows."""
    gated = log_c > -np.inf
    own = np.where(gated, log_c, 0)
    with np.errstate(over="ignore"):
        rivals = np.exp(_log_sum(log_c, 1) - own) + np.exp(_log_sum(log_c, 0) - own)
        return np.asarray(gated / np.maximum(rivals - 1 + np.exp(log_b - own), 1))


def associate(log_likelihoods: RealArray, B: float = 0.0, eta: float = 0.15) -> IntArray:
    """NN-JPDAF: each track's detection, or -1. Pairs outside the gate have log C = -inf."""
    chosen = np.full(len(log_likelihoods), -1)
    fits_a_double = np.abs(log_likelihoods[log_likelihoods > -np.inf]).max(initial=0) < 300
    if fits_a_double:
        betas, table, bias, absent = _betas, np.exp(log_likelihoods), B, 0.0
    else:
        log_b = np.log(B) if B > 0 else -np.inf
        betas, table, bias, absent = _betas_from_logs, log_likelihoods.copy(), log_b, -np.inf
    for _ in range(min(table.shape)):
        beta = betas(table, bias)
        best = beta.max()
        if not best > eta * (1 - _TIE):
            break
        m, r = divmod(int(np.argmax(beta >= best / (1 + _TIE))), table.shape[1])
        chosen[m] = r
        table[m] = table[:, r] = absent
    return chosen


def exact_marginals(weights: RealArray) -> RealArray:
    """JPDA's marginals, by listing every joint event. A miss weighs 1. For small cases only."""
    marginals = np.zeros(weights.shape)
    total = 0.0
    for event in itertools.product(range(-1, weights.shape[1]), repeat=len(weights)):
        tracks = [m for m, r in enumerate(event) if r >= 0]
        detections = [event[m] for m in tracks]
        if len(set(detections)) == len(detections):
            weight = float(weights[tracks, detections].prod())
            marginals[tracks, detections] += weight
            total += weight
    return marginals / total
