"""What sensors measure. Only these classes know which kind of sensor there is."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import (
    LARGEST,
    RealArray,
    as_finite,
    check_covariance,
    check_flag,
    check_number,
    check_positive,
    check_sign,
)
from fatrack.data.motion import Matrix, checked_matrix, set_pair, state_names
from fatrack.errors import InputError

MAX_MEASUREMENT = 6


class SensorModel:
    """What the rest of the package may ask of a sensor."""

    is_custom: ClassVar[bool] = False
    """Whether its columns have no meaning but the one that the user's matrices give them."""
    is_relative: ClassVar[bool] = True
    """Whether it measures from where it stands, and not in the common frame."""
    locates: ClassVar[bool] = True
    """Whether one detection gives a position."""
    crosses: ClassVar[bool] = False
    """If not, whether its detection and another such sensor's do, in a plane."""
    legs: ClassVar[int] = 1
    """Its range over `line_of_sight`'s."""
    keywords: ClassVar[Mapping[str, str]] = {}
    """Its own words for the noises that flags and estimates call std and bearing_std."""

    # These are settings of all but the custom sensor.
    position: Sequence[float] | None = None
    heading: float = 0.0
    max_range: float | None = None
    field_of_view: float | None = None
    range_rate_sign: int = 1
    range_rate_compensated: bool = False
    compass: bool = False

    @property
    def has_rate(self) -> bool:
        return getattr(self, "range_rate_std", None) is not None

    @property
    def measured(self) -> dict[str, float]:
        """Each column's standard deviation, in order; none if the data decide the columns."""
        return {}

    @property
    def own_axes(self) -> int | None:
        """The tracks' dimension, if it allows only one."""
        return None

    @property
    def position_std(self) -> float | None:
        """The noise of a position, if that is the same everywhere."""
        return None

    @property
    def bearing_sense(self) -> int:
        """1 if its bearings and its heading run anticlockwise, and -1 if clockwise."""
        return -1 if self.compass else 1

    def in_frame(self, bearing: Any, axes: int) -> Any:
        """Its heading, or that plus a bearing, as the tracks' frame counts angles."""
        return math.pi / 2 - bearing if self.compass and axes > 1 else bearing

    def locates_in(self, axes: int | None) -> bool:
        """Whether one detection gives the position of a state of this dimension."""
        return self.locates

    def state_names(self, axes: int, order: int) -> tuple[str, ...]:
        return state_names(axes, order)

    def usual_axes(self, sensors: Sequence["SensorModel"]) -> int | None:
        """The dimension that it suggests among these sensors, if nothing else settles it."""
        return None

    def position_axes(self, axes: int, order: int) -> int:
        """How many of the state's components are the position, given data of this dimension."""
        if not 1 <= axes <= 3:
            raise InputError(f"position has {axes} columns; a Cartesian sensor takes 1, 2 or 3")
        return axes

    def columns_among(
        self, given: tuple[str, ...], is_filled: Callable[[str], bool], axes: int | None
    ) -> tuple[str, ...]:
        """Those of a table's columns that it measures."""
        return tuple(self.measured)

    def channel(
        self, axes: int, order: int, state_size: int
    ) -> tuple[tuple[str, ...], dict[str, Any]]:
        """Its columns, and its options as the core reads them, for a state of this shape."""
        raise NotImplementedError

    def line_of_sight(self, position: RealArray, site: RealArray) -> tuple[RealArray, RealArray]:
        """Half the echo's path to each position and back, and its gradient. In one dimension it
        keeps its sign."""
        axes = position.shape[1]
        if axes == 1:
            return position[:, 0] - site[..., 0], np.ones_like(position)
        offset = np.pad(position, [(0, 0), (0, 3 - axes)]) - site
        distance = np.linalg.norm(offset, axis=1)
        return distance, offset[:, :axes] / np.maximum(distance, 1e-300)[:, None]


def _checked_site(site: object, name: str, least: int) -> tuple[float, ...]:
    place = np.atleast_1d(as_finite(site, name))
    if place.ndim != 1 or not least <= len(place) <= 3:
        raise InputError(f"{name} has shape {place.shape}; give {least} to 3 coordinates")
    return tuple(place.tolist())


def in_space(site: Sequence[float] | None) -> RealArray:
    return np.array([*(site or ()), 0, 0, 0][:3], float)


