"""The tracker's settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple, Self, get_args

from fatrack._arrays import (
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_positive,
    check_sign,
    check_type,
    thread_count,
)
from fatrack._tables import build
from fatrack.data import attributes
from fatrack.data.layout import Layout, Wander, known_axes, make_layout
from fatrack.data.motion import LinearMotion, Motion
from fatrack.data.sensors import SENSOR_KINDS, Sensor, Sensors, given_fields, named
from fatrack.errors import InputError
from fatrack.spectral.program import MAX_SIZE


class Method(NamedTuple):
    association: str
    feature: str


METHODS = {
    "fa-jpda": Method("joint", "lines"),
    "jpda": Method("joint", "none"),
    "fa-nn-jpdaf": Method("nearest", "batch"),
    "nn-jpdaf": Method("nearest", "none"),
    "augmented-nn-jpdaf": Method("nearest", "augmented"),
}
MAX_WINDOW = 4096
_JOINT_HOP = 8
# For 1 to 6 measured values: the chi-squared gates that a target leaves as rarely as 4 sigma.
_GATES = (
    16.0,
    19.333908611934692,
    22.061320636960442,
    24.502059115721938,
    26.766257283708466,
    28.907360065488366,
)


class _NotGiven(int):
    """The default of `max_misses`. It reads as a number, but limits nothing."""


_CHECKS: dict[str, Callable[[object, str], object]] = {
    "method": partial(check_choice, choices=METHODS),
    "detection_probability": partial(check_positive, most=1),
    "clutter_density": partial(check_number, least=0),
    "feature_std": check_positive,
    "window": partial(check_count, least=2, most=MAX_WINDOW),
    "solver": partial(check_choice, choices=MAX_SIZE),
    "threads": partial(check_count, least=1, most=1024),
    "overlap": partial(check_count, least=1, most=MAX_WINDOW),
    "gate": check_positive,
    "B": partial(check_number, least=0),
    "eta": partial(check_number, least=0, most=1),
    "zeta": partial(check_number, least=0, most=1e12),
    "rho": partial(check_number, least=1e-12, most=1e12),
    "tol": partial(check_positive, most=1),
    "feature_accel_std": check_positive,
    "scan_period": check_positive,
    "max_speed": check_positive,
    "confirm_score": partial(check_positive, most=1000),
    "max_misses": partial(check_count, least=1, most=10**6),
    "wavelength": check_positive,
    "use_phase": check_flag,
    "phase_sign": check_sign,
    "extent": check_positive,
    "learn_biases": check_flag,
    "wander": check_positive,
    "wander_time": check_positive,
}
_MODEL_KINDS = {"motion": get_args(Motion), "sensor": SENSOR_KINDS}


def _is_given(value: object) -> bool:
    return value is not None and not isinstance(value, _NotGiven)


@dataclass(frozen=True, repr=False)
class Config:
    """How to track. docs/api.md describes every field; None means "work it out".

    `motion` and `sensor` are models, or a dict of named sensors. `method` is "fa-jpda", "jpda" or
    one of the paper's. `extent` (m) is for targets with many returns, `wavelength` (m) gives
    displacement, `max_speed` is in m/s, `scan_period` in s, and `window` in scans.

        Config(Manoeuvring((0.2, 5.0)), Cartesian(5.0), wavelength=0.03)
    """

    motion: Motion
    sensor: Sensor | Mapping[str, Sensor]
    method: str = "fa-jpda"
    detection_probability: float = 0.9
    clutter_density: float | None = None
    feature_std: float | None = None
    window: int = 32
    solver: str = "newton"
    threads: int | None = None
    overlap: int | None = None
    gate: float | None = None
    B: float = 0.0
    eta: float = 0.15
    zeta: float = 1.0
    rho: float | None = None
    tol: float = 1e-6
    feature_accel_std: float | None = None
    scan_period: float | None = None
    max_speed: float | None = None
    confirm_score: float = 9.0
    max_misses: int = _NotGiven(12)
    wavelength: float | None = None
    use_phase: bool = False
    phase_sign: int | None = None
    extent: float | None = None
    learn_biases: bool = True
    wander: float | None = None
    wander_time: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name == "sensor" and isinstance(value, Mapping):
                object.__setattr__(self, "sensor", _checked_sensors(value))
            elif field.name in _MODEL_KINDS:
                check_type(value, field.name, *_MODEL_KINDS[field.name])
            elif _is_given(value) or (value is None and field.default is not None):
                object.__setattr__(self, field.name, _CHECKS[field.name](value, field.name))
        if self.overlap is not None and self.overlap >= self.window:
            raise InputError(f"overlap is {self.overlap}; it must be below window ({self.window})")
        if self.use_phase and self.wavelength is None:
            raise InputError("use_phase needs the wavelength, to turn phase into metres")
        self._check_combination()
        if self.window > MAX_SIZE[self.solver]:
            raise InputError(
                f"window is {self.window}; the {self.solver} solver takes at most "
                f"{MAX_SIZE[self.solver]}"
            )
        if (axes := known_axes(self.motion, self.sensor)) is not None:
            layout_of(self, axes)

    def _check_combination(self) -> None:
        sensors = named(self.sensor).values()
        is_linear = isinstance(self.motion, LinearMotion) or any(each.is_custom for each in sensors)
        method = METHODS[self.method]
        if self.use_phase and is_linear:
            raise InputError(
                "use_phase needs a range and its rate, which linear models do not name"
            )
        if len(sensors) > 1 and (self.use_phase or method.feature in ("batch", "augmented")):
            cause = "use_phase" if self.use_phase else f"the method {self.method}"
            raise InputError(
                f"{cause} follows one sensor's I/Q, and there are {len(sensors)} sensors"
            )
        if (self.wander is None) != (self.wander_time is None):
            raise InputError("give both wander (m) and wander_time (s), or neither")
        if self.wander is not None and is_linear:
            raise InputError("wander needs models that are not linear ones; put it in F and Q")
        if self.extent is not None and (is_linear or method.association != "joint"):
            raise InputError(
                "extent needs the method fa-jpda or jpda, and models that are not linear ones"
            )

    def __repr__(self) -> str:
        changed = (
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)
            if _is_given(value := getattr(self, field.name))
            and (not _is_given(field.default) or value != field.default)
        )
        return f"Config({', '.join(changed)})"

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as in a config.toml file. Fields left to the tracker are left out."""
        table = {key: value for key, value in vars(self).items() if _is_given(value)}
        if self.learn_biases:  # so that earlier releases' files come out as they went in
            table.pop("learn_biases", None)
        table["motion"] = _model_table(self.motion)
        if isinstance(self.sensor, Mapping):
            table["sensor"] = {name: _model_table(each) for name, each in self.sensor.items()}
        else:
            table["sensor"] = _model_table(self.sensor)
        return table

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        check_type(table, "the configuration", Mapping)
        return build(cls, with_models(table), "the configuration")


