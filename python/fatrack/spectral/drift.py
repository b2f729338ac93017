"""The spectrum of a phase that does not vibrate, and the chance that it makes a given peak.

Such a phase is white noise, and a drift whose rate has a memory. With g = sin πf, the spectrum of
its steps is a·g² + b / (1 + g²/g₀²). The scale is integrated out, and b/a and g₀ lie on a grid.
"""

import math

import numpy as np

from fatrack._arrays import RealArray

_BANDS_AN_OCTAVE = 4
# A real spectrum is assumed to follow the model to a third, which this many cells would show.
_MOST_WORTH = 9
_LEAST_WORTH = 3  # the model's parameters
# Bands further than this factor from a peak say nothing of the level there.
_NEAR = 6
# Half the width of a breathing peak, over its frequency, as one real recording shows it.
_UNSTEADY = 0.15
# The taper spreads a tone over this many bins on each side.
LOBE = 1.5


class Drift:
    """`power` has a value for each bin of `count` steps, from 0 to half the sample rate."""

    def __init__(self, power: RealArray, count: int) -> None:
        self._count, octaves = count, math.log2(len(power))
        bounds = np.geomspace(1, len(power), math.ceil(_BANDS_AN_OCTAVE * octaves) + 1)
        edges = np.unique(np.rint(bounds).astype(int))
        sizes, self._bins = np.diff(edges), (edges[:-1] + edges[1:] - 1) / 2
        # A median is not raised by other tones. Of n exponential powers, the middle one has the
        # mean Σ 1/k over the upper half of k, and the variance Σ 1/k².
        middles = [np.sort(band)[(len(band) - 1) // 2] for band in np.split(power, edges)[1:-1]]
        terms = [1 / np.arange(size // 2 + 1, size + 1) for size in sizes]
        means, variances = np.transpose([(own.sum(), own @ own) for own in terms])
        self._levels = np.array(middles) / means + 1e-300
        self._worth = np.minimum(means**2 / variances, _MOST_WORTH)
        knees = np.geomspace(1 / count, 4, round(octaves) + 2)
        # Where the drift falls below the noise, as a value of g.
        crossings = np.geomspace(0.3 / count, 100, 2 * round(octaves) + 16)
        self._knee, crossing = (grid.reshape(-1, 1) for grid in np.meshgrid(knees, crossings))
        self._drift = crossing**2 * (1 + (crossing / self._knee) ** 2)
        self._shapes = self._shape(self._bins)

    def _shape(self, bins: RealArray, rows: slice = slice(None)) -> RealArray:
        square = np.sin(np.pi * np.maximum(bins, 1) / self._count) ** 2
        return np.asarray(square + self._drift[rows] / (1 + square / self._knee[rows] ** 2))

    def _fit(self, worth: RealArray) -> tuple[RealArray, RealArray]:
        """Each shape's scale and probability, by Whittle's likelihood."""
        scale = (self._levels / self._shapes) @ worth / worth.sum()
        logs = -worth.sum() * np.log(scale) - np.log(self._shapes) @ worth
        odds = np.exp(logs - logs.max())
        return scale, odds / odds.sum()

    def level(self, bins: RealArray) -> RealArray:
        """Of the likeliest shape."""
        scale, chance = self._fit(self._worth)
        best = int(chance.argmax())
        return np.asarray(scale[best] * self._shape(bins, slice(best, best + 1))[0])

    def chance(self, place: float, power: float) -> float:
        """That the bin at this place reaches this power, given the bins about it."""
        # If it is a vibration, the bins about it and about its second harmonic are its own.
        apart = np.minimum(np.abs(self._bins - place), np.abs(self._bins / 2 - place))
        is_apart = apart > max(LOBE, _UNSTEADY * place)
        worth = self._worth * is_apart * (np.abs(np.log(self._bins / place)) < math.log(_NEAR))
        if worth.sum() < _LEAST_WORTH:
            return 1
        scale, chance = self._fit(worth)
        ratio = power / (scale * self._shape(np.array([place]))[:, 0])
        # A level judged from m cells is passed r times over with the chance (1 + r/m)^−m.
        return float(chance @ (1 + ratio / worth.sum()) ** -worth.sum())