@dataclass(frozen=True, kw_only=True, repr=False)
class Placed(SensorModel):
    """What all sensors but the linear one share."""

    position: Sequence[float] | None = None
    """In the common frame, in metres; over tracks in a plane, a third value is its height. None is
    the origin."""
    heading: float = 0.0
    """Where bearing 0 and the middle of the field of view point, anticlockwise from x."""
    max_range: float | None = None
    field_of_view: float | None = None
    """The whole width, in radians."""
    detection_probability: float | None = None
    """Where learning it starts, in place of the `Config`'s."""
    range_rate_sign: int = 1
    """-1 if the sensor reports an approaching target as positive."""
    max_range_rate: float | None = None
    """Rates beyond ± this fold back, as in a pulse-Doppler radar."""
    range_rate_compensated: bool = False
    """Whether the sensor's own motion has been taken out of its range rates."""

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "heading": check_number(self.heading, "heading"),
            "range_rate_sign": check_sign(self.range_rate_sign, "range_rate_sign"),
            "range_rate_compensated": check_flag(
                self.range_rate_compensated, "range_rate_compensated"
            ),
            "compass": check_flag(self.compass, "compass"),
        }
        if self.position is not None:
            checked["position"] = _checked_site(self.position, "position", 1)
        most = {"field_of_view": 2 * math.pi, "detection_probability": 1}
        for each in fields(self):
            value = getattr(self, each.name)
            if each.name not in checked and (value is not None or each.default is not None):
                checked[each.name] = self._checked(value, each.name, most.get(each.name, LARGEST))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if (self.max_range_rate or self.range_rate_sign < 0) and not self.has_rate:
            raise InputError("range_rate_sign and max_range_rate need a range_rate_std")
        if self.range_rate_compensated and not self.has_rate:
            raise InputError("range_rate_compensated needs a range_rate_std")

    def _checked(self, value: object, name: str, most: float) -> object:
        return check_positive(value, name, most)

    def usual_axes(self, sensors: Sequence[SensorModel]) -> int | None:
        if self.locates:
            return None
        # Only sensors that locate can start tracks in space, so without one a z is a height.
        return max(2, len(self.position or ())) if any(own.locates for own in sensors) else 2

    def channel(
        self, axes: int, order: int, state_size: int
    ) -> tuple[tuple[str, ...], dict[str, Any]]:
        if not order and (self.has_rate or self.is_relative):
            raise InputError(
                f"a {type(self).__name__} sensor needs ConstantVelocity, Manoeuvring or "
                "ConstantAcceleration motion"
            )
        if (self.own_axes or axes) != axes or (order and not self._fits(axes)):
            raise InputError(f"the tracks have {axes} dimension(s), which does not fit {self}")
        measured = self._measured_in(axes)
        return tuple(measured), {
            "kind": type(self).__name__.lower(),
            "size": len(measured),
            "noise": np.diag(np.square(list(measured.values()))),
            "position": in_space(self.position)[None],
            "heading": self.in_frame(self.heading, axes),
            "has_rate": self.has_rate,
            "max_range": self.max_range,
            "field_of_view": self.field_of_view,
            "max_range_rate": self.max_range_rate,
            "detection_probability": self.detection_probability,
        } | self._own_options(axes, state_size)

    def _fits(self, axes: int) -> bool:
        return axes > 1 or len(self.position or ()) <= 1

    def _measured_in(self, axes: int) -> dict[str, float]:
        return self.measured

    def _own_options(self, axes: int, state_size: int) -> dict[str, Any]:
        return {}

    def _with_rate(self, measured: dict[str, float]) -> dict[str, float]:
        std = getattr(self, "range_rate_std", None)
        return measured | ({"range_rate": std} if std else {})

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in given_fields(self).items())
        return f"{type(self).__name__}({', '.join(given)})"


def given_fields(model: Any) -> dict[str, Any]:
    """Those that differ from their defaults, the noise first. A motion model gives all."""
    ordered = sorted(fields(model), key=lambda each: bool(each.kw_only))
    return {
        each.name: value
        for each in ordered
        if (value := getattr(model, each.name)) != each.default or not isinstance(model, Placed)
    }


