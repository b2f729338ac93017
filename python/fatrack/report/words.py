"""The report's text: what was found, what was assumed, what to check, and the settings."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

from fatrack._arrays import BoolArray
from fatrack.data.config import Config
from fatrack.data.sensors import given_fields, named
from fatrack.data.track import Track
from fatrack.data.tracks import Tracks

_MOST_NAMED = 4
_UNITS = {
    name: unit
    for unit, names in {
        "m": "std range_std position transmitter max_range extent wavelength wander",
        "s": "scan_period wander_time",
        "m/s": "range_rate_std max_range_rate max_speed",
        "m/s²": "accel_std",
        "m/s³": "jerk_std",
        "°": "bearing_std elevation_std heading field_of_view",
    }.items()
    for name in names.split()
}


def _count(number: int, word: str) -> str:
    return f"{number:,} {word}{'s' * (number != 1)}"


def _some(parts: Sequence[str]) -> str:
    more = len(parts) - _MOST_NAMED
    return "; ".join([*parts[:_MOST_NAMED], *[f"and {more:,} more"] * (more > 0)])


def _short(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_short, value))})"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return str(value)


def _with_unit(name: str, value: Any) -> str:
    if (unit := _UNITS.get(name)) == "°":
        return f"{_short(math.degrees(value))}°"
    return f"{_short(value)} {unit}" if unit else _short(value)


def _model(model: Any) -> str:
    # A sensor that measures no range calls its bearing's noise `std`.
    meaning = {own: name for name, own in getattr(model, "keywords", {}).items() if own == "std"}
    values = given_fields(model).items()
    parts = (f"{name} {_with_unit(meaning.get(name, name), value)}" for name, value in values)
    return f"{type(model).__name__}: {', '.join(parts)}"


def settings(tracks: Tracks) -> list[tuple[str, str, bool]]:
    """Names and values, and whether each came from the data. Defaults are left out."""
    config, estimated = tracks.config, tracks._origin.estimated
    motion = _model(config.motion)
    if not tracks._origin.layout.has_lengths:
        motion = motion.replace(" m/s", " rad/s")
    rows = [("motion", motion, "motion" in estimated)]
    rows += [
        (f"sensor {name}".strip(), _model(model), "sensor" in estimated)
        for name, model in named(config.sensor).items()
    ]
    usual = {each.name: each.default for each in fields(Config)} | {"max_misses": None}
    rows += [
        (name, _with_unit(name, value), name in estimated)
        for name, value in config.to_dict().items()
        if name not in ("motion", "sensor") and value != usual.get(name)
    ]
    return rows + [(f"offsets of {name}", own.note, True) for name, own in tracks.biases.items()]


def found(tracks: Tracks, roles: Mapping[int, str], detections: int, seconds: float) -> list[str]:
    kinds = Counter(roles.values())
    targets = [track for track in tracks if track.id not in roles]
    others = (("ghost", "multipath ghost"), ("still", "still object"))
    parts = [_count(len(targets), "target")]
    parts += [_count(kinds[kind], word) for kind, word in others if kinds[kind]]
    source = f" from {_count(detections, 'detection')}" * (detections > 0)
    split = f", taken as {', '.join(parts)}" * bool(roles)
    span = f" in {_short(seconds)} s" * bool(tracks or detections)
    lines = [f"{_count(len(tracks), 'track')}{source}{span}{split}."]
    if rates := [
        f"track {track.id} at {hertz:.3g} Hz" + f" ({60 * hertz:.1f} a minute)" * (hertz < 4)
        for track in targets
        if math.isfinite(hertz := track.vibration_hz)
    ]:
        lines.append(f"Vibration: {_some(rates)}.")
    return lines


def assumed(tracks: Tracks) -> list[str]:
    origin, config = tracks._origin, tracks.config
    lines = [f"{text[0].upper()}{text[1:]}." for text in origin.read_as]
    if tracks.timing and not origin.is_smoothed:  # whose scans are blocks of the file's
        lines.append(f"Time stamps: {tracks.timing}.")
    lines.append(
        f"A target is a cloud of returns, about {_short(config.extent)} m from its centre."
        if config.extent
        else "A target gives at most one detection a scan."
    )
    if origin.range_time is not None and not tracks:  # then it had nothing to estimate from
        return lines
    noise, motion = (
        "estimated" if n in origin.estimated else "given" for n in ("sensor", "motion")
    )
    if noise == motion:
        return [*lines, f"The noise and the motion were {noise}."]
    return [*lines, f"The noise was {noise}, and the motion {motion}."]


def _aliasing(tracks: Iterable[Track]) -> Iterator[str]:
    if rates := [own.spectrum.sample_rate for own in tracks if math.isfinite(own.doppler_hz)]:
        yield f"The table folds frequencies beyond ±{max(rates) / 2:.4g} Hz into that range."


def to_check(tracks: Tracks, ghosts: Mapping[int, int], is_free: BoolArray) -> list[str]:
    """Beside the warnings. `is_free` marks the detections that no track took, of those drawn."""
    lines = []
    if tracks._origin.range_time is not None:
        lines.append(
            "Each track should lie on a dark trace. A trace with no track is a missed target, "
            "multipath, or the sensor's leakage near 0 m."
        )
    elif len(is_free):
        lines.append(
            f"Of the detections drawn, {is_free.mean():.0%} belong to no track. A grey trail with "
            "no track on it is a missed target, and a track on no trail is false."
        )
    if pairs := [f"track {ghost} follows {source}" for ghost, source in sorted(ghosts.items())]:
        lines.append(f"These look like multipath, but could be real targets: {_some(pairs)}.")
    return [*lines, *_aliasing(tracks)]
