"""Feature-aided multi-target tracking for coherent radar and sonar."""

import importlib
from typing import TYPE_CHECKING, Any

from fatrack import _moved, _version
from fatrack.data.config import Config
from fatrack.data.detections import Detections, InitialTracks
from fatrack.data.motion import ConstantAcceleration, ConstantVelocity, LinearMotion, Manoeuvring
from fatrack.data.sensors import Bearing, Bistatic, Cartesian, LinearSensor, Polar, Range
from fatrack.data.track import Track
from fatrack.data.tracks import Tracks
from fatrack.errors import InputError, TrackingWarning
from fatrack.pipeline import read_recording, track
from fatrack.spectral.program import Solution, solve, solve_many
from fatrack.spectral.spectrum import Spectrum, estimate_spectrum
from fatrack.tracking.tracker import Tracker

if TYPE_CHECKING:
    from fatrack import reference
    from fatrack.analysis.metrics import evaluate
    from fatrack.data.profiles import Profiles
    from fatrack.data.radar import Radar
    from fatrack.data.truth import Truth
    from fatrack.formats.capture import read_capture
    from fatrack.formats.detections import read_detections
    from fatrack.formats.profiles import read_profiles
    from fatrack.formats.series import read_series
    from fatrack.formats.truth import read_truth
    from fatrack.signal.detect import detect
    from fatrack.signal.detector import FrameDetector
    from fatrack.simulation.capture import write_capture
    from fatrack.simulation.library import load_scene
    from fatrack.simulation.scene import Scene, Target
    from fatrack.simulation.simulate import simulate
    from fatrack.simulation.study import study
    from fatrack.tuning.estimate import estimate_config

__version__ = _version.VERSION
_moved.install()

__all__ = [
    "Bearing",
    "Bistatic",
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
    "Truth": "data.truth",
    "detect": "signal.detect",
    "Profiles": "data.profiles",
    "read_detections": "formats.detections",
    "read_profiles": "formats.profiles",
    "read_series": "formats.series",
    "read_truth": "formats.truth",
    "load_scene": "simulation.library",
    "Scene": "simulation.scene",
    "Target": "simulation.scene",
    "simulate": "simulation.simulate",
    "study": "simulation.study",
    "Radar": "data.radar",
    "read_capture": "formats.capture",
    "FrameDetector": "signal.detector",
    "write_capture": "simulation.capture",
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
