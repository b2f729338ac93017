"""Noises under which several sensors see the same targets.

Alone, a sensor shows only how well it repeats itself. Beside another, it may see a different part
of each target, and too small a noise then gives each sensor a track of its own.
"""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from fatrack.data.config import Config
from fatrack.data.detections import Detections
from fatrack.data.sensors import Sensor, named
from fatrack.tuning.sample import middle
from fatrack.tuning.search import rounded, scored

# The noise that suits a ferry's radar beside its lidar is some ten times its own.
_FACTORS = (2, 4, 8)


def _noisier(sensor: Sensor, factor: float) -> Sensor:
    names = {own.name for own in fields(sensor)} & {"std", "range_std", "bearing_std"}
    scaled = {
        name: np.vectorize(rounded)(factor * np.array(getattr(sensor, name))) for name in names
    }
    return replace(sensor, **{name: value.tolist() for name, value in scaled.items()})


def in_agreement(detections: Detections, config: Config, tick: Callable[[], None]) -> Config:
    """Raises the noise of one sensor at a time, to where all together are likeliest."""
    found = middle(detections)

    def likelihood(own: Config) -> float:
        tick()
        return scored(found, own)[1]

    best = likelihood(config)
    for name, sensor in named(config.sensor).items():
        for factor in _FACTORS:
            sensors = {**named(config.sensor), name: _noisier(sensor, factor)}
            if (score := likelihood(other := replace(config, sensor=sensors))) > best:
                best, config = score, other
    return config
