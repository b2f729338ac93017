"""What a simulated scene holds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import (
    RealArray,
    as_finite,
    as_samples,
    check_choice,
    check_count,
    check_number,
    check_positive,
    check_type,
)
from fatrack.data.config import Config, with_models
from fatrack.data.layout import make_layout
from fatrack.data.motion import ConstantVelocity, Manoeuvring
from fatrack.data.scans import MAX_DETECTIONS
from fatrack.data.sensors import Cartesian, Placed, Sensor, Sensors
from fatrack.errors import InputError

MAX_ROWS = 20_000_000


def _freeze(owner: object, **values: object) -> None:
    for name, value in values.items():
        object.__setattr__(owner, name, value)


def _nested(array: RealArray) -> tuple[Any, ...]:
    return tuple(array.tolist()) if array.ndim == 1 else tuple(map(_nested, array))


@dataclass(frozen=True)
class Target:
    """A path, and a vibration along the line of sight.

    The path is `position`, `velocity` and `acceleration` at `birth`, or a spline through
    `waypoints`, each (time, position...). The target exists from `birth` to `death`, in seconds.
    `turns` bend a path of constant speed in the x-y plane: each is (start, end, radians a second).

        Target([900, 0], [3, 1], vibration_hz=0.6, vibration_amplitude=0.02)  # m, m/s
    """

    position: Sequence[float] | float | None = None
    velocity: Sequence[float] | float | None = None
    acceleration: Sequence[float] | float | None = None
    waypoints: Sequence[Sequence[float]] | None = None
    vibration_hz: float = 0.0
    vibration_amplitude: float = 0.0
    amplitude: float = 1.0
    birth: float = 0.0
    death: float | None = None
    turns: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        for name in ("vibration_hz", "vibration_amplitude", "amplitude", "birth"):
            _freeze(self, **{name: check_number(getattr(self, name), name, 0)})
        if self.death is not None:
            _freeze(self, death=check_number(self.death, "death", self.birth))
        given = {
            name: np.atleast_1d(as_finite(value, name))
            for name in ("position", "velocity", "acceleration")
            if (value := getattr(self, name)) is not None
        }
        if self.waypoints is not None and not given:
            points = as_finite(self.waypoints, "waypoints")
            if points.ndim != 2 or len(points) < 2 or not 2 <= points.shape[1] <= 4:
                raise InputError(
                    "waypoints must be two or more rows of a time and 1 to 3 coordinates"
                )
            if (np.diff(points[:, 0]) <= 0).any():
                raise InputError(f"the waypoints' times are {points[:, 0]}; they must increase")
            _freeze(self, waypoints=_nested(points))
        elif self.waypoints is not None or "position" not in given:
            raise InputError("a target needs a position (and velocity), or else waypoints")
        for name, values in given.items():
            if values.shape != given["position"].shape or values.shape not in ((1,), (2,), (3,)):
                raise InputError(f"{name} is {values}; it needs the position's 1 to 3 coordinates")
            _freeze(self, **{name: _nested(values)})
        if self.turns is not None:
            self._check_turns(as_finite(self.turns, "turns"))

    def _check_turns(self, turns: RealArray) -> None:
        if turns.ndim != 2 or turns.shape[1] != 3:
            raise InputError("turns must be rows of a start, an end and a rate in radians a second")
        if (np.diff(np.r_[self.birth, turns[:, :2].ravel()]) < 0).any():
            raise InputError("turns must follow the birth and each other in time, without overlap")
        if self.axes < 2 or self.velocity is None or self.acceleration is not None:
            raise InputError("turns need a velocity in 2 or 3 dimensions, and no acceleration")
        _freeze(self, turns=_nested(turns))

    @property
    def axes(self) -> int:
        return len(self.waypoints[0]) - 1 if self.waypoints else np.size(self.position or 0)

    def path(self, time: RealArray) -> tuple[RealArray, RealArray]:
        """Position and velocity, without the vibration."""
        if self.waypoints:
            from scipy.interpolate import CubicSpline

            points = np.array(self.waypoints)
            spline = CubicSpline(points[:, 0], points[:, 1:], bc_type="natural")
            return spline(time), spline(time, 1)
        age = (time - self.birth)[:, None]
        position, velocity, acceleration = (
            np.array(value or [0.0] * self.axes)
            for value in (self.position, self.velocity, self.acceleration)
        )
        positions = position + age * (velocity + age * acceleration / 2)
        velocities = velocity + age * acceleration
        for start, end, rate in self.turns or ():
            # Until this turn the path is right, and from its start it runs straight on.
            since = np.maximum(time - start, 0)
            within = np.minimum(since, end - start)
            half = rate * within / 2
            chord = within * np.sinc(half / np.pi) * np.exp(1j * half)
            before = velocities[:, 0] + 1j * velocities[:, 1]
            after = before * np.exp(2j * half)
            shift = before * (chord - since) + after * (since - within)
            positions[:, :2] += np.column_stack([shift.real, shift.imag])
            velocities[:, :2] = np.column_stack([after.real, after.imag])
        return positions, velocities


@dataclass(frozen=True, repr=False)
class Scene:
    """Targets in clutter, seen from the origin. docs/paper.md describes every field.

    `region` is [low, high] in metres for each axis, and `clutter_density` is a scan and unit of it.

        Scene([Target([900, 0], [3, 1])], [(800, 1200), (-200, 200)], clutter_density=1e-5)
    """

    targets: Sequence[Target]
    region: Sequence[Sequence[float]]
    scans: int = 80
    scan_period: float = 0.5
    position_std: float = 5.0
    accel_std: float | Sequence[float] = 0.2
    detection_probability: float = 0.9
    clutter_density: float = 0.0
    clutter_amplitude: Sequence[float] = (0.5, 1.5)
    snr_db: float = 10.0
    wavelength: float = 0.3
    features: str = "vibration"
    recordings: Sequence[ArrayLike] = field(default=(), compare=False)
    known_start: bool = False
    initial_variance: float = 10.0
    clutter_patches: Sequence[Sequence[float]] | None = None
    sensors: Mapping[str, Sensor] | None = None
    scans_every: Mapping[str, int] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        for name in ("scan_period", "position_std", "wavelength", "initial_variance"):
            _freeze(self, **{name: check_positive(getattr(self, name), name)})
        for name in ("targets", "recordings"):
            check_type(getattr(self, name), name, list, tuple)
        check_type(self.known_start, "known_start", bool)
        region = np.atleast_2d(as_finite(self.region, "region"))
        if region.shape[1:] != (2,) or len(region) > 3 or (region[:, 0] >= region[:, 1]).any():
            raise InputError(
                f"region is {self.region}; it must be [low, high] for each of 1 to 3 axes"
            )
        amplitudes = as_finite(self.clutter_amplitude, "clutter_amplitude")
        if amplitudes.shape != (2,) or not 0 <= amplitudes[0] <= amplitudes[1]:
            raise InputError(
                f"clutter_amplitude is {amplitudes}; it must be [low, high], from 0 up"
            )
        _freeze(
            self,
            targets=tuple(self.targets),
            region=_nested(region),
            clutter_amplitude=_nested(amplitudes),
            scans=check_count(self.scans, "scans", 1, 10**6),
            accel_std=self.motion.accel_std,
            detection_probability=check_positive(
                self.detection_probability, "detection_probability", 1
            ),
            clutter_density=check_number(self.clutter_density, "clutter_density", 0),
            snr_db=check_number(self.snr_db, "snr_db", -200, 200),
            features=check_choice(self.features, "features", ("vibration", "noise", "recorded")),
            recordings=tuple(as_samples(series, "a recording") for series in self.recordings),
        )
        if self.clutter_patches is not None:
            self._check_patches(as_finite(self.clutter_patches, "clutter_patches"))
        if self.sensors is not None or self.scans_every is not None:
            self._check_sensors()
        self._check_targets()
        self._check_recordings()
        a_scan = (self.clutter_mean + len(self.targets)) * len(self.sensors or "1")
        if a_scan > 0.9 * MAX_DETECTIONS or a_scan * self.scans > MAX_ROWS:
            raise InputError(
                f"the scene has {a_scan:.3g} detections in each of {self.scans} scans; the limits "
                f"are {0.9 * MAX_DETECTIONS:.0f} a scan and "
                f"{MAX_ROWS} in all. Lower clutter_density"
            )

    def _check_sensors(self) -> None:
        check_type(self.sensors, "sensors", Mapping)
        check_type(self.scans_every or {}, "scans_every", Mapping)
        sensors = Config(self.motion, with_models({"sensor": self.sensors})["sensor"]).sensor
        check_type(sensors, "sensors", Sensors)
        assert isinstance(sensors, Sensors)
        for name, model in sensors.items():
            check_type(model, f"sensor {name!r}", Placed)
        make_layout(self.motion, sensors, self.axes)
        every = dict.fromkeys(sensors, 1)
        for name, count in (self.scans_every or {}).items():
            every[check_choice(name, "a name in scans_every", sensors)] = check_count(
                count, "scans_every", 1, self.scans
            )
        if min(every.values()) > 1:
            raise InputError("one sensor must scan every scan_period; lengthen that instead")
        _freeze(self, sensors=sensors, scans_every=every)

    def _check_patches(self, patches: RealArray) -> None:
        if patches.ndim != 2 or patches.shape[1] != self.axes + 2 or (patches[:, -2:] < 0).any():
            raise InputError(
                f"clutter_patches must be rows of a centre's {self.axes} coordinate(s), a standard "
                "deviation and a mean count a scan, the last two from 0 up"
            )
        _freeze(self, clutter_patches=_nested(patches))

    def _check_targets(self) -> None:
        for index, target in enumerate(self.targets):
            check_type(target, f"target {index}", Target)
            if target.axes != self.axes:
                raise InputError(f"target {index} has {target.axes} axes; region has {self.axes}")
            if not len(self.life(target)):
                raise InputError(f"target {index}, born at {target.birth} s, lives through no scan")
            if self.known_start and target.birth > 0:
                raise InputError(f"target {index} is born late; set known_start = false")

    def _check_recordings(self) -> None:
        if (self.features == "recorded") != bool(self.recordings):
            raise InputError('features = "recorded" and recordings go together')
        for index, series in enumerate(map(np.asarray, self.recordings)):
            if series.ndim != 1 or len(series) < self.scans or not np.isfinite(series).all():
                raise InputError(
                    f"recording {index} has shape {series.shape}; it must be a series of at least "
                    f"{self.scans} samples, with none missing"
                )

    def __repr__(self) -> str:
        return f"Scene({len(self.targets)} targets, {self.axes}-D, {self.scans} scans)"

    @property
    def axes(self) -> int:
        return len(self.region)

    @property
    def motion(self) -> ConstantVelocity | Manoeuvring:
        """What the trackers are told."""
        if isinstance(self.accel_std, Sequence) and not isinstance(self.accel_std, str):
            return Manoeuvring(self.accel_std)
        return ConstantVelocity(check_number(self.accel_std, "accel_std", 0))

    @property
    def clutter_mean(self) -> float:
        """Clutter detections a scan."""
        return self.even_clutter_mean + sum(patch[-1] for patch in self.clutter_patches or ())

    @property
    def even_clutter_mean(self) -> float:
        return self.clutter_density * math.prod(high - low for low, high in self.region)

    @property
    def feature_std(self) -> float:
        return math.pow(10, -self.snr_db / 20)

    def life(self, target: Target) -> range:
        """The scans at which a target exists."""
        last = math.inf if target.death is None else target.death / self.scan_period
        first = math.ceil(min(target.birth / self.scan_period - 1e-9, self.scans))
        return range(first, math.floor(min(last + 1e-9, self.scans - 1)) + 1)

    def config(self, method: str = "fa-jpda", **changes: Any) -> Config:
        """Settings that match the scene. Only the paper's methods are told the feature noise."""
        settings: dict[str, object] = {
            "motion": self.motion,
            "sensor": self.sensors or Cartesian(self.position_std),
            "method": method,
            "detection_probability": self.detection_probability,
            "clutter_density": None
            if self.clutter_patches or self.sensors
            else self.clutter_density,
            "feature_std": self.feature_std if str(method).endswith("-nn-jpdaf") else None,
            "wavelength": self.wavelength,
        }
        if method == "augmented-nn-jpdaf":
            settings["feature_accel_std"] = (
                self._largest_feature_acceleration() / math.sqrt(3) or None
            )
        return Config.from_dict(settings | changes)

    def _largest_feature_acceleration(self) -> float:
        """In continuous time, from which the paper sets the augmented state's process noise."""
        largest = 0.0
        for target in self.targets:
            velocity = target.path(np.array(self.life(target)) * self.scan_period)[1]
            sway = 2 * math.pi * target.vibration_hz * target.vibration_amplitude
            turn_rate = (
                4 * math.pi / self.wavelength * (np.linalg.norm(velocity, axis=1).max() + sway)
            )
            largest = max(largest, target.amplitude * turn_rate**2)
        return largest
