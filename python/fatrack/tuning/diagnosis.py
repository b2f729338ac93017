"""Why a result looks wrong, and what to set."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fatrack.data import attributes
from fatrack.data.config import METHODS, Config
from fatrack.data.detections import Detections
from fatrack.data.layout import Channel
from fatrack.data.tracks import Tracks
from fatrack.errors import TrackingWarning
from fatrack.timing.grouping import columns_for
from fatrack.tracking.offline import run
from fatrack.tuning.paths import paths_of
from fatrack.tuning.range_rate import rates_of
from fatrack.tuning.sample import (
    metres_per_unit,
    neighbour_distances,
    rows_of,
    sample,
    with_columns,
)
from fatrack.tuning.search import Search

_LEAST_ROWS = 50
_MANY_TRACKS = 8
_PROBES = 48
_CLUTTER_SHARE = 0.25  # well under a half, since a median of so few probes is rough
_HITS_JUDGED = 400
# Innovations this many times too large or too small, as a standard deviation.
_TOO_LARGE, _TOO_SMALL = 1.5, 10
_LEAVE_OUT = "or leave the noise and the accelerations out, to have them estimated"


def diagnose(detections: Detections, tracks: Tracks) -> list[str]:
    """The checks that run the tracker again do so on a bounded sample, and only on a symptom."""
    layout, config = tracks._origin.layout, tracks.config
    if len(detections) < _LEAST_ROWS or not layout.motion["order"]:
        return []
    findings = list(_empty_slots(detections))
    if config.extent and not tracks:
        findings.append(
            "no track has started. Clouds that never move are taken for scenery. To follow what "
            "stands still, give --extent 0"
        )
    if "sensor" in tracks._origin.estimated:  # the search has tried the other remedies
        return findings
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrackingWarning)
        for channel in layout.channels:
            if channel.locates and channel.model.has_rate:
                findings += _range_rate(_own_rows(detections, channel), config, channel)
        if (
            not findings
            and len(layout.channels) == 1
            and layout.channels[0].locates
            and not layout.channels[0].model.is_custom
        ):
            found = _own_rows(detections, layout.channels[0])
            if len(found) == len(detections):  # or the tracks would name other rows
                findings += _fit(found, tracks, layout.channels[0])
    if not findings and not tracks and not (config.clutter_density and config.clutter_density > 0):
        findings.append(
            "no track has started. If there are targets, position_std (the sensor's noise) or "
            "accel_std may be too "
            f"small for them: raise them, {_LEAVE_OUT}"
        )
    return findings


def _own_rows(detections: Detections, channel: Channel) -> Detections:
    if detections.sensor is None and len(detections.columns) == len(channel.columns):
        if detections.columns == channel.columns:
            return detections
        own = Detections(
            detections.time,
            detections.position,
            scan_time=detections.scan_time,
            columns=channel.columns,
        )
        for name in ("sensor_position", "sensor_heading", *attributes.NAMES):
            setattr(own, name, getattr(detections, name))
        return own
    rows = np.arange(len(detections))
    if channel.name and detections.sensor is not None:
        rows = np.flatnonzero(detections.sensor == channel.name)
    return rows_of(
        detections,
        rows,
        columns_for(detections, channel.model, rows, channel.places)
        if len(rows)
        else detections.columns[:1],
    )


def _empty_slots(detections: Detections) -> Iterator[str]:
    position = detections._scans.position
    if position.shape[1] > 1 and len(rows := np.flatnonzero(position[:, 0] == 0)) > 10:
        zeros = rows[position[rows, 1] == 0]
        if len(np.unique(detections.time[zeros])) > max(len(detections.scan_time) / 10, 10) and len(
            zeros
        ) < len(position):
            yield (
                f"{len(zeros)} rows are at exactly 0, 0. A sensor may fill its empty slots so, and "
                "they then make a track there. Remove those rows"
            )


def _range_rate(found: Detections, config: Config, channel: Channel) -> Iterator[str]:
    sensor: Any = channel.model
    name = channel.name
    if len(found) < _LEAST_ROWS:
        return
    stretches = [with_columns(own, own.columns[:-1]) for own in sample(found)]
    plain = replace(
        sensor,
        range_rate_std=None,
        range_rate_sign=1,
        max_range_rate=None,
        range_rate_compensated=False,
    )
    config = replace(config, sensor=plain, method="jpda", use_phase=False)
    if (rates := rates_of([(run(own, config), own) for own in stretches])) is None:
        return
    own = rates.assuming(compensated=sensor.range_rate_compensated)
    as_set, best = own.fit(sensor.range_rate_sign, sensor.max_range_rate), rates.best()
    if as_set.std < 3 * max(best.std, rates.doubt, sensor.range_rate_std or 0):
        return
    changes = [f"range_rate_sign = {best.sign}"] if best.sign != sensor.range_rate_sign else []
    if best.is_compensated != sensor.range_rate_compensated and rates.platform.any():
        changes.append(f"range_rate_compensated = {str(best.is_compensated).lower()}")
    if best.fold is not None:
        changes.append(f"max_range_rate to the sensor's own limit, about {best.fold:.3g}")
    elif sensor.max_range_rate is not None:
        changes.append("no max_range_rate")
    yield (
        f"the range rates{f' of sensor {name!r}' if name else ''} are {as_set.std:.3g} m/s from "
        f"how the "
        f"positions move. Set {' and '.join(changes)}"
    )


def _fit(found: Detections, tracks: Tracks, channel: Channel) -> Iterator[str]:
    config = tracks.config
    hits = np.array([track.hits for track in tracks])
    is_broken = (
        len(hits) >= _MANY_TRACKS
        and np.median(hits) < len(found.scan_time) / 10
        and hits.sum() < 0.7 * len(found)
    )
    if config.extent is None and (
        extent := _cloud_extent(found, config, channel, is_broken or not tracks)
    ):
        yield (
            f"each target seems to give many returns, spread by about {extent:.2g} m, and point "
            f"settings "
            f"make {len(tracks)} track(s) of them. Set extent={extent:.2g} (--extent)"
        )
        return
    if (
        config.extent is None
        and found.noise is None
        and found.sensor_position is None
        and (ratio := _innovations(found, tracks, channel))
    ):
        yield (
            f"the detections scatter {ratio:.2g} times as far about the tracks as the settings "
            f"allow for. "
            f"{'Raise' if ratio > 1 else 'Lower'} position_std (the sensor's noise) or accel_std, "
            f"{_LEAVE_OUT}"
        )
    elif is_broken and np.median(hits) < 20:
        yield (
            f"the {len(tracks)} tracks are short, with a median of {np.median(hits):.0f} "
            f"detections. If targets last longer, raise "
            f"accel_std or position_std, {_LEAVE_OUT}. If these are false echoes, raise "
            f"confirm_score"
        )


def _innovations(found: Detections, tracks: Tracks, channel: Channel) -> float | None:
    """Their size over the expected one, if that is far from 1."""
    paths = paths_of([(tracks, found)], _HITS_JUDGED)
    if paths is None or len(paths.time) < _LEAST_ROWS or channel.model.range_rate_sign < 0:
        return None
    size = len(channel.columns)
    usual = size * (1 - 2 / (9 * size)) ** 3  # the median of chi-squared, by Wilson and Hilferty
    ratio = (
        float(np.median(paths.score(replace(tracks.config, sensor=channel.model))[1]) / usual)
        ** 0.5
    )
    # Simulated detections may have no noise at all.
    return ratio if ratio > _TOO_LARGE or 1e-3 < ratio < 1 / _TOO_SMALL else None


def _cloud_extent(
    found: Detections, config: Config, channel: Channel, has_symptom: bool
) -> float | None:
    if len(found) < 3 * len(found.scan_time) or METHODS[config.method].association != "joint":
        return None
    if not has_symptom:
        # In a cloud, a scan's own points are as near as the next scan's, and both are within reach.
        within, later = neighbour_distances(found, _PROBES)
        if (
            not len(within)
            or not len(later)
            or np.median(within) > min(1.5 * np.median(later), 6 * channel.range_std)
            or _clutter_explains(float(np.median(within)), found, config.clutter_density)
        ):
            return None
    given = {"motion": config.motion, "sensor": channel.model, "scan_period": config.scan_period}
    return Search(sample(found), given, {}, lambda: None).best().guess.extent


def _clutter_explains(spacing: float, found: Detections, density: float | None) -> bool:
    """Whether the given clutter makes up much of the neighbours. Among scattered points, a ball
    whose radius is the median spacing holds ln 2 of them on average."""
    scales = metres_per_unit(found)
    if not density or not scales.all():  # the spacing ignores range rates; the density does not
        return False
    half = len(scales) / 2
    ball = math.pow(math.pi, half) / math.gamma(half + 1) * float(np.prod(spacing / scales))
    return density * ball > _CLUTTER_SHARE * math.log(2)
