"""Pickles name the module of each class and function, so released modules stay importable."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _into(old: str, new: str, names: str) -> dict[str, str]:
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


# From a released module to those that now hold its names.
_MOVED = {
    **dict.fromkeys(("io", "radar", "detection"), ""),
    **_into("tracking", "data", "config detections layout scans track tracks windows"),
    **_into("io", "formats", "detections profiles series truth"),
    **_into("radar", "formats", "capture cubes"),
    **_into("radar", "signal", "antennas background detector measure transform"),
    "analysis.truth": "data.truth",
    "detection.detect": "signal.detect",
    "detection.profiles": "data.profiles",
    "radar.cfar": "signal.cfar",
    "radar.dca1000": "formats.ti.dca1000",
    "radar.recording": "signal.recording pipeline",
    "radar.settings": "data.radar",
    "radar.writing": "simulation.capture",
    "tracking.batch": "pipeline",
    "tracking.models": "data.motion data.sensors",
    "tracking.ruler": "spectral.ruler",
}


class _Forwarder(Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, own = name.partition(".")
        if package != "fatrack" or own not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=not _MOVED[own])

    def exec_module(self, module: ModuleType) -> None:
        def forward(name: str) -> Any:
            for home in _MOVED[module.__name__.partition(".")[2]].split():
                if name in (held := vars(importlib.import_module(f"fatrack.{home}"))):
                    return held[name]
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = forward


def install() -> None:
    sys.meta_path.append(_Forwarder())
