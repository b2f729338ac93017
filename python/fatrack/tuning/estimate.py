"""Settings from the data alone."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fatrack._arrays import check_choice
from fatrack.data.config import Config, with_models
from fatrack.data.detections import Detections
from fatrack.data.motion import LinearMotion
from fatrack.data.sensors import Placed, Sensor, named
from fatrack.errors import InputError, TrackingWarning
from fatrack.timing.grouping import columns_for
from fatrack.tuning.agreement import in_agreement
from fatrack.tuning.range_rate import rates_of
from fatrack.tuning.sample import rows_of, sample, with_columns, without_repeats
from fatrack.tuning.search import MOST_RUNS, Search, Trial, gives_noise, rounded

if TYPE_CHECKING:
    import pandas as pd

ESTIMATED = ("motion", "sensor", "extent", "wander", "wander_time")
LEAST_SCANS = 8
FLAGS = (
    "give --position-std (the noise of a position, in m) and --accel-std (how hard targets "
    "accelerate, in m/s²), or a sensor and a motion in the settings"
)
_RATE_FIELDS = ("range_rate_std", "range_rate_sign", "max_range_rate", "range_rate_compensated")


def estimate_config(
    detections: "Detections | pd.DataFrame",
    *,
    progress: Callable[[int, int], None] | None = None,
    **given: Any,
) -> Config:
    """The settings under which the tracker finds a sample of the detections likeliest.

    It chooses the sensor model, its noise and `wander`, the accelerations, and any `extent`.
    Each keyword fixes that field of `Config`; `extent=None` fixes point targets. `progress` gets
    the tracker's runs so far, and the most there can be. It warns if the sample holds no target.

        config = fatrack.estimate_config(detections, wavelength=0.005)
    """
    if not isinstance(detections, Detections):
        from fatrack.formats.detections import from_dataframe

        detections = from_dataframe(detections, None)
    return estimate(detections, given, {}, progress)


def estimate(
    detections: Detections,
    given: Mapping[str, Any],
    given_sensor: Mapping[str, Any],
    progress: Callable[[int, int], None] | None = None,
) -> Config:
    """`given_sensor` holds some of the one sensor's fields."""
    for name in given:
        check_choice(name, "a keyword", [each.name for each in fields(Config)])
    given = with_models(given)
    if isinstance(given.get("motion"), LinearMotion) or getattr(
        given.get("sensor"), "is_custom", False
    ):
        raise InputError("with a linear model, give both the motion and the sensor")
    parts = _by_sensor(detections, given.get("sensor"))
    done = 0

    def tick() -> None:
        nonlocal done
        done += 1
        if progress is not None:
            progress(done, max(done, MOST_RUNS * len(parts)))

    results = {}
    for name, (found, sensor) in parts.items():
        own = {key: value for key, value in given.items() if key != "sensor"}
        results[name] = _for_one_sensor(
            found, own | ({"sensor": sensor} if sensor else {}), given_sensor, tick
        )
    config, trial = max(results.values(), key=lambda result: result[1].hits)
    if not trial.hits:
        warnings.warn(
            f"no target stands out from the clutter, so the settings are only a guess. If there "
            f"are targets, {FLAGS}",
            TrackingWarning,
            stacklevel=3,
        )
    sensors = (
        config.sensor
        if None in results
        else {name: own.sensor for name, (own, _) in results.items()}
    )
    config = replace(config, sensor=given.get("sensor", sensors))
    if len(results) > 1 and trial.hits and not gives_noise(given, given_sensor):
        return in_agreement(detections, config, tick)
    return config


