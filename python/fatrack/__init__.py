"""Feature-aided multi-target tracking for coherent radar and sonar."""

import importlib
from typing import TYPE_CHECKING, Any

from fatrack import _version
from fatrack.errors import InputError, TrackingWarning
from fatrack.spectral.program import Solution, solve, solve_many
from fatrack.spectral.spectrum import Spectrum, estimate_spectrum
from fatrack.tracking.batch import track
from fatrack.tracking.config import Config
from fatrack.tracking.detections import Detections, InitialTracks
from fatrack.tracking.models import (
    Bearing,
    Cartesian,
    ConstantAcceleration,
    ConstantVelocity,
    LinearMotion,
    LinearSensor,
    Manoeuvring,
    Polar,
    Range,
)
from fatrack.tracking.track import Track
from fatrack.tracking.tracker import Tracker
from fatrack.tracking.tracks import Tracks

if TYPE_CHECKING:
    from fatrack import reference
    from fatrack.analysis.metrics import evaluate
    from fatrack.analysis.truth import Truth
    from fatrack.detection.detect import detect
    from fatrack.detection.profiles import Profiles
    from fatrack.io.detections import read_detections
    from fatrack.io.profiles import read_profiles
    from fatrack.io.series import read_series
    from fatrack.io.truth import read_truth
    from fatrack.radar.capture import read_capture
    from fatrack.radar.detector import FrameDetector
    from fatrack.radar.recording import read_recording
    from fatrack.radar.settings import Radar
    from fatrack.radar.writing import write_capture
    from fatrack.simulation.library import load_scene
    from fatrack.simulation.scene import Scene, Target
    from fatrack.simulation.simulate import simulate
    from fatrack.simulation.study import study
    from fatrack.tuning.estimate import estimate_config

__version__ = _version.VERSION

__all__ = [
    "Bearing",
    "Cartesian",
    "Config",
    "ConstantAcceleration",
    "ConstantVelocity",
    "Detections",
    "FrameDetector",
    "InitialTracks",
    "InputError",
    "LinearMotion",
    "LinearSensor",
    "Manoeuvring",
    "Polar",
    "Profiles",
    "Radar",
    "Range",
    "Scene",
    "Solution",
    "Spectrum",
    "Target",
    "Track",
    "Tracker",
    "TrackingWarning",
    "Tracks",
    "Truth",
    "detect",
    "estimate_config",
    "estimate_spectrum",
    "evaluate",
    "load_scene",
    "read_capture",
    "read_detections",
    "read_profiles",
    "read_recording",
    "read_series",
    "read_truth",
    "reference",
    "simulate",
    "solve",
    "solve_many",
    "study",
    "track",
    "write_capture",
]

# Loaded on first use, so that `import fatrack` needs NumPy alone.
_LAZY = {
    "evaluate": "analysis.metrics",
    "Truth": "analysis.truth",
    "detect": "detection.detect",
    "Profiles": "detection.profiles",
    "read_detections": "io.detections",
    "read_profiles": "io.profiles",
    "read_series": "io.series",
    "read_truth": "io.truth",
    "load_scene": "simulation.library",
    "Scene": "simulation.scene",
    "Target": "simulation.scene",
    "simulate": "simulation.simulate",
    "study": "simulation.study",
    "Radar": "radar.settings",
    "read_capture": "radar.capture",
    "read_recording": "radar.recording",
    "FrameDetector": "radar.detector",
    "write_capture": "radar.writing",
    "estimate_config": "tuning.estimate",
}


def __getattr__(name: str) -> Any:
    if name in ("reference", "stonesoup"):
        return importlib.import_module(f"fatrack.{name}")
    if name in _LAZY:
        return getattr(importlib.import_module(f"fatrack.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'fatrack' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
