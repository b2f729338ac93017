"""The best that any association could do."""

import numpy as np

from fatrack.analysis.truth import Path
from fatrack.simulation.simulate import Simulation
from fatrack.tracking.detections import Detections, InitialTracks
from fatrack.tracking.recording import run


def true_association(simulation: Simulation) -> list[Path]:
    """A Kalman filter for each target, from birth to death, told which detections are its own."""
    scene = simulation.scene
    config = scene.config("nn-jpdaf", gate=1e30, threads=1)
    covariance = scene.initial_variance * np.eye(2 * scene.axes)
    paths = []
    for target, guess in zip(simulation.truth, simulation.first_guess, strict=True):
        rows = np.asarray(target.detection)
        seen = rows >= 0
        own = Detections(
            target.time[seen], simulation.detections.position[rows[seen]], scan_time=target.time
        )
        (found,) = run(own, config, InitialTracks(target.time[0], [guess], covariance))
        paths.append(Path(target.id, found.time, found.mean, found.covariance, np.r_[-1, rows[1:]]))
    return paths
