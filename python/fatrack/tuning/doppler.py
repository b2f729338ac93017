"""How a receiver's Doppler relates to the range rate, from how the echoes move."""

import warnings

import numpy as np
from scipy.spatial import KDTree

from fatrack._arrays import RealArray
from fatrack.errors import TrackingWarning
from fatrack.signal.bank import FilterBank
from fatrack.signal.integration import Echoes

# An echo is followed this many blocks each way, if it moves under three resolution cells in each.
_STEPS, _REACH = 2, 3.0
_MOST_ROWS, _MOST_CHAINS = 20_000, 256
# What the Doppler of the faster echoes may be, in turns a scan; 3% apart. Where it folds more
# often, too many ratios would fit by chance.
_TURNS = np.geomspace(0.01, 1.5, 170)
# In standard deviations. Neighbouring chains share their echoes, which halves it.
_DECISIVE = 4
# On real walkers the learnt ratio is good to a tenth. This is the logarithm of a clear difference.
_TOLERANCE = 0.3
# A stated wavelength stands unless it explains under this share of what the learnt ratio does.
# Right ones explained 0.4 or more in simulations, and wrong ones about 0.01 on real walkers.
_LITTLE = 0.1


def _chains(echoes: Echoes, bank: FilterBank) -> tuple[RealArray, RealArray, float]:
    """The Doppler of short runs of echoes, their speed in m/s, and the noise of that speed."""
    is_used = echoes.is_strongest & np.isfinite(echoes.doppler) & (echoes.scan % bank.half == 0)
    echoes = echoes.chosen(np.flatnonzero(is_used)[:_MOST_ROWS])
    # A Doppler bin counts as much as a resolution cell.
    turn = np.exp(2j * np.pi * echoes.doppler) * bank.block / (2 * np.pi)
    block = 2 * _REACH * (echoes.scan // bank.half)
    points = np.column_stack([block, echoes.place / bank.cell, turn.real, turn.imag])
    tree, step = KDTree(points), 2 * _REACH * np.eye(4)[0]
    # The last entry stands for no echo, and leads to itself.
    after = np.append(tree.query(points + step, distance_upper_bound=_REACH)[1], len(points))
    chains = np.arange(len(points))[None]
    for _ in range(2 * _STEPS):
        chains = np.vstack([chains, after[chains[-1]]])
    chains = chains[:, chains[-1] < len(points)]
    chains = chains[:, np.argsort(-echoes.snr[chains].min(axis=0), kind="stable")[:_MOST_CHAINS]]
    if not chains.size:
        return np.empty(0), np.empty(0), 0.0
    distance = np.interp(echoes.place, np.arange(len(bank.profiles.range)), bank.profiles.range)
    first, middle, last = distance[chains[::_STEPS]]
    seconds = 2 * _STEPS * bank.half * bank.period
    noise = np.median(np.abs(first - 2 * middle + last)) / 3**0.5 / seconds
    return np.angle(turn[chains].sum(axis=0)) / (2 * np.pi), (last - first) / seconds, float(noise)


def _is_decisive(nats: RealArray) -> bool:
    return bool(nats.sum() > _DECISIVE * np.linalg.norm(nats))


def doppler_ratio(echoes: Echoes, bank: FilterBank, wavelength: float | None) -> float | None:
    """The range rate of a Doppler of one turn a scan, with its sign. None unless the data show it.

    The Doppler folds, so its density about speed / ratio is a wrapped Cauchy one.
    """
    doppler, speed, noise = _chains(echoes, bank)
    if not len(doppler):
        return None

    def nats(ratios: RealArray) -> RealArray:
        rho = np.exp(-2 * np.pi * (noise / np.abs(ratios) + 0.25 / bank.block))[:, None]
        angle = (2 * np.pi * (doppler - speed / ratios[:, None])).astype(np.float32)
        return np.asarray(np.log((1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(angle))))

    def best_of(sizes: RealArray) -> tuple[float, RealArray, bool]:
        ratios = np.r_[sizes, -sizes]
        each = nats(ratios)
        best = int(each.sum(axis=1).argmax())
        return float(ratios[best]), each[best], _is_decisive(each[best] - each[best - len(sizes)])

    fastest = max(float(np.quantile(np.abs(speed), 0.9)), 1e-30)
    learnt, learnt_nats, is_learnt = best_of(fastest / _TURNS)
    # The noise is in the speeds, so the size is unbiased only when they are fitted to the Dopplers.
    turns = doppler + np.rint(speed / learnt - doppler)
    if (weights := turns**2).any():
        slopes = speed * turns / np.maximum(weights, 1e-300)
        learnt = float(np.quantile(slopes, 0.5, weights=weights, method="inverted_cdf")) or learnt
    if wavelength is None:
        return learnt if is_learnt else None
    stated, stated_nats, is_shown = best_of(np.array([wavelength / 2 / bank.period]))
    is_other = abs(np.log(abs(learnt / stated))) > _TOLERANCE
    if is_learnt and is_other and stated_nats.sum() < _LITTLE * learnt_nats.sum():
        warnings.warn(
            f"the echoes move as for a wavelength of {2 * abs(learnt) * bank.period:.2g} m, "
            f"not {wavelength:.3g} m; check it, and the ranges",
            TrackingWarning,
            stacklevel=2,
        )
        return learnt
    return stated if is_shown else None
