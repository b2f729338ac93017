"""A static echo or a receiver's offset, which moves the centre of a target's I/Q circle."""

import numpy as np

from fatrack._arrays import ComplexArray

_LEAST_SAMPLES = 16
_MOST_SAMPLES = 4096
# About the new centre, amplitudes must scatter this much less than about the origin.
_CLEARLY_ROUNDER = 0.7
# A cloud of noise fits a circle whose radius is about twice its scatter.
_LEAST_RADIUS = 3.5
_WORST_CENTRE_ERROR = 0.1  # in radii


def _scatter(radii: np.ndarray) -> float:
    return 1.48 * float(np.median(np.abs(radii - np.median(radii))))


def find_static_echo(samples: ComplexArray) -> complex:
    """The circle's centre, or 0 unless it clearly lies elsewhere."""
    points = samples[np.isfinite(samples)]
    points = points[:: len(points) // _MOST_SAMPLES + 1]
    if len(points) < _LEAST_SAMPLES:
        return 0j
    middle = complex(np.median(points.real), np.median(points.imag))
    scale = float(np.median(np.abs(points - middle)))
    if not scale > 1e-9 * abs(middle):
        return 0j
    points = (points - middle) / scale
    before = _scatter(np.abs(points + middle / scale))
    # Kåsa's fit, |z|² = 2 Re(z c*) + constant, starts a robust fit of the distances.
    near = points[np.abs(points) < 3]
    design = np.column_stack([2 * near.real, 2 * near.imag, np.ones(len(near))])
    centre = complex(*np.linalg.lstsq(design, np.abs(near) ** 2)[0][:2])
    for _ in range(6):
        radii = np.abs(points - centre) + 1e-12
        radius, scatter = float(np.median(radii)), _scatter(radii) + 1e-9
        outward = (points - centre) / radii
        slopes = np.column_stack([outward.real, outward.imag, np.ones(len(points))])
        weighted = slopes.T / (1 + ((radii - radius) / (2.5 * scatter)) ** 2)
        covariance = np.linalg.inv(weighted @ slopes + 1e-9 * np.eye(3))
        centre += complex(*(covariance @ weighted @ (radii - radius))[:2])
    error = scatter * np.sqrt(covariance[0, 0] + covariance[1, 1])
    is_clear = (
        scatter < _CLEARLY_ROUNDER * before - 1e-6
        and radius > _LEAST_RADIUS * scatter
        and error < min(_WORST_CENTRE_ERROR * radius, abs(middle / scale + centre) / 5)
    )
    return middle + scale * centre if is_clear else 0j
