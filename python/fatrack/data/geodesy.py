"""Latitude, longitude and altitude, to and from a plane that touches the Earth at an origin."""

from collections.abc import Sequence

import numpy as np

from fatrack._arrays import RealArray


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
    for _ in range(1 if local.shape[1] > 2 else 4):  # the surface falls away from the plane
        geodetic = np.column_stack(pymap3d.enu2geodetic(local[:, 0], local[:, 1], up, *origin))
        up = up - (geodetic[:, 2] - origin[2])
    return geodetic[:, : local.shape[1]]
