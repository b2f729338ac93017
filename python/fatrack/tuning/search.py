"""Searches one sensor's sample for the settings under which it is likeliest.

The tracker associates, the noise and the accelerations are fitted to the detections that it took,
and it runs again. Its own likelihood chooses among the starting points, and points or clouds.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, IntArray, RealArray
from fatrack.data.config import Config
from fatrack.data.detections import Detections
from fatrack.data.layout import known_axes, make_layout
from fatrack.data.motion import Manoeuvring
from fatrack.data.sensors import Sensor, sensor_from
from fatrack.data.track import Track
from fatrack.data.tracks import Tracks
from fatrack.errors import TrackingWarning
from fatrack.timing.clock import Clock
from fatrack.timing.grouping import group_scans
from fatrack.timing.stamps import Timing
from fatrack.timing.timetable import WARM_UP
from fatrack.tracking.offline import run_scored
from fatrack.tuning.paths import Paths, paths_of
from fatrack.tuning.sample import metres_per_unit, neighbour_distances, resolution

MOST_RUNS = 27
_OWN_NOISE = ("bearing", "elevation", "range_rate")
# To begin with, a turn moves a target by its noise in one scan, and a straight leg by far less.
_FIRST_ACCELS = np.array([0.03, 0.5])
_GENTLEST = 0.1  # of those
_OUTLIERS = 1e-3  # a wrong detection's density, over a usual one's
_NOISE_OF_EXTENT = 0.25
_SIMPLER = 0.5  # nats
_WHOLER = 1.2
_AS_WHOLE = 0.95
_WIDER_TRIES = 3
_TOO_FINE = 30
_ON_A_TRACK = 0.2  # nats
_SETTLED = 0.12  # the change in a logarithm at which fitting stops


def rounded(value: float) -> float:
    """To the digits that an estimate is worth."""
    return float(f"{value:.3g}")


class Guess(NamedTuple):
    std: RealArray
    """Of each column."""
    accel: RealArray
    extent: float | None = None


class Trial(NamedTuple):
    guess: Guess
    tracks: Tracks
    likelihood: float
    has_targets: bool
    scan: IntArray
    """Of each row."""
    has_own_clocks: bool
    """Whether each target reports at times of its own."""

    @property
    def time_on_tracks(self) -> float:
        return float(sum(np.ptp(track.time) for track in self.tracks))

    @property
    def rank(self) -> tuple[bool, float]:
        """Many point targets, side by side for good, explain a cloud as well as one body does. The
        simpler account gets a head start for each return beyond two in a scan. So does each
        detection on a track, since a fine clutter map explains slow targets nearly as well."""
        spare = sum(len(t._members) - 2 * t.hits for t in self.tracks if t._members is not None)
        taken = sum(track.hits for track in self.tracks)
        return self.has_targets, self.likelihood + _SIMPLER * max(spare, 0) + _ON_A_TRACK * taken

    def hits_among(self, rows: BoolArray) -> IntArray:
        """For each track, the number of scans in which it took any of these rows."""
        ids = self.tracks.assignment
        taken = rows & (ids >= 0)
        return np.bincount(np.unique(np.c_[ids[taken], self.scan[taken]], axis=0)[:, 0])

    def compared_with(self, other: "Trial") -> tuple[float, float]:
        """The length of the track that an average hit is on, and the hits, each over the other's.

        Clutter that a wide gate takes in lengthens tracks too, so only the other's rows count."""
        rows = other.tracks.assignment >= 0
        own, others = self.hits_among(rows), other.hits_among(rows)
        share = own.sum() / others.sum()
        return (float(own @ own / (others @ others) / share) if share else 0.0), float(share)

    def is_as_whole_as(self, other: "Trial") -> bool:
        return min(self.compared_with(other)) >= _AS_WHOLE

    def joins(self, other: "Trial") -> bool:
        """Whether it makes longer tracks of the same detections, without merging targets."""
        # One track can take every report of two such targets, so their merger loses no hits.
        if self.has_own_clocks and self.time_on_tracks < _AS_WHOLE * other.time_on_tracks:
            return False
        length, hits = self.compared_with(other)
        taken, taken_before = (
            np.count_nonzero(own.tracks.assignment >= 0) for own in (self, other)
        )
        return bool(length > _WHOLER and hits >= 0.75 and taken >= 0.98 * taken_before)


