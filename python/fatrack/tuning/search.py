"""Searches one sensor's sample for the settings under which it is likeliest.

The tracker associates, the model is fitted to the paths that it found, and it runs again. Its own
likelihood chooses among the results.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.config import Config
from fatrack.data.detections import Detections
from fatrack.data.layout import known_axes, make_layout
from fatrack.data.motion import Manoeuvring
from fatrack.data.sensors import Sensor, sensor_from
from fatrack.data.tracks import Tracks
from fatrack.errors import TrackingWarning
from fatrack.timing.clock import Clock
from fatrack.timing.grouping import group_scans
from fatrack.timing.timetable import WARM_UP
from fatrack.tracking.offline import run_scored
from fatrack.tuning.extent import extent_of
from fatrack.tuning.fit import FIRST_ACCELS, Fitter, Guess, schwarz
from fatrack.tuning.paths import TURN_SCANS, paths_of
from fatrack.tuning.sample import metres_per_unit, neighbour_distances, resolution, shuffled

MOST_RUNS = 30  # for the progress bar alone
_OWN_NOISE = ("bearing", "elevation", "range_rate")
# Each noise that the search starts from is this many times the next. A fit reaches further.
_RUNG = 4
_ROUNDS = 4  # of fitting and tracking, which bounds the work


def rounded(value: float) -> float:
    """To the digits that an estimate is worth."""
    return float(f"{value:.3g}")


def scored(found: Detections, config: Config) -> tuple[Tracks, float]:
    # The samples would only slow the search, and the paper's methods have no likelihood.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrackingWarning)
        return run_scored(found, replace(config, method="jpda", use_phase=False))


def gives_noise(given: Mapping[str, Any], given_sensor: Mapping[str, Any]) -> bool:
    return "sensor" in given or any(name.endswith("std") for name in given_sensor)


class Trial(NamedTuple):
    guess: Guess
    results: list[tuple[Tracks, Detections]]
    """For each stretch of the sample."""
    likelihood: float

    @property
    def hits(self) -> int:
        return sum(track.hits for tracks, _ in self.results for track in tracks)

    @property
    def tracks(self) -> int:
        return sum(len(tracks) for tracks, _ in self.results)

    @property
    def rank(self) -> tuple[bool, float]:
        """The log posterior, of which Schwarz's criterion gives the prior's part."""
        count = len(self.guess.accel) + len(self.guess.wander)
        rows = sum(len(found) for _, found in self.results)
        return self.hits > 0, self.likelihood - schwarz(count, rows)


def _best(*trials: Trial) -> Trial:
    return max(trials, key=lambda trial: trial.rank)


@dataclass
class Search:
    stretches: Sequence[Detections]
    given: Mapping[str, Any]
    """The fields of `Config` that the user set."""
    given_sensor: Mapping[str, Any]
    """The same for the sensor, if it is not given whole."""
    tick: Callable[[], None]

    def __post_init__(self) -> None:
        self.found = max(self.stretches, key=len)
        self.metres = metres_per_unit(self.found)
        self.least_std = resolution(self.found)

    def sensor(self, std: RealArray, shown: Callable[[float], float]) -> Sensor:
        if "sensor" in self.given:
            return self.given["sensor"]  # type: ignore[no-any-return]
        names = [f"{name}_std" if name in _OWN_NOISE else "std" for name in self.found.columns]
        own: dict[str, Any] = {name: shown(std[names.index(name)]) for name in names}
        if len(set(each := std[np.equal(names, "std")].tolist())) > 1:
            own["std"] = tuple(map(shown, each))
        return sensor_from(own | dict(self.given_sensor))

    @property
    def is_noise_given(self) -> bool:
        return gives_noise(self.given, self.given_sensor)

    def config(self, guess: Guess, shown: Callable[[float], float] = rounded) -> Config:
        own: dict[str, Any] = {
            "motion": Manoeuvring(list(map(shown, guess.accel))),
            "sensor": self.sensor(guess.std, shown),
            "extent": guess.extent and shown(guess.extent),
        }
        own |= zip(("wander", "wander_time"), map(shown, guess.wander), strict=False)
        return Config(**own | dict(self.given))

    def run(self, guess: Guess) -> Trial:
        self.tick()
        config = self.config(guess)
        tracks, scores = zip(*(scored(own, config) for own in self.stretches), strict=True)
        return Trial(guess, list(zip(tracks, self.stretches, strict=True)), sum(scores))

    def first_guess(self, noise: float, period: float, extent: float | None = None) -> Guess:
        std = noise / np.where(self.metres > 0, self.metres, period)
        return Guess(np.maximum(std, self.least_std), FIRST_ACCELS * noise / period**2, extent)

    def fitter(self, trial: Trial) -> Fitter | None:
        """None if its tracks are too short."""
        if (paths := paths_of(trial.results)) is None:
            return None
        # x, y and z share one noise, but a body is not as tall as it is wide.
        alike = ("y",) if trial.guess.extent else ("y", "z")
        names = ["x" if name in alike else name for name in self.found.columns]
        group, model = np.unique(names, return_inverse=True)[1], self
        if trial.guess.extent:  # centroids have more than the sensor's noise, even if that is given
            model = replace(
                self,
                given={key: value for key, value in self.given.items() if key != "sensor"},
                given_sensor={k: v for k, v in self.given_sensor.items() if not k.endswith("std")},
            )
        return Fitter(
            paths, lambda own: model.config(own, float), group, self.metres, self.least_std
        )

    def refitted(self, trial: Trial) -> Trial:
        fitter = self.fitter(trial)
        return trial if fitter is None else self.run(fitter.fit(trial.guess))

    def with_wander(self, trial: Trial, period: float, gap: float = np.inf) -> Trial:
        """An echo that jumps has broken its track each time, so no path shows how far. A jump
        across the `gap` to a scan's next detection could not be told from that detection."""
        guess, noise = trial.guess, (trial.guess.std * self.metres).max()
        if not guess.extent:
            sizes = noise * float(_RUNG) ** np.arange(1, 4)
            wanders = (np.array([size, 2 * TURN_SCANS * period]) for size in sizes[3 * sizes < gap])
            other = _best(trial, *(self.run(guess._replace(wander=own)) for own in wanders))
            is_broken = other.tracks < trial.tracks
            return _best(trial, self.climb(other) if is_broken else other)
        if (fitter := self.fitter(trial)) is None:
            return trial
        drifting = fitter.fit(guess._replace(wander=np.array([noise / 2, TURN_SCANS * period])))
        is_better = fitter.gains(fitter.fit(guess), drifting).sum() > schwarz(2, trial.hits)
        return other if is_better and (other := self.run(drifting)).hits else trial

    @property
    def may_wander(self) -> bool:
        is_given = self.is_noise_given or "wander" in self.given
        return not is_given and self.found.columns != ("bearing",)

    def climb(self, trial: Trial, rounds: int = _ROUNDS) -> Trial:
        for _ in range(rounds):
            before, later = trial, self.refitted(trial)
            trial = later if trial.guess.extent and later.hits else _best(trial, later)
            if trial.rank[1] - before.rank[1] <= schwarz(len(trial.guess.accel), trial.hits):
                break
        return trial

    def with_an_agile_class(self, trial: Trial, period: float) -> Trial:
        """A target unlike the rest has lost its track in every turn, so no path shows those."""
        guess = trial.guess
        noise = max([*(guess.std * self.metres), *guess.wander[:1]])
        agile = _RUNG * max(guess.accel[-1], FIRST_ACCELS[-1] * noise / period**2)
        if (fitter := self.fitter(trial)) is None or agile > fitter.hardest:
            return trial
        other = self.run(guess._replace(accel=np.r_[guess.accel, agile]))
        fitter = self.fitter(other)
        gain = 0 if fitter is None else fitter.gain_of_class(guess, other.guess)
        return other if gain > schwarz(2, other.hits) else trial

    def starts(self, step: float, stride: float, gap: float, period: float) -> list[Guess]:
        """A detection's distance to the next scan's nearest may be noise, motion or clutter."""
        if extent := self.given.get("extent"):
            return [self.first_guess(extent / _RUNG, period, extent)]
        highest = max(int(np.log(stride / step) / np.log(_RUNG)), 1)
        rungs = [0] if {"motion", "sensor"} <= self.given.keys() else range(-2, highest + 1)
        guesses = [self.first_guess(step * float(_RUNG) ** rung, period) for rung in rungs]
        is_joint = self.given.get("method", "jpda") in ("jpda", "fa-jpda")
        is_many = len(self.found) >= 2 * np.count_nonzero(self.found._scans.counts)
        if "extent" not in self.given and is_joint and is_many and gap < np.inf:
            guesses += [self.first_guess(size / _RUNG, period, size) for size in (gap, _RUNG * gap)]
        return guesses

    def stands_out(self, trial: Trial, nothing: Trial) -> bool:
        """With enough noise any clutter makes tracks, and they describe a patch sooner than the map
        does. So they must gain more over having none than they do where time means nothing."""
        if nothing.hits:  # the data have next to no noise
            return True
        control = replace(self, stretches=list(map(shuffled, self.stretches)))
        chance = control.run(trial.guess).likelihood - control.run(nothing.guess).likelihood
        # Three standard deviations, where each hit's log ratio has about one.
        return bool(trial.likelihood - nothing.likelihood > max(chance + 3 * trial.hits**0.5, 0))

    def best(self) -> Trial:
        within, later = map(
            np.concatenate, zip(*map(neighbour_distances, self.stretches), strict=True)
        )
        step, stride = np.quantile(later, [0.15, 0.85]).tolist() if len(later) else (1.0, 1.0)
        period = self.period(step)
        gap = float(np.quantile(within, 0.25)) if len(within) else np.inf
        starts = self.starts(step, stride, gap, period)
        trial = _best(*(self.refitted(self.run(own)) for own in starts))
        likeliest = trial
        is_open = trial.guess.extent and "extent" not in self.given
        if is_open and (size := extent_of(trial.results)):
            whole = self.run(self.first_guess(size / _RUNG, period, size))
            trial = whole if whole.hits else trial
        if trial.hits:
            trial = self.climb(trial)
        if not self.is_noise_given:
            nothing = self.run(self.first_guess(step / _RUNG**3, period))
            if not (trial.hits and self.stands_out(_best(likeliest, trial), nothing)):
                trial = nothing
        if not trial.hits:
            return trial._replace(guess=starts[0]) if self.is_noise_given else trial
        if self.may_wander:
            trial = self.with_wander(trial, period, gap)
        return trial if "motion" in self.given else self.with_an_agile_class(trial, period)

    def period(self, step: float) -> float:
        """As the clock reads the stamps, which may be the rows' own."""
        config = self.config(self.first_guess(step, 1))
        scans = group_scans(self.found, config)[0]
        axes = known_axes(config.motion, config.sensor) or int(np.count_nonzero(self.metres))
        clock = Clock(WARM_UP, config.scan_period, held=scans)
        clock.decide(make_layout(config.motion, config.sensor, axes).channels[0], is_forced=True)
        return clock.timing.period if clock.timing else 1.0
