"""A table's latitudes and longitudes, as positions in a plane."""

import numpy as np

from fatrack._arrays import BoolArray, RealArray
from fatrack.data.detections import checked_origin
from fatrack.data.geodesy import to_local, verticals
from fatrack.formats.tables.table import Table

_ROLES = ("latitude", "longitude", "altitude")
# The plane shortens distances by the cosine of the angle from its origin. This is 900 km.
_NEAR = 0.99


def _read(table: Table) -> RealArray:
    roles = _ROLES if table.has("altitude") else _ROLES[:2]
    geodetic = np.column_stack([table.reals(role) for role in roles])
    table.refuse_any("latitude", np.abs(geodetic[:, 0]) > 90, "it must be within ±90 degrees")
    table.refuse_any("longitude", np.abs(geodetic[:, 1]) > 360, "it must be within ±360 degrees")
    for role, values in zip(roles, geodetic.T, strict=True):
        table.refuse_any(
            role,
            np.isnan(values) & ~np.isnan(geodetic).all(axis=1),
            "a detection needs its whole position",
        )
    return geodetic


def _origin(geodetic: RealArray, time: RealArray, has_lock: BoolArray) -> tuple[float, ...]:
    """The first fix that is near most others."""
    if not has_lock.any():
        return (0.0, 0.0)
    up = verticals(geodetic)
    middle = np.median(up[has_lock], axis=0)
    nearness = np.nan_to_num(up @ middle, nan=-np.inf)
    is_near = nearness >= min(_NEAR * np.linalg.norm(middle), nearness[has_lock].max())
    return tuple(geodetic[is_near][np.argmin(time[is_near]), :2])


def local_positions(table: Table, time: RealArray) -> tuple[RealArray, tuple[float, ...]]:
    """NaN where there is none; and the origin."""
    geodetic = _read(table)
    is_whole = ~np.isnan(geodetic[:, 0])
    is_zero = ~geodetic[:, :2].any(axis=1)  # as a receiver writes until it has a lock
    has_lock = is_whole & ~is_zero
    origin = checked_origin(table.options.origin or _origin(geodetic, time, has_lock))
    nearness = verticals(geodetic) @ verticals(np.array([origin]))[0]
    if table.is_partial and table.options.origin is None and not has_lock.any():
        is_whole[:] = False  # a stream keeps the origin of its first position
    # Without an altitude, the far side of the Earth falls on the near side's places.
    is_lost = is_whole & (
        (is_zero & (nearness < _NEAR)) | (nearness <= 0) & (geodetic.shape[1] < 3)
    )
    place = f"the origin at {origin[0]:.6g}, {origin[1]:.6g}"
    if is_lost.any():
        table.warn(
            f"{is_lost.sum()} position(s) are left out: they are 0, 0, as from a receiver with no "
            f"lock, or across the Earth from {place}. If they are true, give an --origin near them"
        )
    is_kept = is_whole & ~is_lost
    if (far := np.count_nonzero(is_kept & (nearness < _NEAR))) and geodetic.shape[1] < 3:
        table.warn(
            f"{far} position(s) are over 900 km from {place}, where distances and speeds shrink "
            f"by up to {1 - nearness[is_kept].min():.0%}. Split the file, or give another --origin"
        )
    local = np.full_like(geodetic, np.nan)
    local[is_kept] = to_local(geodetic[is_kept], origin)
    return local, origin
