"""Draws one random run of a scene."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fatrack._arrays import MISSING, ComplexArray, IntArray, RealArray, check_count, check_type
from fatrack.data.detections import Detections, InitialTracks, concatenate
from fatrack.data.layout import make_layout
from fatrack.data.sensors import SensorModel, in_space
from fatrack.data.truth import Path, Truth
from fatrack.simulation.library import load_scene
from fatrack.simulation.scene import Scene, Target
from fatrack.simulation.sensing import measure

_AT_THE_ORIGIN = SensorModel()
_COLUMNS = ("x", "y", "z", "range", "bearing", "elevation", "range_rate")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    scene: Scene
    detections: Detections
    truth: Truth
    initial: InitialTracks | None
    """None unless the scene has `known_start`."""
    first_guess: RealArray
    """Each target's first state, with an error of the scene's `initial_variance`."""
    source: IntArray | None = None
    """With several sensors: each detection's target, or -1."""

    def __repr__(self) -> str:
        return f"Simulation({self.scene}, {len(self.detections)} detections)"


def complex_noise(random: np.random.Generator, size: int, std: float = 1.0) -> ComplexArray:
    return random.normal(scale=std / np.sqrt(2), size=2 * size).view(complex)


def _true_path(
    scene: Scene,
    index: int,
    target: Target,
    random: np.random.Generator,
    sensor: SensorModel = _AT_THE_ORIGIN,
) -> Path:
    life = scene.life(target)
    time = np.arange(life.start, life.stop, dtype=np.float64) * scene.scan_period
    position, velocity = target.path(time)
    distance, outward = sensor.line_of_sight(position, in_space(sensor.position))
    turn = 2 * np.pi * target.vibration_hz
    sway = target.vibration_amplitude * np.sin(turn * time)
    sway_rate = target.vibration_amplitude * turn * np.cos(turn * time)
    wavenumber = 4 * np.pi / scene.wavelength
    carrier = target.amplitude * np.exp(1j * (wavenumber * distance + 2 * np.pi * random.random()))
    vibration_hz = np.nan
    if scene.features == "vibration":
        feature = carrier * np.exp(1j * wavenumber * sway)
        vibration_hz = target.vibration_hz if turn * target.vibration_amplitude else np.nan
    elif scene.features == "noise":
        feature = complex_noise(random, len(time), target.amplitude)
    else:
        series = np.asarray(scene.recordings[index % len(scene.recordings)])
        cut = series[random.integers(len(series) - len(time) + 1) :][: len(time)]
        feature = carrier * cut / (np.sqrt(np.mean(np.abs(cut) ** 2)) or 1)
    state = np.hstack([position + outward * sway[:, None], velocity + outward * sway_rate[:, None]])
    return Path(index, time, state, feature=feature, vibration_hz=vibration_hz)


def simulate(scene: Scene | str = "paper", seed: int | Sequence[int] = 0) -> Simulation:
    """Detections and truth for a scene, a built-in scene's name or a scene file.

    Targets and clutter draw from separate streams, so a change to one leaves the other as it was.

        run = simulate("turns", seed=1)
        track(run.detections, run.scene.config(), run.initial)
    """
    scene = scene if isinstance(scene, Scene) else load_scene(scene)
    check_type(seed, "seed", int, np.integer, tuple, list)
    key = [
        check_count(part, "seed", 0, 2**63)
        for part in (seed if isinstance(seed, Sequence) else [seed])
    ]
    random, clutter = (np.random.default_rng([stream, *key]) for stream in (1, 2))
    scan_time = np.arange(scene.scans, dtype=np.float64) * scene.scan_period
    axes = scene.axes
    if scene.sensors is not None:
        return _by_sensors(scene, scan_time, random, clutter)
    time, position, feature = ([part] for part in _clutter(scene, scan_time, clutter))
    paths, seen = [], []
    for index, target in enumerate(scene.targets):
        path = _true_path(scene, index, target, random)
        size = len(path.time)
        detected = random.random(size) < scene.detection_probability
        measured = path.mean[:, :axes] + random.normal(scale=scene.position_std, size=(size, axes))
        sample = np.asarray(path.feature) + complex_noise(random, size, scene.feature_std)
        time.append(path.time[detected])
        position.append(measured[detected])
        feature.append(sample[detected])
        paths.append(path)
        seen.append(detected)

    times, positions = np.concatenate(time), np.concatenate(position)
    # By place within a scan, so that a row's number does not give its source away.
    order = np.lexsort((positions[:, 0], times))
    row_of = np.split(np.argsort(order), np.cumsum([len(part) for part in time]))[1:]
    for index, detected in enumerate(seen):
        rows = np.full(len(detected), -1)
        rows[detected] = row_of[index]
        paths[index] = replace(paths[index], detection=rows)
    detections = Detections(
        times[order],
        positions[order, 0] if axes == 1 else positions[order],
        np.concatenate(feature)[order],
        scan_time=scan_time,
    )
    return _with_start(scene, detections, paths, random)


