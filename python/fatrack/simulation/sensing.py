"""What a sensor reports of true states."""

import numpy as np

from fatrack._arrays import BoolArray, RealArray
from fatrack.data.layout import Channel


def _wrapped(values: RealArray, limit: float) -> RealArray:
    return (values + limit) % (2 * limit) - limit


def measure(
    channel: Channel, state: RealArray, random: np.random.Generator
) -> tuple[RealArray, BoolArray]:
    """Its columns, with noise, and whether each state lies in its coverage."""
    axes, options = state.shape[1] // 2, channel.options
    position, velocity = (np.pad(part, [(0, 0), (0, 3 - axes)]) for part in np.hsplit(state, 2))
    east, north, up = offset = (position - options["position"]).T
    distance = np.linalg.norm(offset, axis=0)
    true = dict(zip("xyz", position.T, strict=True)) | {
        "range": distance if channel.model.is_relative else position[:, 0],
        "bearing": _wrapped(np.arctan2(north, east) - options["heading"], np.pi),
        "elevation": np.arctan2(up, np.hypot(east, north)),
        "range_rate": np.sum(offset.T * velocity, axis=1) / np.maximum(distance, 1e-300),
    }
    measured = np.column_stack([true[name] for name in channel.columns])
    measured += channel.deviations * random.normal(size=measured.shape)
    if options["max_range_rate"]:
        measured[:, -1] = _wrapped(measured[:, -1], options["max_range_rate"])
    measured[:, -1] *= channel.model.range_rate_sign
    is_near = distance <= (options["max_range"] or np.inf)
    return measured, is_near & (2 * np.abs(true["bearing"]) <= (options["field_of_view"] or np.inf))
