"""The likeliest noise, wander and accelerations for the paths that the tracker found.

Each has Jeffreys's prior, which is even in its logarithm, between bounds.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import IntArray, RealArray
from fatrack.data.config import Config
from fatrack.tuning.paths import Paths

# In noises over the square of the period: a straight leg, and a turn that moves a target by its
# noise in two scans. The search starts from these, and goes no lower than a tenth of them, since a
# sample may hold no turn though the recording does.
FIRST_ACCELS = np.array([0.03, 0.5])
# A wrong detection's density, over a usual one's. Chosen on the simulated scenes.
_WRONG = 1e-3
# The factor by which one fit may move a value: over two of the search's rungs. The paths were
# found under the old one.
_STRIDE = 30


class Guess(NamedTuple):
    std: RealArray
    """Of each column."""
    accel: RealArray
    extent: float | None = None
    wander: RealArray = np.empty(0)
    """Its size and its time, or nothing."""
    tails: float = 0.01
    """Their share of the innovations. The tracker learns its own."""

    def logs(self, firsts: IntArray) -> RealArray:
        values = np.concatenate([self.std[firsts], self.accel, self.wander, [self.tails]])
        return np.asarray(np.log(values))

    def with_logs(self, logs: RealArray, group: IntArray) -> "Guess":
        ends = np.cumsum([group.max() + 1, len(self.accel), len(self.wander)])
        std, accel, wander, tails = np.split(np.exp(logs), ends)
        return Guess(std[group], np.sort(accel), self.extent, wander, float(tails[0]))


def schwarz(parameters: int, samples: int) -> float:
    """What so many more parameters must gain, in nats, under the unit-information prior."""
    return parameters / 2 * float(np.log(max(samples, 1)))


def _floor(densities: RealArray) -> float:
    return float(np.median(densities) + np.log(_WRONG))


class Fitter(NamedTuple):
    paths: Paths
    config: Callable[[Guess], Config]
    group: IntArray
    """For each column; those of one group share their noise."""
    metres: RealArray
    """For each column's unit."""
    least_std: RealArray

    @property
    def hardest(self) -> float:
        """No target turns by over a quarter radian a scan, as an echo that jumps seems to."""
        return self.paths.cruise(self.metres) / (4 * self.paths.period)

    def fit(self, start: Guess) -> Guess:
        from scipy.optimize import minimize

        firsts = np.unique(self.group, return_index=True)[1]
        least, most = self._bounds(start, firsts)
        floor = _floor(self._densities(start))

        def cost(logs: RealArray, /, *_: Any, **__: Any) -> float:
            densities = self._densities(start.with_logs(logs, self.group))
            return -float(np.mean(np.logaddexp(densities - floor, 0)))

        first: Any = np.clip(start.logs(firsts), least, most)
        bounds: Any = list(zip(least, most, strict=True))
        options: Any = {"eps": 1e-4, "ftol": 3e-5, "maxfun": 25 * len(first)}
        best = minimize(cost, first, method="L-BFGS-B", bounds=bounds, options=options)
        return start.with_logs(best.x, self.group)

    def gains(self, usual: Guess, other: Guess) -> RealArray:
        """Each path's log likelihood ratio."""
        densities = [self._densities(guess) for guess in (usual, other)]
        before, after = np.logaddexp(densities, _floor(densities[0]))
        return self.paths.sums(after - before)

    def gain_of_class(self, usual: Guess, other: Guess) -> float:
        """In nats, if each path may be of either class, in the likeliest shares."""
        gains = self.gains(usual, other)
        shares = np.arange(1, len(gains) + 1)[:, None] / (len(gains) + 1)
        return float(np.logaddexp(np.log(shares) + gains, np.log1p(-shares)).sum(axis=1).max())

    def _densities(self, guess: Guess) -> RealArray:
        return self.paths.score(self.config(guess), guess.tails)[0]

    def _bounds(self, start: Guess, firsts: IntArray) -> tuple[RealArray, RealArray]:
        period, noise = self.paths.period, (start.std * self.metres).max()
        accel = np.full(len(start.accel), FIRST_ACCELS[1])
        accel[0] = FIRST_ACCELS[0]
        # A wander that is quicker is noise, a drift that is slower cannot be told from motion, and
        # a jump that is rarer than a death cannot be told from a new target.
        times = period * np.array([2, 32 if start.extent else 200])
        least = Guess(
            np.maximum(self.least_std, start.std / _STRIDE),
            np.maximum(accel / 10 * noise / period**2, start.accel / _STRIDE**2),
            wander=np.r_[start.wander[:1] / _STRIDE, times[0]][: len(start.wander)],
            tails=1e-3,
        )
        most = Guess(
            start.std * _STRIDE,
            np.maximum(np.minimum(start.accel * _STRIDE, self.hardest), least.accel),
            wander=np.r_[np.minimum(start.wander[:1] * _STRIDE, start.extent or np.inf), times[1]][
                : len(start.wander)
            ],
            tails=0.25,
        )
        return least.logs(firsts), np.maximum(least.logs(firsts), most.logs(firsts))
