"""A Poisson multi-Bernoulli mixture (PMBM) filter, as a peer.

It follows García-Fernández, Williams, Granström and Svensson, "Poisson multi-Bernoulli mixture
filter: direct derivation and implementation". Each Bernoulli keeps its past, so the likeliest
global hypothesis also gives smoothed trajectories.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp

_STEP = np.kron([[1, 1], [0, 1]], np.eye(2))
# The paper's settings.
_HYPOTHESES = 200
_LEAST_WEIGHT = 1e-4
_LEAST_EXISTENCE = 1e-5
_GATE = 20
_SHOWN = 0.4
_FORBIDDEN = 1e9


@dataclass(frozen=True, eq=False)
class Bernoulli:
    """Also a term of the undetected targets' intensity, whose weight is `existence`."""

    existence: float
    mean: np.ndarray
    covariance: np.ndarray
    scan: int
    before: "Bernoulli | None" = None
    is_hit: bool = False


@dataclass(frozen=True)
class Model:
    process_noise: np.ndarray
    std: float
    detection: float
    clutter_density: float
    births: Callable[[int], Bernoulli]
    survival: float = 0.99


class _Outcomes:
    """What one scan may make of one Bernoulli."""

    def __init__(self, model: Model, prior: Bernoulli, scan: int, found: np.ndarray) -> None:
        existence, mean, covariance = prior.existence, prior.mean, prior.covariance
        if prior.scan < scan:
            existence, mean = model.survival * existence, _STEP @ mean
            covariance = _STEP @ covariance @ _STEP.T + model.process_noise
        spread = covariance[:2, :2] + model.std**2 * np.eye(2)
        gain = np.linalg.solve(spread, covariance[:2]).T
        errors = found - mean[:2]
        distances = np.sum(errors * np.linalg.solve(spread, errors.T).T, axis=1)
        self.chance = existence * model.detection
        density = np.exp(-distances / 2) / np.sqrt(np.linalg.det(2 * np.pi * spread))
        self.densities = np.where(distances < _GATE, self.chance * density, 0)
        self.undetected = Bernoulli(existence - self.chance, mean, covariance, scan)
        self.missed = replace(
            self.undetected, existence=self.undetected.existence / (1 - self.chance), before=prior
        )
        narrowed = covariance - gain @ spread @ gain.T
        self.hits = {
            k: Bernoulli(1, mean + gain @ errors[k], narrowed, scan, prior, is_hit=True)
            for k in np.flatnonzero(self.densities)
        }


def best_assignments(cost: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Murty's method: each row's column, from the cheapest choice on."""
    queue: list[tuple[float, int, np.ndarray, np.ndarray]] = []
    order = itertools.count()

    def offer(matrix: np.ndarray) -> None:
        rows, columns = linear_sum_assignment(matrix)
        if (total := matrix[rows, columns].sum()) < _FORBIDDEN / 2:
            heapq.heappush(queue, (total, next(order), columns, matrix))

    offer(cost.copy())
    while queue:
        total, _, columns, matrix = heapq.heappop(queue)
        yield total, columns
        for row, column in enumerate(columns):
            if np.sum(matrix[row] < _FORBIDDEN) > 1:
                without = matrix.copy()
                without[row, column] = _FORBIDDEN
                offer(without)
                matrix[row, np.arange(matrix.shape[1]) != column] = _FORBIDDEN


def _smoothed(model: Model, last: Bernoulli) -> Iterator[tuple[float, ...]]:
    """Rauch, Tung and Striebel's steps, back from where it probably still existed."""
    while last.existence < _SHOWN and not last.is_hit and last.before is not None:
        last = last.before
    mean = last.mean
    yield last.scan, *mean[:2]
    while (last := last.before) is not None:
        predicted = _STEP @ last.covariance @ _STEP.T + model.process_noise
        mean = last.mean + last.covariance @ _STEP.T @ np.linalg.solve(
            predicted, mean - _STEP @ last.mean
        )
        yield last.scan, *mean[:2]


def _was_sure(one: Bernoulli | None) -> bool:
    while one is not None and one.existence < 1:
        one = one.before
    return one is not None


def track(model: Model, scans: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of scan, x and y: as shown live, and smoothed."""
    undetected: list[Bernoulli] = []
    # A hypothesis is its live Bernoullis. It has a log weight, and those that have ended.
    hypotheses: dict[tuple, tuple[float, tuple]] = {(): (0.0, ())}
    live = []
    for scan, found in enumerate(scans):
        terms = [_Outcomes(model, each, scan, found) for each in (*undetected, model.births(scan))]
        undetected = [t.undetected for t in terms if t.undetected.existence > _LEAST_EXISTENCE]
        new = sum(term.densities for term in terms)
        background = new + model.clutter_density
        firsts = {
            k: replace(
                max(terms, key=lambda term: term.densities[k]).hits[k],
                existence=new[k] / background[k],
                before=None,
            )
            for k in np.flatnonzero(new > _LEAST_EXISTENCE * background)
        }
        known = {one: _Outcomes(model, one, scan, found) for one in set().union(*hypotheses)}
        children = []
        for members, (weight, ended) in hypotheses.items():
            own = [known[one] for one in members]
            odds = np.reshape([o.densities / (1 - o.chance) for o in own], (len(own), len(found)))
            gated = np.flatnonzero(odds.any(axis=0))
            ratios = np.c_[(odds / background)[:, gated].T, np.eye(len(gated))]
            cost = np.where(ratios > 0, -np.log(np.maximum(ratios, 1e-300)), _FORBIDDEN)
            count = int(np.ceil(_HYPOTHESES * np.exp(weight)))
            unseen = weight + sum(np.log1p(-each.chance) for each in own)
            for total, columns in itertools.islice(best_assignments(cost), count):
                taken = {m: k for m, k in zip(columns, gated, strict=True) if m < len(own)}
                children.append((unseen - total, own, taken, ended))
        children.sort(key=lambda child: -child[0])
        weights, pasts = defaultdict(list), {}
        for weight, own, taken, ended in children[:_HYPOTHESES]:
            if weight > children[0][0] + np.log(_LEAST_WEIGHT):
                after = [o.hits[taken[m]] if m in taken else o.missed for m, o in enumerate(own)]
                after += [one for k, one in firsts.items() if k not in taken.values()]
                members = tuple(one for one in after if one.existence > _LEAST_EXISTENCE)
                gone = (one for one in after if one.existence <= _LEAST_EXISTENCE)
                weights[members].append(weight)
                pasts.setdefault(members, (*ended, *filter(_was_sure, gone)))
        total = logsumexp(list(itertools.chain(*weights.values())))
        hypotheses = {
            key: (np.logaddexp.reduce(weights[key]) - total, pasts[key]) for key in weights
        }
        best = max(hypotheses, key=lambda key: hypotheses[key][0])
        live += [(scan, *one.mean[:2]) for one in best if one.existence > _SHOWN]
    whole = [*pasts[best], *(one for one in best if one.existence > _SHOWN or _was_sure(one))]
    return np.array(live), np.array([row for one in whole for row in _smoothed(model, one)])
