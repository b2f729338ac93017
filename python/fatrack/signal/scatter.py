"""How far real targets' detections scatter, beyond what the receiver's noise explains.

A body is many reflectors, and the peak wanders among them however strong the echo is.
"""

import numpy as np
from scipy.spatial import KDTree

from fatrack._arrays import RealArray
from fatrack.data.detections import Detections

# In resolution cells: further than a peak wanders, and nearer than most false alarms lie.
_REACH = 8.0
_LEAST_TRIPLES = 20
_MOST_ROWS = 50_000
# The scatter has long tails, so it is taken where a tenth of it lies beyond, 1.645 σ if Gaussian.
_QUANTILE, _SIGMAS = 0.9, 1.645


def scatter(detections: Detections, resolution: RealArray) -> RealArray:
    """A standard deviation for each column, from the second differences of nearest neighbours."""
    rows = slice(_MOST_ROWS)
    if detections.noise is None or len(detections) < _LEAST_TRIPLES:
        return np.zeros_like(resolution)
    place, noise = detections.position[rows] / resolution, detections.noise[rows] / resolution
    frame = np.searchsorted(detections.scan_time, detections.time[rows])
    # A beam is wide, so that its neighbour is another target.
    is_angle = np.isin(detections.columns, ("bearing", "elevation"))
    points = np.column_stack([2 * _REACH * frame, place * np.where(is_angle, _REACH, 1)])
    tree, step = KDTree(points), 2 * _REACH * np.eye(points.shape[1])[0]
    before, after = (
        np.append(tree.query(points + way * step, distance_upper_bound=_REACH)[1], -1)
        for way in (-1, 1)
    )
    own = np.arange(len(points))
    own = own[(after[before[own]] == own) & (before[after[own]] == own)]
    if len(own) < _LEAST_TRIPLES:
        return np.zeros_like(resolution)
    before, after = before[own], after[own]
    bend = (place[before] - 2 * place[own] + place[after]) ** 2 / 6
    expected = (noise[before] ** 2 + 4 * noise[own] ** 2 + noise[after] ** 2) / 6
    excess = np.quantile(bend / _SIGMAS**2 - expected, _QUANTILE, axis=0)
    return np.asarray(np.sqrt(np.maximum(excess, 0)) * resolution)
