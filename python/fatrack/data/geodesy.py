"""Latitude, longitude and altitude, to and from a plane that touches the Earth at an origin."""

from collections.abc import Sequence

import numpy as np

from fatrack._arrays import RealArray

_MOST_STEPS, _CLOSE = 30, 1e-6  # m


def verticals(geodetic: RealArray) -> RealArray:
    """Unit vectors. The product of two is the cosine of the angle between their places."""
    latitude, longitude = np.radians(geodetic[:, :2]).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def to_local(geodetic: RealArray, origin: Sequence[float]) -> RealArray:
    """East and north, and up if there is an altitude. Angles are in degrees, on WGS 84."""
    import pymap3d

    altitude = geodetic[:, 2] if geodetic.shape[1] > 2 else np.full(len(geodetic), origin[2])
    local = pymap3d.geodetic2enu(geodetic[:, 0], geodetic[:, 1], altitude, *origin)
    return np.column_stack(local)[:, : geodetic.shape[1]]


def to_geodetic(local: RealArray, origin: Sequence[float]) -> RealArray:
    """The inverse. In two dimensions, a target is at the origin's altitude."""
    import pymap3d

    if not len(local):
        return local
    up = local[:, 2] if local.shape[1] > 2 else np.zeros(len(local))
    vertical = verticals(np.array([origin]))[0]
    for _ in range(_MOST_STEPS):  # of Newton's method, down to where the surface has fallen away
        geodetic = np.column_stack(pymap3d.enu2geodetic(local[:, 0], local[:, 1], up, *origin))
        height, slope = geodetic[:, 2] - origin[2], verticals(geodetic) @ vertical
        is_open = (np.abs(height) > _CLOSE) & (slope > _CLOSE)  # or it is beyond the horizon
        if local.shape[1] > 2 or not is_open.any():
            break
        up[is_open] -= height[is_open] / slope[is_open]
    return geodetic[:, : local.shape[1]]