def _by_sensor(detections: Detections, given: Any) -> dict[Any, tuple[Detections, Sensor | None]]:
    """Each sensor that can track by itself: its rows, and its model if that is given."""
    if detections.sensor is None or (given is not None and not isinstance(given, Mapping)):
        names: list[Any] = [None]
    else:
        names = np.unique(detections.sensor).tolist()
    models = [] if given is None else list(named(given).values())
    parts, values = {}, detections._column_values()
    listed, listed_names = detections._listed
    for name in names:
        rows = (
            np.flatnonzero(detections.sensor == name)
            if name is not None
            else np.arange(len(detections))
        )
        model = (
            given.get(name, next(iter(given.values())) if name is None else None)
            if isinstance(given, Mapping)
            else given
        )
        if given is not None and (model is None or not model.locates_in(model.usual_axes(models))):
            continue
        filled = [key for key in detections.columns if np.isfinite(values[key][rows]).all()]
        columns = [key for key in filled if key in ("x", "y", "z")] or filled
        if model is not None and (detections._is_named or not model.measured):
            columns = list(columns_for(detections, model, rows))
        is_placed = model is not None or len(names) == 1 or detections.sensor_position is not None
        if (
            len(names) > 1
            and "x" not in columns
            and not ("range" in columns and "bearing" in columns and is_placed)
        ):
            raise InputError(
                f"the data do not tell where sensor {name!r} is; describe it as [sensor.{name}] "
                f"in a --config file"
            )
        if not set(columns) <= values.keys() or not {"x", "range", "bearing"} & set(columns):
            raise InputError(
                f"the columns {', '.join(detections.columns)} do not show the sensor; {FLAGS}"
            )
        own = listed if name is None or listed_names is None else listed[listed_names == name]
        parts[name] = rows_of(detections, rows, tuple(columns), own), model
    if (
        not parts
        or max(np.count_nonzero(found._scans.counts) for found, _ in parts.values()) < LEAST_SCANS
    ):
        raise InputError(
            f"the data cannot settle the settings, which takes {LEAST_SCANS} scans with whole "
            f"positions; {FLAGS}"
        )
    return parts


def _for_one_sensor(
    found: Detections,
    given: Mapping[str, Any],
    given_sensor: Mapping[str, Any],
    tick: Callable[[], None],
) -> tuple[Config, Trial]:
    # Positions come first, since a range rate may have the wrong sign, or fold.
    places = tuple(name for name in found.columns if name != "range_rate" or "sensor" in given)
    found = with_columns(found, places)
    placing = {key: value for key, value in given_sensor.items() if key not in _RATE_FIELDS}
    fresh = without_repeats(found)
    for own in [fresh, found] if 0 < len(fresh) < len(found) else [found]:
        search = Search(sample(own), given, placing, tick)
        if (trial := search.best()).hits:
            break
    config = search.config(trial.guess)
    if "sensor" not in given and isinstance(config.sensor, Placed):
        given_rate = {key: value for key, value in given_sensor.items() if key in _RATE_FIELDS}
        rate = _rate_fields(trial) | given_rate
        config = replace(config, sensor=replace(config.sensor, **rate))
        if (
            trial.guess.extent
            and trial.hits
            and "range_rate_std" in rate
            and found.sensor_position is None
        ):
            config = _refitted_with_rates(search, trial, rate, given_rate)
        if rate.get("range_rate_compensated") and "range_rate_compensated" not in given_sensor:
            warnings.warn(
                "the range rates follow the targets' motion alone, so the sensor's own has been "
                "taken out of them: range_rate_compensated is set",
                TrackingWarning,
                stacklevel=4,
            )
    return config, trial


def _refitted_with_rates(
    search: Search, trial: Trial, rate: Mapping[str, Any], given: Mapping[str, Any]
) -> Config:
    """A cloud's range rate shows turns that its centroid hides."""
    columns = (*search.found.columns, "range_rate")
    stretches = [with_columns(own, columns) for own in search.stretches]
    fixed = {key: value for key, value in rate.items() if key != "range_rate_std"} | dict(given)
    search = replace(search, stretches=stretches, given_sensor={**search.given_sensor, **fixed})
    guess = trial.guess._replace(std=np.r_[trial.guess.std, rate["range_rate_std"]])
    trial = search.refitted(search.run(guess))
    if trial.hits and search.may_wander and not len(guess.wander):
        trial = search.with_wander(trial, search.period(1))
    return search.config(trial.guess)


def _rate_fields(trial: Trial) -> dict[str, Any]:
    """None of them, unless the column follows the tracks' own range rates."""
    if (
        any(
            own.range_rate is None or not np.isfinite(own.range_rate).all()
            for _, own in trial.results
        )
        or (rates := rates_of(trial.results)) is None
    ):
        return {}
    fit = rates.best()
    if not 0 < fit.std < rates.spread / 2:
        return {}
    return dict(
        zip(
            _RATE_FIELDS,
            (rounded(fit.std), fit.sign, fit.fold and rounded(fit.fold), fit.is_compensated),
            strict=True,
        )
    )
