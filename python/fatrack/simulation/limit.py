"""The best that any association could do."""

import numpy as np

from fatrack.data.config import Config
from fatrack.data.detections import Detections, InitialTracks
from fatrack.data.truth import Path
from fatrack.simulation.simulate import Simulation
from fatrack.tracking.offline import run


def true_association(simulation: Simulation) -> list[Path]:
    """A Kalman filter for each target, from birth to death, told which detections are its own."""
    scene = simulation.scene
    config = scene.config("nn-jpdaf", gate=1e30, threads=1)
    covariance = scene.initial_variance * np.eye(2 * scene.axes)
    paths = []
    for target, guess in zip(simulation.truth, simulation.first_guess, strict=True):
        if simulation.source is not None:
            paths.append(
                _by_sensors(
                    simulation, target, config, InitialTracks(target.time[0], [guess], covariance)
                )
            )
            continue
        rows = np.asarray(target.detection)
        seen = rows >= 0
        own = Detections(
            target.time[seen], simulation.detections.position[rows[seen]], scan_time=target.time
        )
        (found,) = run(own, config, InitialTracks(target.time[0], [guess], covariance))
        paths.append(Path(target.id, found.time, found.mean, found.covariance, np.r_[-1, rows[1:]]))
    return paths


def _by_sensors(simulation: Simulation, target: Path, config: Config, start: InitialTracks) -> Path:
    found, rows = simulation.detections, simulation.source == target.id
    names, every = np.asarray(found.sensor), simulation.scene.scans_every or {}
    own = Detections(
        found.time[rows],
        found.position[rows],
        columns=found.columns,
        sensor=names[rows].tolist(),
        scan_time=target.time,
        scan_sensor=[min(every, key=every.__getitem__)] * len(target.time),
    )
    (track,) = run(own, config, start)
    return Path(target.id, track.time, track.mean, track.covariance)