def _with_start(
    scene: Scene, detections: Detections, paths: list[Path], random: np.random.Generator
) -> Simulation:
    first = np.array([path.mean[0] for path in paths]).reshape(-1, 2 * scene.axes)
    first += random.normal(scale=np.sqrt(scene.initial_variance), size=first.shape)
    covariance = scene.initial_variance * np.eye(2 * scene.axes)
    initial = InitialTracks(0, first, covariance) if scene.known_start else None
    return Simulation(scene, detections, Truth(paths, scene.axes), initial, first)


def _clutter(
    scene: Scene, scan_time: RealArray, random: np.random.Generator
) -> tuple[Any, Any, Any]:
    """Times, positions and features."""
    time = np.repeat(scan_time, random.poisson(scene.even_clutter_mean, len(scan_time)))
    low, high = np.array(scene.region).T
    position = random.uniform(low, high, (len(time), scene.axes))
    for *centre, std, mean in scene.clutter_patches or ():
        own = np.repeat(scan_time, random.poisson(mean, len(scan_time)))
        time, position = (
            np.r_[time, own],
            np.r_[position, random.normal(centre, std, (len(own), scene.axes))],
        )
    amplitude = random.uniform(scene.clutter_amplitude[0], scene.clutter_amplitude[1], len(time))
    return time, position, amplitude * np.exp(2j * np.pi * random.random(len(time)))


def _by_sensors(
    scene: Scene, scan_time: RealArray, random: np.random.Generator, clutter: np.random.Generator
) -> Simulation:
    """Each sensor has its own clutter, and its own I/Q of each target."""
    channels = make_layout(scene.motion, scene.config().sensor, scene.axes).channels
    columns = tuple(name for name in _COLUMNS if any(name in own.columns for own in channels))
    parts, sources = [], []
    for channel in channels:
        looks = scan_time[:: (scene.scans_every or {})[channel.name]]
        time, position, feature = _clutter(scene, looks, clutter)
        rows = [(time, np.hstack([position, 0 * position]), feature, np.full(len(time), -1))]
        chance = channel.options["detection_probability"] or scene.detection_probability
        for index, target in enumerate(scene.targets):
            path = _true_path(scene, index, target, random, channel.model)
            seen = np.isin(path.time, looks) & (random.random(len(path.time)) < chance)
            sample = np.asarray(path.feature) + complex_noise(random, len(seen), scene.feature_std)
            rows.append(
                (path.time[seen], path.mean[seen], sample[seen], np.full(seen.sum(), index))
            )
        time, state, feature, source = map(np.concatenate, zip(*rows, strict=True))
        feature = np.where(channel.columns == ("bearing",), MISSING, feature)
        measured, is_covered = measure(channel, state, random)
        order = np.lexsort((measured[:, 0], time))
        order = order[is_covered[order]]
        table = np.full((len(order), len(columns)), np.nan)
        table[:, [columns.index(name) for name in channel.columns]] = measured[order]
        empty = np.setdiff1d(looks, time[order])
        parts.append(
            Detections(
                time[order],
                table,
                feature[order],
                scan_time=empty,
                columns=columns,
                sensor=[channel.name] * len(order),
                scan_sensor=[channel.name] * len(empty),
            )
        )
        sources.append(source[order])
    paths = [
        replace(_true_path(scene, *pair, random), feature=None) for pair in enumerate(scene.targets)
    ]
    order = np.argsort(np.concatenate([part.time for part in parts]), kind="stable")
    return replace(
        _with_start(scene, concatenate(parts), paths, random), source=np.concatenate(sources)[order]
    )
