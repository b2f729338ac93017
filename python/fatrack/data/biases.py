"""The sensors' offsets, as the tracker learnt them."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fatrack.data.config import Config


class Bias(NamedTuple):
    """One sensor's. An offset stays 0 until the data show it."""

    heading: float
    """Its true heading less the stated one, in radians, and in the sense of its bearings."""
    range: float
    """By how many metres its ranges are too long."""
    heading_std: float
    """NaN if the sensor has no such offset, or none is learnt."""
    range_std: float
    note: str
    """What was found, in words."""


def _in_words(name: str, value: float, std: float, is_observed: bool) -> str:
    scale, unit = (180 / math.pi, "°") if name == "heading" else (1, " m")
    if not is_observed:
        return (
            f"{name} off by {scale * value:+.3g}{unit}, but only relative to the other sensors"
            if value
            else f"{name} left at 0: the targets that it shares with others cannot show it"
        )
    if not value:
        return f"{name} as stated, to within {scale * std:.2g}{unit}"
    return f"{name} off by {scale * value:+.3g} ± {scale * std:.2g}{unit}"


def biases_of(
    config: Config, offsets: Iterable[tuple[int, str, float, float, bool]]
) -> dict[str, Bias]:
    """`offsets` are the core's: what each sensor adds to a measurement in the common frame."""
    if not isinstance(config.sensor, Mapping):
        return {}
    models = list(config.sensor.values())
    learnt: list[dict[str, tuple[float, float, bool]]] = [{} for _ in models]
    for sensor, name, value, std, is_observed in offsets:
        sign = -models[sensor].bearing_sense if name == "heading" else 1
        learnt[sensor][name] = (sign * value or 0.0, std, is_observed)
    if not config.learn_biases:
        reason = "learn_biases is off"
    elif len(models) == 1:
        reason = "there is no other sensor"
    elif not any(each.locates for each in models):
        reason = "no sensor gives a whole position to check it against"
    else:
        reason = "it measures in the common frame"
    biases = {}
    for name, own in zip(config.sensor, learnt, strict=True):
        heading, distance = (own.get(key, (0.0, math.nan)) for key in ("heading", "range"))
        note = "; ".join(_in_words(key, *each) for key, each in own.items())
        biases[name] = Bias(
            heading[0], distance[0], heading[1], distance[1], note or f"left at 0: {reason}"
        )
    return biases
