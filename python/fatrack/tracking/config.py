"""The tracker's settings."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cache, partial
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
from fatrack.errors import InputError
from fatrack.spectral.program import MAX_SIZE
from fatrack.tracking.layout import Layout, make_layout, measurement_size
from fatrack.tracking.models import LinearMotion, LinearSensor, Motion, Sensor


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
_GATE_IN_ONE_DIMENSION = 16.0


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
}
_MODEL_KINDS = {"motion": get_args(Motion), "sensor": get_args(Sensor)}


def _is_given(value: object) -> bool:
    return value is not None and not isinstance(value, _NotGiven)


@dataclass(frozen=True, repr=False)
class Config:
    """How to track. docs/api.md describes every field; None means "work it out"."""

    motion: Motion
    sensor: Sensor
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

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in _MODEL_KINDS:
                check_type(value, field.name, *_MODEL_KINDS[field.name])
            elif _is_given(value) or (value is None and field.default is not None):
                object.__setattr__(self, field.name, _CHECKS[field.name](value, field.name))
        if self.overlap is not None and self.overlap >= self.window:
            raise InputError(f"overlap is {self.overlap}; it must be below window ({self.window})")
        if self.use_phase and self.wavelength is None:
            raise InputError("use_phase needs the wavelength, to turn phase into metres")
        if self.use_phase and (
            isinstance(self.motion, LinearMotion) or isinstance(self.sensor, LinearSensor)
        ):
            raise InputError(
                "use_phase needs a range and its rate, which linear models do not name"
            )
        if self.window > MAX_SIZE[self.solver]:
            raise InputError(
                f"window is {self.window}; the {self.solver} solver takes at most "
                f"{MAX_SIZE[self.solver]}"
            )
        if (measured := measurement_size(self.motion, self.sensor)) is not None:
            make_layout(self.motion, self.sensor, measured)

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
        for key in _MODEL_KINDS:
            given = {name: value for name, value in vars(table[key]).items() if value is not None}
            table[key] = {"model": type(table[key]).__name__, **given}
        return table

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        check_type(table, "the configuration", Mapping)
        values = dict(table)
        for key, kinds in _MODEL_KINDS.items():
            if isinstance(values.get(key), Mapping):
                model = dict(values[key])
                by_name = {kind.__name__: kind for kind in kinds}
                name = check_choice(model.pop("model", kinds[0].__name__), f"{key}.model", by_name)
                values[key] = build(by_name[name], model, key)
        return build(cls, values, "the configuration")


def hop(config: Config) -> int:
    """Scans from one window's end to the next."""
    if config.overlap is not None:
        return config.window - config.overlap
    if METHODS[config.method].association == "joint":
        return min(_JOINT_HOP, config.window // 2)
    return config.window // 2


@cache
def _default_gate(measured: int) -> float:
    """The gate that a target leaves as rarely as it does 4 sigma in one dimension."""
    if measured == 1:
        return _GATE_IN_ONE_DIMENSION
    from scipy.special import chdtri

    return float(chdtri(measured, math.erfc(math.sqrt(_GATE_IN_ONE_DIMENSION / 2))))


def core_options(config: Config, layout: Layout) -> dict[str, Any]:
    """A table for each of the core's components. None leaves an option to the core."""
    method = METHODS[config.method]
    return {
        "motion": layout.motion,
        "sensor": layout.sensor,
        "association": {
            "rule": method.association,
            "gate": config.gate or _default_gate(layout.measurement_size),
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
        "population": {"detection_probability": config.detection_probability},
        "initiator": {"max_speed": config.max_speed},
        "life_cycle": {
            "confirm_score": config.confirm_score,
            "max_misses": config.max_misses if _is_given(config.max_misses) else None,
        },
        "threads": thread_count(config.threads),
    }