@dataclass(frozen=True, repr=False)
class Cartesian(Placed):
    """Measures x, y and z in the common frame, or the first one or two of them.

    `std` is their noise in metres: one number, or one for each axis. With a `range_rate_std` (m/s),
    the range rate from the sensor's `position` follows as the last column.

        Cartesian(0.05, range_rate_std=0.2, position=(0, 3), max_range=10)
    """

    std: float | Sequence[float]
    range_rate_std: float | None = field(default=None, kw_only=True)

    is_relative = False

    @property
    def own_axes(self) -> int | None:
        return len(self.std) if isinstance(self.std, tuple) else None

    @property
    def position_std(self) -> float:
        return float(np.max(self.std))

    def columns_among(
        self, given: tuple[str, ...], is_filled: Callable[[str], bool], axes: int | None
    ) -> tuple[str, ...]:
        filled = [name for name in ("x", "y", "z", "range") if name in given and is_filled(name)]
        own = [name for name in filled if name != "range"] or filled or state_names(axes or 2, 1)
        return (*own[:axes], *(["range_rate"] if self.has_rate else []))

    def _measured_in(self, axes: int) -> dict[str, float]:
        names = state_names(axes, 1)
        return self._with_rate(dict(zip(names, np.broadcast_to(self.std, axes), strict=True)))

    def _own_options(self, axes: int, state_size: int) -> dict[str, Any]:
        if axes > state_size:
            raise InputError(f"position has {axes} columns, but F has only {state_size}")
        H = np.eye(axes, state_size)
        return (
            {} if self.has_rate else {"kind": "linear", "own": {"observation": H, "inverse": H.T}}
        )

    def _checked(self, value: object, name: str, most: float) -> object:
        if name != "std":
            return check_positive(value, name, most)
        values = as_finite(value, "std")
        if values.shape not in ((), (1,), (2,), (3,)):
            raise InputError(f"std has shape {values.shape}; give one number, or one for each axis")
        checked = tuple(check_positive(value, "std") for value in values.flat)
        return checked if values.ndim else checked[0]


@dataclass(frozen=True, repr=False)
class Polar(Placed):
    """Measures range and bearing, then elevation and range rate if they have a std.

    In metres, radians and m/s. Bearing runs anticlockwise from the `heading`, and elevation up from
    the x-y plane. Tracks are Cartesian. With `compass`, bearing and heading run clockwise from
    north, which is y.

        Polar(3.0, 0.02, position=(900, -600), max_range=1500)
    """

    range_std: float
    bearing_std: float
    elevation_std: float | None = None
    range_rate_std: float | None = None
    compass: bool = field(default=False, kw_only=True)

    keywords: ClassVar = {"std": "range_std"}

    @property
    def measured(self) -> dict[str, float]:
        names = ("range", "bearing", "elevation", "range_rate")
        return {name: std for name in names if (std := getattr(self, f"{name}_std")) is not None}

    @property
    def own_axes(self) -> int:
        return 2 if self.elevation_std is None else 3


@dataclass(frozen=True, repr=False)
class Range(Placed):
    """Measures the distance from its `position`, with noise `std` (m), and perhaps its rate (m/s).

    Two or more start tracks together, in the plane: `Range(0.08, position=(2, -2))`.
    """

    std: float
    range_rate_std: float | None = field(default=None, kw_only=True)

    locates, crosses = False, True

    @property
    def measured(self) -> dict[str, float]:
        return self._with_rate({"range": self.std})


@dataclass(frozen=True, repr=False)
class Bearing(Placed):
    """Measures a direction, anticlockwise from its `heading`, with noise `std` (radians).

    It refines the tracks that other sensors start: `Bearing(0.01, heading=1.57, field_of_view=1)`.
    Alone, it tracks the bearing and its rate. `compass` is as for `Polar`.
    """

    std: float
    compass: bool = field(default=False, kw_only=True)

    locates = False
    keywords: ClassVar = {"bearing_std": "std", "std": "range_std"}

    @property
    def measured(self) -> dict[str, float]:
        return {"bearing": self.std}

    def usual_axes(self, sensors: Sequence[SensorModel]) -> int | None:
        return 1 if len(sensors) == 1 else super().usual_axes(sensors)

    def locates_in(self, axes: int | None) -> bool:
        return axes == 1

    def state_names(self, axes: int, order: int) -> tuple[str, ...]:
        own = ("bearing", "bearing_rate", "bearing_accel")
        return own[:order] if axes == 1 else state_names(axes, order)

    def _fits(self, axes: int) -> bool:
        return True

    def _own_options(self, axes: int, state_size: int) -> dict[str, Any]:
        return {"kind": "direction"} if axes == 1 else {}


