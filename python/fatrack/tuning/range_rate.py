"""Sets a range rate column against the motion that positions alone show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.detections import Detections
from fatrack.data.tracks import Tracks
from fatrack.tuning.paths import scan_means

_LEAST_RATES = 20


class RateFit(NamedTuple):
    sign: int
    fold: float | None
    """The `max_range_rate`."""
    std: float
    """Of what is left."""
    is_compensated: bool = False


def _scatter(values: RealArray) -> float:
    return 1.48 * float(np.median(np.abs(values)))


def _cost(fit: RateFit) -> float:
    return fit.std * (1 if fit.fold is None else 3)


class Rates(NamedTuple):
    measured: RealArray
    tracked: RealArray
    doubt: float
    """The standard deviation of the tracked ones."""
    platform: RealArray
    """What the sensor's own motion takes off each."""
    is_compensated: bool = False

    @property
    def spread(self) -> float:
        """What there is to explain: little, if either the tracks or the column stand still."""
        return float(min(np.sqrt(np.mean(own**2)) for own in (self.measured, self.tracked)))

    def assuming(self, *, compensated: bool) -> "Rates":
        """From the rates relative to the sensor."""
        if not compensated:
            return self
        return self._replace(tracked=self.tracked + self.platform, is_compensated=True)

    def fit(self, sign: int, fold: float | None) -> RateFit:
        left = sign * self.measured - self.tracked
        if fold is not None:
            left = (left + fold) % (2 * fold) - fold
        return RateFit(sign, fold, _scatter(left), self.is_compensated)

    def best(self) -> RateFit:
        """Where the sensor stands still the two kinds are one, and the first is named."""
        fits = (self.assuming(compensated=kind)._best_of_its_kind() for kind in (False, True))
        return min(fits, key=_cost)

    def _best_of_its_kind(self) -> RateFit:
        """A fold must lie beyond every measured rate, and explain clearly more than none does."""
        plain = min((self.fit(sign, None) for sign in (1, -1)), key=lambda fit: fit.std)
        largest, folded = float(np.abs(self.measured).max()), []
        for sign in (1, -1):
            apart = np.abs(sign * self.measured - self.tracked)
            if len(far := apart[apart > 1.5 * largest]) > len(apart) / 10:
                folds = np.median(far) / 2 / np.arange(1, 9)
                folded += [self.fit(sign, float(fold)) for fold in folds if fold > 0.98 * largest][
                    :4
                ]
        return min([plain, *folded], key=_cost)


def rates_of(results: Sequence[tuple[Tracks, Detections]]) -> Rates | None:
    """None if the tracks took too few detections to tell."""
    parts = []
    for track, found in ((track, found) for tracks, found in results for track in tracks):
        if found.range_rate is None:
            return None
        axes, taken = track.position.shape[1], track.detection >= 0
        measured = found.range_rate[track.detection]
        if track._members is not None and taken.any():
            stamps, means = scan_means(track, found.time, found.range_rate[:, None])
            measured = np.interp(track.time, stamps, means[:, 0])
        mean, covariance = track._smoothed
        distance, outward = track._line_of_sight(mean)
        outward = outward * np.sign(distance)[:, None]
        own = np.gradient(track._site[:, :axes], track.time, axis=0) if len(track) > 1 else 0
        rate = np.sum(outward * (mean[:, axes : 2 * axes] - own), axis=1)
        platform = np.sum(outward * own, axis=1)
        variance = np.einsum(
            "ki,kij,kj->k", outward, covariance[:, axes : 2 * axes, axes : 2 * axes], outward
        )
        parts.append(np.column_stack([measured, rate, variance, platform])[taken])
    table = np.concatenate([np.empty((0, 4)), *parts])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < _LEAST_RATES:
        return None
    return Rates(table[:, 0], table[:, 1], float(np.median(table[:, 2])) ** 0.5, table[:, 3])
