"""What a sensor reports of true states."""

import numpy as np

from fatrack._arrays import BoolArray, RealArray
from fatrack.data.layout import Channel
from fatrack.data.sensors import in_space


def _wrapped(values: RealArray, limit: float) -> RealArray:
    return (values + limit) % (2 * limit) - limit


def measure(
    channel: Channel, state: RealArray, random: np.random.Generator
) -> tuple[RealArray, BoolArray]:
    """Its columns, with noise, and whether each state lies in its coverage."""
    axes, model, options = state.shape[1] // 2, channel.model, channel.options
    site, position = in_space(model.position), np.pad(state[:, :axes], [(0, 0), (0, 3 - axes)])
    east, north, up = offset = (position - site).T
    distance = np.linalg.norm(offset, axis=0)
    half_path, outward = model.line_of_sight(state[:, :axes], site)
    outward = outward * np.sign(half_path)[:, None]
    true = dict(zip("xyz", position.T, strict=True)) | {
        "range": model.legs * half_path if model.is_relative else position[:, 0],
        "bearing": _wrapped(
            model.bearing_sense * (np.arctan2(north, east) - options["heading"]), np.pi
        ),
        "elevation": np.arctan2(up, np.hypot(east, north)),
        "range_rate": model.legs * np.sum(outward * state[:, axes:], axis=1),
    }
    measured = np.column_stack([true[name] for name in channel.columns])
    measured += channel.deviations * random.normal(size=measured.shape)
    if options["max_range_rate"]:
        measured[:, -1] = _wrapped(measured[:, -1], options["max_range_rate"])
    measured[:, -1] *= channel.model.range_rate_sign
    is_near = distance <= (options["max_range"] or np.inf)
    return measured, is_near & (2 * np.abs(true["bearing"]) <= (options["field_of_view"] or np.inf))