def _is_lively(track: Track, found: Detections) -> bool:
    """Whether a cloud's centre, or its count, varies more than a steady patch of clutter's does."""
    rows = np.sort(np.asarray(track._members))
    place = found._scans.position[rows]
    _, firsts, counts = np.unique(found.time[rows], return_index=True, return_counts=True)
    if not 10 <= len(counts) < len(rows):
        return False
    centres = np.add.reduceat(place, firsts) / counts[:, None]
    within = np.sum((place - np.repeat(centres, counts, 0)) ** 2, axis=0) / (
        len(rows) - len(counts)
    )
    between = counts @ (centres - place.mean(axis=0)) ** 2 / (len(counts) - 1)
    counts = np.r_[counts, np.zeros(len(track) - len(counts))]
    # Each ratio is 1 for clutter, to within √(2 / scans).
    bound = 1.3 + 5 * (2 / len(counts)) ** 0.5
    return bool((between > bound * within).any() or counts.var() > bound * counts.mean())


@dataclass
class Search:
    found: Detections
    given: Mapping[str, Any]
    """The fields of `Config` that the user set."""
    given_sensor: Mapping[str, Any]
    """The same for the sensor, if it is not given whole."""
    tick: Callable[[], None]
    runs: int = 0
    tried: list[Trial] = field(default_factory=list)
    has_own_clocks: bool = False

    def sensor(self, std: RealArray, shown: Callable[[float], float] = rounded) -> Sensor:
        if "sensor" in self.given:
            return self.given["sensor"]  # type: ignore[no-any-return]
        # x, y and z share the first one's noise.
        names = [f"{name}_std" if name in _OWN_NOISE else "std" for name in self.found.columns]
        own = {name: shown(std[names.index(name)]) for name in names}
        return sensor_from(own | dict(self.given_sensor))

    @property
    def is_noise_given(self) -> bool:
        return "sensor" in self.given or any(name.endswith("std") for name in self.given_sensor)

    def config(self, guess: Guess) -> Config:
        own: dict[str, Any] = {
            "motion": Manoeuvring(list(map(rounded, guess.accel))),
            "sensor": self.sensor(guess.std),
            "extent": guess.extent and rounded(guess.extent),
        }
        return Config(**own | dict(self.given))

    def run(self, guess: Guess) -> Trial:
        self.runs += 1
        self.tick()
        # The samples would only slow the search, and the paper's methods have no likelihood.
        config = replace(self.config(guess), method="jpda", use_phase=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TrackingWarning)
            tracks, likelihood = run_scored(self.found, config)
        has_targets = any(
            track._members is None or _is_lively(track, self.found) for track in tracks
        )
        scan = np.unique(self.found.time, return_inverse=True)[1]
        kept = tracks if has_targets else tracks[:0]
        return Trial(guess, kept, likelihood, has_targets, scan, self.has_own_clocks)

    def first_guess(self, metres: float, period: float, *, is_cloud: bool = False) -> Guess:
        scale = metres_per_unit(self.found)
        noise = metres * (_NOISE_OF_EXTENT if is_cloud else 1)
        std = np.where(scale > 0, noise / (scale + (scale == 0)), noise / period)
        accel = _FIRST_ACCELS * noise / period**2
        return Guess(np.maximum(std, resolution(self.found)), accel, metres if is_cloud else None)

    def refitted(self, trial: Trial) -> Guess | None:
        if (paths := paths_of(trial.tracks, self.found)) is None:
            return None
        if trial.guess.extent is None:
            return self._fit(paths, trial.guess)
        # The centroids' noise is not the returns', so only the accelerations are taken.
        free = replace(
            self,
            given={key: value for key, value in self.given.items() if key != "sensor"},
            given_sensor={
                key: value for key, value in self.given_sensor.items() if not key.endswith("std")
            },
        )
        accel = free._fit(paths, trial.guess._replace(std=2 * trial.guess.std)).accel
        extents = np.concatenate(
            [np.diagonal(t.extent, axis1=1, axis2=2) for t in trial.tracks if t.extent is not None]
        )
        extent = self.given.get("extent") or float(np.sqrt(np.median(extents.mean(axis=1))))
        return self.first_guess(extent, paths.period, is_cloud=True)._replace(accel=accel)

    def _fit(self, paths: Paths, start: Guess, *, keeps_noise: bool = False) -> Guess:
        from scipy.optimize import minimize

        # x, y and z share one noise.
        names = ["x" if name in ("y", "z") else name for name in self.found.columns]
        _, firsts, group = np.unique(names, return_index=True, return_inverse=True)
        least = np.maximum(resolution(self.found), start.std / 30)[firsts]
        first: Any = np.log(np.r_[start.std[firsts], start.accel])
        bounds: Any = [
            *zip(np.log(least), first[:-2] + 3, strict=True),
            *((own - 5, own + 5) for own in first[-2:]),
        ]

        if keeps_noise:
            bounds[:-2] = [(own, own) for own in first[:-2]]

        def guess_at(logs: RealArray) -> Guess:
            return start._replace(std=np.exp(logs[:-2])[group], accel=np.sort(np.exp(logs[-2:])))

        def densities(logs: RealArray) -> RealArray:
            guess = guess_at(logs)
            motion = self.given.get("motion") or Manoeuvring(guess.accel.tolist())
            return paths.score(motion, self.sensor(guess.std, float))[0]

        floor = np.median(densities(first)) + np.log(_OUTLIERS)

        def cost(logs: RealArray, /, *_: Any, **__: Any) -> float:
            return -float(np.mean(np.logaddexp(densities(logs), floor)))

        options: Any = {"eps": 1e-4, "ftol": 1e-5, "maxfun": 120}
        best = minimize(
            cost,
            first,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
        )
        fitted = guess_at(best.x)
        # A sample may hold no turn, though the rest of the recording does.
        gentlest = (
            _FIRST_ACCELS
            * _GENTLEST
            * (fitted.std * metres_per_unit(self.found)).max()
            / paths.period**2
        )
        return fitted._replace(accel=np.maximum(fitted.accel, gentlest))

    def improve(self, trial: Trial, rounds: int) -> Trial:
        for _ in range(min(rounds, MOST_RUNS - self.runs)):
            if (guess := self.refitted(trial)) is None:
                break
            before, after = (
                np.log(np.r_[own.std, own.accel[-1] ** 0.5]) for own in (trial.guess, guess)
            )
            later = self.run(guess)
            if not later.tracks or (guess.extent and later.rank < trial.rank):
                break
            trial = later
            if np.abs(after - before).max() < _SETTLED:
                break
        return trial

    def _best_of(self, guesses: list[Guess]) -> Trial:
        trials = [
            self.improve(self.run(guess), 1)
            for guess in guesses[: max((MOST_RUNS - self.runs) // 2, 1)]
        ]
        self.tried += trials
        return max(trials, key=lambda trial: trial.rank)

    def widened(self, trial: Trial) -> Trial:
        """A real echo wanders over its target, smoothly but for jumps. The likeliest noise is that
        of the smooth part, and breaks the track at each jump. So the noise or the extent grows, for
        as long as that joins tracks and loses no detections."""
        if trial.guess.extent:
            joining = [own for own in self.tried if own.guess.extent and own.joins(trial)]
            trial = max([trial, *joining], key=lambda own: own.guess.extent or 0)
        guess = likeliest = trial.guess
        misses = 0
        is_fixed = self.given.get("extent") if guess.extent else self.is_noise_given
        while (
            not is_fixed
            and len(trial.tracks) > 1
            and misses < _WIDER_TRIES
            and self.runs < MOST_RUNS
        ):
            factor = 1.5 if guess.extent else 3
            guess = Guess(factor * guess.std, guess.accel, guess.extent and factor * guess.extent)
            wider = self._run_wider(guess, trial)
            trial, misses = (wider, 0) if wider.joins(trial) else (trial, misses + 1)
        paths = paths_of(trial.tracks, self.found)
        if (
            trial.guess is not likeliest
            and not trial.guess.extent
            and paths
            and self.runs < MOST_RUNS
        ):
            whole = self.run(self._fit(paths.thinned(), trial.guess))
            trial = whole if whole.is_as_whole_as(trial) else trial
        if trial.guess.extent and self.runs < MOST_RUNS and (fitted := self.refitted(trial)):
            steadier = self.run(trial.guess._replace(accel=fitted.accel))
            trial = steadier if steadier.is_as_whole_as(trial) else trial
        return trial

    def _run_wider(self, guess: Guess, trial: Trial) -> Trial:
        """What looked like turns may be noise now, so gentler accelerations are tried first."""
        if not guess.extent and (paths := paths_of(trial.tracks, self.found)):
            gentler = self.run(self._fit(paths.thinned(), guess, keeps_noise=True))
            if gentler.joins(trial) or self.runs >= MOST_RUNS:
                return gentler
        return self.run(guess)

    def best(self) -> Trial:
        within, later = neighbour_distances(self.found)
        step = float(np.quantile(later, 0.15)) if len(later) else 1.0
        timing, self.tried = self.timing(step), []
        period = timing.period if timing else 1.0
        self.has_own_clocks = timing is not None and timing.kind == "own"
        trials = []
        if not self.given.get("extent"):
            scales = (1,) if {"motion", "sensor"} <= self.given.keys() else (1, 1 / 4, 3)
            trials.append(
                self._best_of([self.first_guess(step * scale, period) for scale in scales])
            )
        is_many = len(within) and len(self.found) >= 2 * np.count_nonzero(self.found._scans.counts)
        if self.given.get("extent") or (
            "extent" not in self.given and is_many and self.allows_clouds
        ):
            gap = float(np.median(within[within <= np.median(within)])) if len(within) else 1.0
            extents = (
                [self.given["extent"]] if self.given.get("extent") else [2 * gap, 5 * gap, 12 * gap]
            )
            trials.append(
                self._best_of([self.first_guess(own, period, is_cloud=True) for own in extents])
            )
        best = max(trials, key=lambda trial: trial.rank)
        best = self.improve(best, 4) if best.has_targets else best
        if self.is_noise_given:
            return self.widened(best) if best.has_targets else trials[0]
        # With enough noise any clutter makes tracks, so they must beat having none.
        nothing = self.run(self.first_guess(step / _TOO_FINE, period))
        if best.has_targets and (nothing.tracks or best.rank[1] > nothing.likelihood):
            return self.widened(best)
        return nothing

    @property
    def allows_clouds(self) -> bool:
        return self.given.get("method", "jpda") in ("jpda", "fa-jpda")

    def timing(self, step: float) -> Timing | None:
        """As the clock reads the stamps, which may be the rows' own."""
        config = self.config(self.first_guess(step, 1))
        scans = group_scans(self.found, config)[0]
        axes = known_axes(config.motion, config.sensor) or int(
            np.count_nonzero(metres_per_unit(self.found))
        )
        clock = Clock(WARM_UP, config.scan_period, held=scans)
        clock.decide(make_layout(config.motion, config.sensor, axes).channels[0], is_forced=True)
        return clock.timing
