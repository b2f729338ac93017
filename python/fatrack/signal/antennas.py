"""The directions of the targets in one range-Doppler cell."""

from typing import NamedTuple

import numpy as np

from fatrack._arrays import ComplexArray, IntArray, RealArray
from fatrack.data.radar import Radar
from fatrack.signal.transform import unexplained

_MOST_SOURCES = 3
# Phase errors of 15° between channels, as on a board that is not calibrated, leave 7% of an echo's
# power unexplained, and a false second source can take about a third of that.
_LEAST_SHARE = 0.05
# Two sources nearer than about half a beam cannot be told from one wide one.
_MOST_LIKENESS = 0.7
_MOST_DIRECTIONS = 20_000


class Sources(NamedTuple):
    peak: IntArray
    fold: IntArray
    """How often the Doppler has folded, modulo the number of transmitters."""
    direction: RealArray
    """Direction cosines, along the array's own axes."""
    variance: RealArray
    weights: ComplexArray
    """Take this source from the channels, and null the cell's others."""


class _Fit(NamedTuple):
    direction: RealArray
    steering: ComplexArray
    weights: ComplexArray
    residual: ComplexArray
    spread: RealArray
    """The directions' variance, for unit noise."""


def _adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    size = np.abs(matrices).max(axis=(1, 2), keepdims=True, initial=0)
    loaded = matrices + (1e-9 * size + 1e-100) * np.eye(matrices.shape[1])
    return np.asarray(1 / loaded if matrices.shape[1] == 1 else np.linalg.inv(loaded))


