"""Association of one scan. Tables have a row for each track and a column for each detection."""

import itertools

import numpy as np

from fatrack._arrays import IntArray, RealArray

# Betas this close are a tie, which the earlier pair wins.
_TIE = 1e-9


def _log_sum(logs: RealArray, axis: int) -> RealArray:
    top = np.maximum(logs.max(axis, keepdims=True), -1e300)
    return np.asarray(top + np.log(np.maximum(np.exp(logs - top).sum(axis, keepdims=True), 1)))


def associate(log_likelihoods: RealArray, B: float = 0.0, eta: float = 0.15) -> IntArray:
    """NN-JPDAF: each track's detection, or -1. Pairs outside the gate have log C = -inf."""
    chosen = np.full(len(log_likelihoods), -1)
    tracks, detections = map(np.arange, log_likelihoods.shape)
    log_b = np.log(B) if B > 0 else -np.inf
    while len(tracks) and len(detections):
        log_c = log_likelihoods[np.ix_(tracks, detections)]
        gated = log_c > -np.inf
        # β = C / (D + E − C + B), with each term taken relative to C so that none underflows
        own = np.where(gated, log_c, 0)
        with np.errstate(over="ignore"):
            rivals = np.exp(_log_sum(log_c, 1) - own) + np.exp(_log_sum(log_c, 0) - own)
            beta = gated / np.maximum(rivals - 1 + np.exp(log_b - own), 1)
        if not beta.max() > eta * (1 - _TIE):
            break
        m, r = np.unravel_index(np.argmax(beta * (1 + _TIE) >= beta.max()), beta.shape)
        chosen[tracks[m]] = detections[r]
        tracks, detections = np.delete(tracks, m), np.delete(detections, r)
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