@dataclass(frozen=True, repr=False)
class Bistatic(Placed):
    """A receiver at `position`, of the echoes of a fixed `transmitter`.

    Its range is the path by way of the target, less the direct one, with noise `std` (m). With a
    `range_rate_std` (m/s), the rate of that follows. Two or more pairs start tracks, in the plane.

        Bistatic(30, transmitter=(20e3, 0), position=(0, 0), range_rate_std=1)
    """

    std: float
    transmitter: Sequence[float]
    range_rate_std: float | None = field(default=None, kw_only=True)

    locates, crosses, legs = False, True, 2

    def _checked(self, value: object, name: str, most: float) -> object:
        if name == "transmitter":
            return _checked_site(value, name, 2)
        return check_positive(value, name, most)

    @property
    def measured(self) -> dict[str, float]:
        return self._with_rate({"range": self.std})

    def _own_options(self, axes: int, state_size: int) -> dict[str, Any]:
        return {"own": {"transmitter": in_space(self.transmitter)[None]}}

    def line_of_sight(self, position: RealArray, site: RealArray) -> tuple[RealArray, RealArray]:
        source = in_space(self.transmitter)
        out, outward = super().line_of_sight(position, source)
        back, backward = super().line_of_sight(position, site)
        return (out + back - np.linalg.norm(site - source, axis=-1)) / 2, (outward + backward) / 2


@dataclass(frozen=True, init=False)
class LinearSensor(SensorModel):
    """Your own measurement matrix H and noise covariance R.

    A detection is H x plus that noise.

        LinearSensor(H=[[1, 0]], R=[[25]])
    """

    H: Matrix
    R: Matrix

    is_custom, is_relative = True, False

    def __init__(self, H: ArrayLike, R: ArrayLike) -> None:
        noise = check_covariance(checked_matrix(R, "R", MAX_MEASUREMENT), "R")
        set_pair(self, H=checked_matrix(H, "H", MAX_MEASUREMENT), R=noise)

    @property
    def own_axes(self) -> int:
        """It counts the measured values."""
        return len(self.H)

    def columns_among(
        self, given: tuple[str, ...], is_filled: Callable[[str], bool], axes: int | None
    ) -> tuple[str, ...]:
        return given

    def position_axes(self, axes: int, order: int) -> int:
        return min(len(self.H[0]) // order if order else axes, len(self.H[0]), 3) or 1

    def channel(
        self, axes: int, order: int, state_size: int
    ) -> tuple[tuple[str, ...], dict[str, Any]]:
        if len(self.H[0]) != state_size:
            raise InputError(f"H has {len(self.H[0])} columns; the state has {state_size}")
        H, R = np.array(self.H), np.array(self.R)
        whitener = np.linalg.inv(np.linalg.cholesky(R))
        return tuple(f"z{k}" for k in range(len(H))), {
            "kind": "linear",
            "size": len(H),
            "noise": R,
            "own": {"observation": H, "inverse": np.linalg.pinv(whitener @ H) @ whitener},
        }


Sensor: TypeAlias = Cartesian | Polar | Range | Bearing | Bistatic | LinearSensor
SENSOR_KINDS: tuple[type[Sensor], ...] = get_args(Sensor)


class Sensors(dict[str, Sensor]):
    """Named sensors, as a `Config` holds them."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def named(sensor: Sensor | Mapping[str, Sensor]) -> Mapping[str, Sensor]:
    return sensor if isinstance(sensor, Mapping) else {"": sensor}


def own_keywords(kind: type[Sensor], given: Mapping[str, Any]) -> dict[str, Any] | None:
    """Flags or estimates as that kind's keywords. None if it has no place for one of them."""
    own = {kind.keywords.get(name, name): value for name, value in given.items()}
    return own if own.keys() <= {each.name for each in fields(kind)} else None


def lacking(kind: type[Sensor], keywords: Mapping[str, Any]) -> set[str]:
    return {each.name for each in fields(kind) if each.default is MISSING} - keywords.keys()


def sensor_from(given: Mapping[str, Any]) -> Sensor:
    """The first kind for which these flags or estimates are just enough."""
    for kind in SENSOR_KINDS:
        if (own := own_keywords(kind, given)) is not None and not lacking(kind, own):
            return kind(**own)
    raise InputError(f"no one sensor has all of {', '.join(given)}")