def _checked_sensors(sensors: Mapping[str, Sensor]) -> Sensors:
    if not sensors:
        raise InputError("sensor is empty; give a model, or names and their models")
    for name, model in sensors.items():
        check_type(name, "a sensor's name", str)
        kinds = (kind for kind in SENSOR_KINDS if len(sensors) == 1 or not kind.is_custom)
        check_type(model, f"sensor {name!r}", *kinds)
    return Sensors(sensors)


def _model_table(model: object) -> dict[str, Any]:
    return {"model": type(model).__name__, **given_fields(model)}


def _model(table: object, key: str, where: str) -> object:
    if not isinstance(table, Mapping):
        return table
    given, kinds = dict(table), _MODEL_KINDS[key]
    by_name = {kind.__name__: kind for kind in kinds}
    name = check_choice(given.pop("model", kinds[0].__name__), f"{where}.model", by_name)
    return build(by_name[name], given, where)


def names_sensors(table: object) -> bool:
    """Whether a settings file's `sensor` holds named sensors, and not one sensor's fields."""
    kinds = (Mapping, *_MODEL_KINDS["sensor"])
    return isinstance(table, Mapping) and any(isinstance(each, kinds) for each in table.values())


def with_models(table: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with models in place of their tables."""
    values = dict(table)
    for key in _MODEL_KINDS.keys() & values.keys():
        if key == "sensor" and names_sensors(values[key]):
            values[key] = {
                name: _model(each, key, f"sensor.{name}") for name, each in values[key].items()
            }
        else:
            values[key] = _model(values[key], key, key)
    return values


def layout_of(config: Config, axes: int) -> Layout:
    """One echo jumps from part to part of its target. The mean of a cloud's many drifts."""
    wander = None
    if config.wander and config.wander_time:
        wander = Wander(config.wander, config.wander_time, config.extent is None)
    return make_layout(config.motion, config.sensor, axes, wander)


def hop(config: Config) -> int:
    """Scans from one window's end to the next."""
    if config.overlap is not None:
        return config.window - config.overlap
    if METHODS[config.method].association == "joint":
        return min(_JOINT_HOP, config.window // 2)
    return config.window // 2


def core_options(config: Config, layout: Layout, shares: Sequence[float] = ()) -> dict[str, Any]:
    """A table for each of the core's components. None leaves an option to the core.

    `shares` is, for each sensor, how many of its scans look at any one target.
    """
    method = METHODS[config.method]
    sensors = [
        channel.options
        | {
            "detection_probability": channel.options.get("detection_probability")
            or share * config.detection_probability
        }
        for channel, share in zip(
            layout.channels, shares or [1] * len(layout.channels), strict=True
        )
    ]
    return {
        "motion": layout.motion,
        "sensors": sensors,
        "extent": config.extent,
        "attributes": list(attributes.NAMES),
        "learns_offsets": config.learn_biases and any(each.locates for each in layout.channels),
        "association": {
            "rule": method.association,
            "gate": config.gate or _GATES[max(len(each.columns) for each in layout.channels) - 1],
            "is_gate_given": config.gate is not None,
            "bias": config.B,
            "threshold": config.eta,
        },
        "feature": {
            "kind": method.feature,
            "accel_std": config.feature_accel_std,
            "noise_std": config.feature_std,
        },
        "background": {"clutter_density": config.clutter_density},
        "initiator": {"max_speed": config.max_speed},
        "life_cycle": {
            "confirm_score": config.confirm_score,
            "max_misses": config.max_misses if _is_given(config.max_misses) else None,
        },
        "threads": thread_count(config.threads),
    }
