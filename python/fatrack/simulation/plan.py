"""What a study runs, and one block of that work."""

import hashlib
import json
import math
import tomllib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from fatrack._arrays import RealArray, check_choice, check_count, check_type
from fatrack._version import VERSION
from fatrack.analysis.metrics import MEASURES, Scores, evaluate
from fatrack.data.config import METHODS, Config
from fatrack.data.track import Track
from fatrack.errors import InputError, TrackingWarning
from fatrack.simulation.limit import true_association
from fatrack.simulation.scene import Scene
from fatrack.simulation.simulate import Simulation, simulate
from fatrack.tracking import offline as recording

LIMIT = "limit"
# Part of the stored format: a block's number tells which runs it holds.
BLOCK_RUNS = 20
_SCENE_FIELDS = {field.name for field in fields(Scene)} - {
    "targets",
    "recordings",
    "region",
    "clutter_patches",
    "sensors",
    "scans_every",
}
_CONFIG_FIELDS = {field.name for field in fields(Config)} - {"motion", "sensor", "method"}


class Block(NamedTuple):
    value: int
    """Which of the swept values."""
    first_run: int


class Outcome(NamedTuple):
    totals: RealArray
    """Runs by methods by `Scores.totals`."""
    over_time: RealArray
    """Methods by `Scores.over_time`, summed over the runs."""


def parse_value(text: str) -> Any:
    """A number or a truth value as TOML writes it; anything else is a word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text.strip()


@dataclass(frozen=True)
class Plan:
    """A method is a name, perhaps with settings: "fa-nn-jpdaf:overlap=1,solver=admm"."""

    scene: Scene
    methods: tuple[str, ...]
    parameter: str | None
    values: tuple[Any, ...]
    runs: int
    seed: int

    def __post_init__(self) -> None:
        check_count(self.runs, "runs", 1, 10**6)
        check_count(self.seed, "seed", 0, 2**63)
        if not self.methods or len(set(self.methods)) < len(self.methods):
            raise InputError(f"methods is {list(self.methods)}; give one or more, each once")
        if self.parameter is not None:
            check_choice(
                self.parameter, "the swept parameter", sorted(_SCENE_FIELDS | _CONFIG_FIELDS)
            )
        if not self.values or any(self.values.count(value) > 1 for value in self.values):
            raise InputError(
                f"the swept values are {list(self.values)}; give one or more, each once"
            )
        for index in range(len(self.values)):
            self.setting(index)

    def setting(self, index: int) -> tuple[Scene, list[Config | None]]:
        """The scene and each method's configuration at one swept value; None for the limit."""
        change = {} if self.parameter is None else {self.parameter: self.values[index]}
        on_scene = self.parameter in _SCENE_FIELDS
        scene = replace(self.scene, **change) if on_scene else self.scene
        configs: list[Config | None] = []
        for method in self.methods:
            check_type(method, "a method", str)
            name, _, rest = method.partition(":")
            check_choice(name, "method", [*METHODS, LIMIT])
            pairs = [pair.partition("=") for pair in rest.split(",") if pair]
            own = {key.strip(): parse_value(value) for key, _, value in pairs}
            for key in own:
                check_choice(
                    key, f"a setting of {name}", [] if name == LIMIT else sorted(_CONFIG_FIELDS)
                )
            settings = {"threads": 1} | ({} if on_scene else change) | own
            configs.append(None if name == LIMIT else scene.config(name, **settings))
        return scene, configs

    def blocks(self) -> list[Block]:
        starts = range(0, self.runs, BLOCK_RUNS)
        return [Block(index, start) for start in starts for index in range(len(self.values))]

    def runs_of(self, block: Block) -> range:
        return range(block.first_run, min(block.first_run + BLOCK_RUNS, self.runs))

    def describe(self) -> dict[str, Any]:
        """Everything that the numbers depend on, as JSON would hold it."""
        scene = vars(self.scene) | {
            "sensors": self.scene.sensors and self.scene.config().to_dict()["sensor"],
            "targets": [vars(target) for target in self.scene.targets],
            "recordings": [
                hashlib.sha256(np.asarray(one).tobytes()).hexdigest()
                for one in self.scene.recordings
            ],
        }
        description = vars(self) | {"scene": scene, "fatrack": VERSION}
        return dict(json.loads(json.dumps(description)))


def _papers_vibration(found: Track) -> float:
    estimates = sorted(w.vibration_hz for w in found.windows if math.isfinite(w.vibration_hz))
    return estimates[len(estimates) // 2] if estimates else math.nan


def score(simulation: Simulation, config: Config | None) -> Scores:
    """The paper's method gets the paper's vibration rule, and methods with no lines get none."""
    truth, position_std = simulation.truth, simulation.scene.position_std
    if config is None:
        return evaluate(true_association(simulation), truth, position_std, vibration_hz=[])
    tracks = recording.run(simulation.detections, config, simulation.initial)
    model = METHODS[config.method].feature
    vibration: Sequence[float] | None = None if model == "lines" else []
    if model == "batch":
        vibration = [_papers_vibration(found) for found in tracks]
    return evaluate(tracks, truth, position_std, vibration_hz=vibration)


def run_block(plan: Plan, block: Block) -> Outcome:
    """A run's random numbers depend on the seed and its own number alone."""
    scene, configs = plan.setting(block.value)
    runs = plan.runs_of(block)
    totals = np.zeros((len(runs), len(configs), len(MEASURES), 2))
    over_time = np.zeros((len(configs), scene.scans, 3))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrackingWarning)
        for row, run in enumerate(runs):
            simulation = simulate(scene, (plan.seed, run))
            for column, config in enumerate(configs):
                scores = score(simulation, config)
                totals[row, column] = scores.totals
                over_time[column, np.rint(scores.time / scene.scan_period).astype(int)] += (
                    scores.over_time
                )
    # Scans with neither a target nor a track count too.
    totals[:, :, list(MEASURES).index("gospa"), 1] = scene.scans
    return Outcome(totals, over_time)
