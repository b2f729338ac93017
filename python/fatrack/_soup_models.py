"""Stone Soup's measurement models as fatrack's sensors."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.config import Config
from fatrack.data.motion import LinearMotion
from fatrack.data.sensors import Bearing, Cartesian, Polar, Sensor, named
from fatrack.errors import InputError

# What each model measures, in Stone Soup's order.
_QUANTITIES = {
    "CartesianToBearingRange": ("bearing", "range"),
    "CartesianToElevationBearingRange": ("elevation", "bearing", "range"),
    "CartesianToBearingRangeRate2D": ("bearing", "range", "range_rate"),
    "CartesianToElevationBearingRangeRate": ("elevation", "bearing", "range", "range_rate"),
    "Cartesian2DToBearing": ("bearing",),
}


class View(NamedTuple):
    """How one detection was made."""

    kind: type
    order: tuple[int, ...]
    """Where each of fatrack's columns stands in the detection."""
    std: tuple[float, ...]
    site: tuple[float, ...] | None = None
    heading: float = 0.0
    noise: tuple[tuple[str, Any], ...] = ()
    """The same `std`, as the sensor's keywords."""

    def sensor(self, given: Sensor) -> Sensor:
        """The settings' sensor keeps whatever the model does not state, such as its coverage."""
        own: dict[str, Any] = dict(self.noise)
        if self.site is not None:
            own |= {"position": self.site, "heading": self.heading, "compass": False}
        return replace(given, **own) if type(given) is self.kind else self.kind(**own)


def _refuse(model: Any, reason: str) -> InputError:
    return InputError(
        f"a detection's measurement_model is a {type(model).__name__} {reason}, which fatrack "
        f"cannot express. "
        "Convert the detections, or set their measurement_model to None and describe the sensor "
        "in the Config"
    )


def view_of(model: Any) -> View:
    name = type(model).__name__
    if name != "LinearGaussian" and name not in _QUANTITIES:
        raise _refuse(model, "model")
    noise: RealArray = np.asarray(model.covar(), float)
    std = np.sqrt(np.diag(noise))
    if not np.allclose(noise / np.outer(std, std), np.eye(len(std)), atol=1e-6):
        raise _refuse(model, "with correlated noise")
    step = np.diff(model.mapping)
    if model.mapping[0] != 0 or (step != model.ndim_state // len(model.mapping)).any():
        raise _refuse(model, f"with the mapping {tuple(model.mapping)}")
    if name == "LinearGaussian":
        each = tuple(std.tolist())
        return View(Cartesian, tuple(range(len(std))), each, noise=(("std", each),))
    roll, pitch, yaw = np.ravel(model.rotation_offset).astype(float)
    if roll or pitch:
        raise _refuse(model, "that is rolled or pitched")
    own = _QUANTITIES[name]
    columns = ("range", "bearing", "elevation", "range_rate")
    order = tuple(own.index(key) for key in columns if key in own)
    given = dict(zip(own, std.tolist(), strict=True))
    keywords = {f"{key}_std": given.get(key) for key in columns}
    site = np.ravel(model.translation_offset).astype(float)[: 2 + ("elevation" in own)]
    return View(
        Polar if "range" in own else Bearing,
        order,
        tuple(std[list(order)].tolist()),
        tuple(site.tolist()),
        float(yaw),
        tuple((keywords if "range" in own else {"std": given["bearing"]}).items()),
    )


class Fleet:
    """The sensors behind a detector, as its first scans show them.

    A detection names no sensor. So like models are one sensor that moves, unless they scan at once,
    or take turns from the same few places.
    """

    def __init__(self, config: Config, first: Iterable[Iterable[Any]]) -> None:
        self._given = named(config.sensor)
        self._uses_models = not (
            isinstance(config.sensor, Mapping)
            or config.sensor.is_custom
            or isinstance(config.motion, LinearMotion)
        )
        self._is_named = isinstance(config.sensor, Mapping)
        self._last: dict[str, View] = {}
        scans = [
            sorted({view for each in scan if (view := self._view(each))}, key=repr)
            for scan in first
        ]
        for alike in dict.fromkeys(view[:2] for scan in scans for view in scan):
            own = [[view for view in scan if view[:2] == alike] for scan in scans]
            sites = [
                view.site for scan in own for view in {view.site: view for view in scan}.values()
            ]
            distinct = {view.site: view for scan in own for view in scan}
            changes = sum(one != other for one, other in pairwise(sites))
            stand = changes >= 2 * len(distinct)
            chosen = (
                distinct
                if stand
                else max(({view.site: view for view in scan} for scan in own), key=len)
            )
            self._last |= {
                f"sensor {len(self._last) + k}": view for k, view in enumerate(chosen.values())
            }
        sensors = {
            name: view.sensor(next(iter(self._given.values()))) for name, view in self._last.items()
        }
        self.config = replace(config, sensor=sensors) if sensors else config
        self.names = list(named(self.config.sensor))

    def _view(self, detection: Any) -> View | None:
        model = detection.measurement_model
        return view_of(model) if model is not None and self._uses_models else None

    def place(self, detection: Any) -> tuple[str, View]:
        """Its sensor's name, and how it was made."""
        view, size = self._view(detection), len(detection.state_vector)
        if view is None:
            name = self.names[0] if len(self.names) == 1 else str(detection.metadata.get("sensor"))
            model = named(self.config.sensor).get(name)
            if (
                detection.measurement_model is not None
                and model is not None
                and not model.is_custom
                and self._is_named
            ):
                view = view_of(detection.measurement_model)
                if view.kind is not type(model) or model.compass:
                    raise _refuse(
                        detection.measurement_model,
                        f"for the {type(model).__name__} sensor {name!r}",
                    )
                return name, view
            if (
                detection.measurement_model is not None
                and type(detection.measurement_model).__name__ != "LinearGaussian"
            ):
                raise _refuse(detection.measurement_model, "beside linear models")
            # Stone Soup has the angles before the range.
            turned = 0 if model is None else len(model.measured) - model.has_rate
            return name, View(type(model), (*range(turned)[::-1], *range(turned, size))[:size], ())
        alike = [name for name, last in self._last.items() if last[:2] == view[:2]]
        if not alike:
            raise _refuse(detection.measurement_model, "that the first scans did not show")
        name = min(
            alike,
            key=lambda name: float(
                np.linalg.norm(np.subtract(self._last[name].site or 0, view.site or 0))
            ),
        )
        self._last[name] = view
        return name, view