class AntennaArray:
    """An antenna at p wavelengths sees a target in the direction u with the phase −2π p·u.

    Phases refer to the array's centre, so that an error of direction does not turn the I/Q.
    """

    def __init__(self, radar: Radar) -> None:
        positions = radar.positions - radar.positions.mean(axis=0)
        _, extent, axes = np.linalg.svd(positions)
        rank = int((extent > 1e-6).sum())
        is_level = rank == 1 and np.ptp(positions[:, 1]) < 1e-6
        self.angles = ("bearing", "elevation")[: 2 if rank == 2 else int(is_level)]
        self._positions = positions @ (np.eye(2) if self.angles else axes)[:rank].T
        self.beamwidth: RealArray = 1 / (np.ptp(self._positions, axis=0) + 0.5)
        steps = np.ceil(4 / self.beamwidth).clip(max=_MOST_DIRECTIONS ** (1 / max(rank, 1)) / 2)
        lines = [np.linspace(-1, 1, 2 * int(count) + 1) for count in steps]
        grid = np.stack(np.meshgrid(*lines), -1).reshape(-1, rank) if rank else np.zeros((1, 0))
        self._grid = grid[(grid**2).sum(axis=1) <= 1]
        # The array's two ends may look alike, and rounding must not choose between them.
        self._beams = self.steering(self._grid).conj().T * np.linspace(1, 1 + 1e-6, len(self._grid))
        self._gains = radar.gains / np.sqrt(np.mean(np.abs(radar.gains) ** 2))
        self._lag = np.arange(radar.channels) // radar.receivers / radar.transmitters
        # One chirp of each transmitter shows no Doppler to correct by.
        self._folds = radar.transmitters if radar.loops > 1 else 1
        distinct = len(np.unique(positions.round(6), axis=0))
        self._most = max(1, min(_MOST_SOURCES, distinct // (rank + 1))) if rank else 1

    def steering(self, direction: RealArray) -> ComplexArray:
        return np.asarray(np.exp(-2j * np.pi * (direction @ self._positions.T)))

    def _fit(self, snapshot: ComplexArray, direction: RealArray, steps: int) -> _Fit:
        """Least squares by Gauss-Newton on the directions, with the amplitudes projected out."""
        count, sources, rank = direction.shape
        for step in range(steps + 1):
            steering = self.steering(direction).swapaxes(1, 2)
            weights = _inverse(_adjoint(steering) @ steering) @ _adjoint(steering)
            echoes = steering * (weights @ snapshot[..., None]).swapaxes(1, 2)
            residual = snapshot - echoes.sum(axis=2)
            if step == steps:
                break
            turning = -2j * np.pi * echoes[..., None] * self._positions[:, None]
            slope = turning.reshape(count, len(self._positions), sources * rank)
            slope -= steering @ (weights @ slope)
            inverse = _inverse((_adjoint(slope) @ slope).real)
            move = (inverse @ (_adjoint(slope) @ residual[..., None]).real).reshape(direction.shape)
            direction = direction + move.clip(-self.beamwidth / 4, self.beamwidth / 4)
        spread = np.diagonal(inverse, axis1=1, axis2=2).reshape(direction.shape) / 2
        return _Fit(direction, steering, weights, residual, spread)

    def _strongest(self, residual: ComplexArray) -> RealArray:
        return np.asarray(self._grid[np.abs(residual @ self._beams).argmax(axis=1), None])

    def _corrections(self, doppler: RealArray) -> ComplexArray:
        return np.asarray(self._gains * np.exp(-2j * np.pi * np.outer(doppler, self._lag)))

    def misfit(self, snapshot: ComplexArray, doppler: RealArray) -> RealArray:
        """The share of each row's power that no one direction explains, in any fold."""
        shares = []
        for fold in range(self._folds):
            rows = snapshot * self._corrections(doppler + fold)
            left = self._fit(rows, self._strongest(rows), 2).residual
            shares.append((np.abs(left) ** 2).sum(axis=1) / (np.abs(rows) ** 2).sum(axis=1))
        return np.asarray(np.min(shares, axis=0))

    def beams(
        self, direction: RealArray, doppler: RealArray, others: list[ComplexArray]
    ) -> ComplexArray:
        """Weights with unit gain towards each direction, that null the `others`' patterns as deeply
        as a board's calibration allows."""
        steering = weights = self.steering(direction)
        if others:
            patterns = np.stack(others, axis=2)
            loading = _LEAST_SHARE * steering.shape[1] * np.eye(len(others))
            shares = np.linalg.solve(
                _adjoint(patterns) @ patterns + loading, _adjoint(patterns) @ steering[..., None]
            )
            weights = steering - (patterns @ shares)[..., 0]
        gain = (weights.conj() * steering).sum(axis=1, keepdims=True)
        return np.asarray(weights.conj() / gain * self._corrections(doppler))

    def resolve(
        self, snapshot: ComplexArray, doppler: RealArray, noise: RealArray, threshold: float
    ) -> Sources:
        """The sources in each row of channels. `doppler` is in turns for each loop of chirps.

        A later transmitter sees a moving target later, and so turned. Each fold of the Doppler
        gives another turn; the fold and the number of sources are those that explain the row best,
        where a source costs `threshold` times the noise, and a fold half of that.
        """
        count, folds = len(snapshot), self._folds
        peak, fold = np.divmod(np.arange(count * folds), folds)
        # The slowest of the Dopplers that give the same turn.
        fold = fold - folds * np.rint((doppler[peak] + fold) / folds).astype(np.int64)
        correction = self._corrections(doppler[peak] + fold)
        rows = snapshot[peak] * correction
        energy = (np.abs(rows) ** 2).sum(axis=1)
        price = np.maximum(threshold * noise[peak], _LEAST_SHARE * energy)

        costs = np.full((self._most, len(rows)), np.inf)
        fits: list[tuple[IntArray, _Fit]] = []
        tried, start = np.arange(len(rows)), self._strongest(rows)
        for sources in range(1, self._most + 1):
            fit = self._fit(rows[tried], start, 2 if sources == 1 else 5)
            fits.append((tried, fit))
            outlay = price[tried] * (sources + (fold[tried] != 0) / 2)
            overlap = np.abs(np.triu(_adjoint(fit.steering) @ fit.steering, 1))
            is_apart = overlap.max(axis=(1, 2)) < _MOST_LIKENESS * rows.shape[1]
            misfit = (np.abs(fit.residual) ** 2).sum(axis=1)
            costs[sources - 1, tried] = np.where(is_apart, misfit + outlay, np.inf)
            lowest = costs.min(axis=0).reshape(count, folds).min(axis=1)
            may_gain = outlay + price[tried] < lowest[peak[tried]]
            if not len(tried := tried[may_gain]):
                break
            further = self._strongest(fit.residual[may_gain])
            start = np.concatenate([fit.direction[may_gain], further], axis=1)

        by_peak = costs.reshape(self._most, count, folds).swapaxes(0, 1).reshape(count, -1)
        order, best_fold = np.divmod(by_peak.argmin(axis=1), folds)
        parts = []
        for index, (tried, fit) in enumerate(fits):
            won = (order[peak[tried]] == index) & (best_fold[peak[tried]] == tried % folds)
            row = np.repeat(tried[won], index + 1)
            shape = (len(row), self._positions.shape[1])
            weights = fit.weights[won].reshape(len(row), rows.shape[1])
            power = np.abs((weights * rows[row]).sum(axis=1)) ** 2 * rows.shape[1]
            misfit = np.repeat((np.abs(fit.residual[won]) ** 2).sum(axis=1), index + 1)
            # What a point leaves unexplained lies about a beam from it.
            width = unexplained(misfit, power, noise[peak[row]], rows.shape[1] - 1)
            parts.append(
                (
                    peak[row],
                    fold[row],
                    fit.direction[won].reshape(shape),
                    fit.spread[won].reshape(shape) * noise[peak[row], None]
                    + np.outer(width, self.beamwidth**2),
                    weights * correction[row],
                )
            )
        return Sources(*map(np.concatenate, zip(*parts, strict=True)))

    def to_angles(self, direction: RealArray, std: RealArray) -> tuple[RealArray, RealArray]:
        """Bearing and elevation, as far as the array has them, and their standard deviations."""
        if not self.angles:
            return direction[:, :0], std[:, :0]
        sine, std = direction.clip(-1, 1), std.copy()
        if len(self.angles) == 2:
            level = np.sqrt(np.maximum(1 - sine[:, 1] ** 2, 1e-6))
            leak = sine[:, 0] * sine[:, 1] / level**2 * std[:, 1]
            std[:, 0] = np.hypot(std[:, 0], leak) / level
            sine[:, 0] = (sine[:, 0] / level).clip(-1, 1)
        # Towards the array's ends the error grows only as the root of the sine's.
        return np.arcsin(sine), (std / np.sqrt(np.maximum(1 - sine**2, std))).clip(max=np.pi / 2)
