"""A saved tracker of an earlier format version, in the columns of the next.

Scans, tracks, ids and states carry over as they are. Version 1 had no clutter map, and had learnt
nothing of the scene's targets, so those sections are left out and start afresh.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.config import METHODS, Config, hop
from fatrack.data.layout import Layout
from fatrack.data.scans import POSE_LENGTH
from fatrack.errors import InputError
from fatrack.timing.period import usual_gap
from fatrack.tracking.state import TrackerState

_Columns = dict[str, RealArray]

_RENAMED = {
    "known_tracks": "store.has_known_tracks",
    "first_scan": "store.first_scan",
    "final_scans": "store.first_open_scan",
    "next_id": "store.next_id",
    "next_row": "store.next_row",
    "scan_count": "scan.count",
    "scan_time": "scan.time",
    "detection_row": "scan.row",
    "detection_position": "scan.position",
    "detection_feature": "scan.feature",
    "clutter_scans": "background.looks",
    "clutter_count": "background.count",
    "clutter_feature_origin": "clutter_feature.origin",
    "clutter_feature_total": "clutter_feature.total",
    "clutter_feature_power": "clutter_feature.power",
    "clutter_feature_unit": "clutter_feature.unit",
    "clutter_feature_bins": "clutter_feature.bin",
}
_FREE, _TAKEN, _PINNED = range(3)
# A tentative track's score is a log likelihood ratio. At this one its existence is a half.
_EVEN_SCORE = np.log(40)


def header_from_version_1(
    old: dict[str, Any], arrays: dict[str, Any], state: TrackerState
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Version 1 had one sensor, whose stamps were always frames."""
    clock = vars(state.timetable.clocks[0]).copy()
    arrays = {name.replace("waiting_", "held0_"): values for name, values in arrays.items()}
    progress, rows = old["progress"], len(arrays.get("held0_position", ()))
    if progress is not None:
        progress, rows = dict(progress), int(arrays["engine_next_row"][0])
        period, clock["last"] = progress.pop("period"), progress.pop("time")
        clock["timing"] = "frames", period or usual_gap(old["stamps"]), period is not None, 1
        if progress["closed"]:  # jpda's windows now close more often
            step = hop(state.config)
            progress["closed"] += (progress["scans"] - progress["closed"]) // step * step
    elif state.initial is not None and arrays.get("held0_time", [np.inf])[0] > state.initial.time:
        clock["last"] = state.initial.time if old["time"] is not None else None
    new = {
        "axes": old["measured"],
        "sensors": [0],
        "clocks": [clock],
        "platforms": [{"pose": None, "last_scan": None}],
        "timetable": {"rows": rows, "pace": None, "released": None},
        "reorder": None,
        "progress": progress,
    }
    return old | new, arrays


def from_version_1(old: Mapping[str, RealArray], gap: float, layout: Layout) -> _Columns:
    sizes = _counts(old["scan_sizes"][::4], len(old.get("detection_row", ())))
    rows = int(sizes.sum())
    new = {name: old[former] for former, name in _RENAMED.items() if former in old}
    new |= {
        "store.window_start": old["first_scan"],
        "scan.size": sizes.astype(float),
        "scan.period": np.full(len(sizes), gap),
        "scan.pace": np.full(len(sizes), gap),
        "scan.sensor": np.zeros(len(sizes)),
        "scan.pose": np.zeros(POSE_LENGTH * len(sizes)),
        "scan.detail_count": np.zeros(len(sizes)),
        "scan.last_look": old["first_scan"][0] + np.arange(len(sizes)) - 1,
        "scan.seconds_unseen": np.diff(old["scan_time"], prepend=old["scan_time"][0] - gap),
        "scan.look": old["first_scan"] + len(sizes) - 1,
        "scan.look_time": old["scan_time"][-1:],
        "scan.is_silent": np.zeros(len(sizes)),
        "scan.background": np.repeat(old["scan_clutter_density"], sizes),
        "scan.hold": np.full(rows, float(_FREE)),
        "scan.link_scans_back": np.zeros(rows),
        "scan.link_detection": np.full(rows, -1.0),
        "scan.link_is_first": np.ones(rows),
    }
    starts = np.cumsum(sizes) - sizes
    tracks = []
    for track in _tracks(old, len(layout.state_names)):
        taken = np.flatnonzero(track["detection"] >= 0)
        scans = int(track["first"][0]) + taken
        places = starts[scans - int(old["first_scan"][0])] + track["detection"][taken].astype(int)
        # Two tentative tracks could follow the same detections.
        if track["id"][0] >= 0 or (new["scan.hold"][places] == _FREE).all():
            new["scan.hold"][places] = np.where(scans <= track["settled"], _PINNED, _TAKEN)
            tracks.append(track)
    new["track.count"] = np.array([len(tracks)], float)
    for name in tracks[0] if tracks else ():
        new[f"track.{name}"] = np.concatenate([track[name] for track in tracks])
    return new


def _counts(values: RealArray, total: int) -> np.ndarray:
    if not (values >= 0).all() or values.sum() != total:
        raise InputError("its sizes do not add up")
    return values.astype(np.int64)


def _tracks(old: Mapping[str, RealArray], size: int) -> Iterator[_Columns]:
    """The confirmed tracks, then the tentative ones that are likelier than not."""
    if "track_id" not in old:
        return
    steps = _counts(old["track_sizes"][1::3], len(old["step_detection"]))
    forecasts = _counts(old["track_sizes"][2::3], len(old.get("forecast_variance", ())))

    def split(name: str, lengths: np.ndarray) -> list[RealArray]:
        return np.split(old.get(name, np.empty(0)), np.cumsum(lengths)[:-1])

    ones = np.ones_like(steps)
    parts = {name: split(f"track_{name}", ones) for name in ("id", "first", "settled")}
    parts |= {
        name: split(f"step_{name}", steps)
        for name in ("detection", "probability", "trust", "feature_ratio", "belief")
    }
    parts |= {
        "guided_until": split("track_guided_until", ones),
        "has_ended": split("track_ended", ones),
        "augmented": split("track_augmented", 7 * ones),
        "state": split("step_state", size * (size + 1) * steps),
        "forecast_fitted": split("forecast_fitted", 2 * forecasts),
        "forecast_mean": split("forecast_mean", 2 * forecasts),
        "forecast_variance": split("forecast_variance", forecasts),
    }
    for index, score in enumerate(split("step_score", steps)):
        track = {name: values[index] for name, values in parts.items()}
        if track["id"][0] >= 0:
            # The score counts misses, from 0 down. Even at its worst the track stays in view.
            existence = np.maximum(1 / (1 + (np.minimum(score, 0) / 3) ** 4), 0.2)
        elif score[-1] > _EVEN_SCORE:
            existence = 1 / (1 + np.exp(_EVEN_SCORE - np.maximum(score, -100)))
            track["settled"] = track["first"] + len(score) - 1
        else:
            continue
        yield (
            track
            | _presence(track["detection"], existence)
            | {
                "size": np.array([len(score)], float),
                "reported_from": track["first"],
                "forecast_first": track["first"],
                "forecast_count": np.array([forecasts[index]], float),
                "is_new": np.zeros(1),
                "earlier_count": np.zeros(1),
                "withheld_count": np.zeros(1),
            }
        )


def _presence(detection: RealArray, existence: RealArray) -> _Columns:
    places = np.arange(len(detection), dtype=float)
    missed = places - np.maximum.accumulate(np.where(detection >= 0, places, 0))
    return {
        "absence": 1 - existence,
        "visible": np.ones_like(places),
        "hits": np.zeros_like(places),
        "misses": np.zeros_like(places),
        "coherent": np.full_like(places, 0.5),
        "pace": np.zeros_like(places),
        "turn": np.zeros(2 * len(places)),
        "cloud_scans": np.zeros_like(places),
        "scans_missed": missed,
        "looks_missed": missed,
    }


def from_version_2(old: Mapping[str, RealArray], config: Config) -> _Columns:
    """Each kind of evidence now has sections of its own, and each sensor its own forecasts."""
    feature, new = METHODS[config.method].feature, dict(old)

    def move(section: str, names: str, to: str, *, is_kept: bool) -> None:
        for name in names.split():
            values = new.pop(f"{section}.{name}", None)
            if is_kept and values is not None:
                new[f"{to}.{name.replace('pace', 'speed')}"] = values

    has_samples, has_echoes = feature != "none", feature == "lines"
    memory = "power variance weight real imag"
    move("clutter_feature", "origin total power unit bin", "lines", is_kept=has_samples)
    move("track", "belief", "track_lines", is_kept=has_samples)
    move("population", "samples coherent", "coherence", is_kept=has_echoes)
    move("track", "coherent turn pace", "track_coherence", is_kept=has_echoes)
    move("echo", memory, "track_memory_coherence", is_kept=True)
    move("candidate", "coherent", "candidate_coherence", is_kept="candidate.power" in old)
    move("candidate", memory, "candidate_memory_coherence", is_kept=True)
    count = len(old.get("candidate.floor", ()))
    if count:
        new["candidate.sensor"] = np.zeros(count)
    if "candidate_coherence.coherent" in new:
        new["candidate_coherence.turn"] = np.zeros(2 * count)
        new["candidate_coherence.speed"] = np.zeros(count)
    if "track.id" in old:
        new["track.forecast_others"] = np.zeros(len(old["track.id"]))
        # All that was final had been reported, or withheld.
        new["track.reported_from"] = np.maximum(
            old["track.reported_from"], old["store.first_open_scan"]
        )
    return new | _ticks(old)


def _ticks(old: Mapping[str, RealArray]) -> _Columns:
    """A lone sensor's are its scans' numbers. Several had no forecasts, so any start serves."""
    sensors, newest = old.get("scan.sensor", np.empty(0)), old["scan.look"].copy()
    ticks = old["store.first_scan"][0] + np.arange(len(sensors), dtype=float)
    for sensor in range(len(newest)) if len(newest) > 1 and len(sensors) else ():
        own = sensors == sensor
        periods = old["scan.seconds_unseen"][own] / old["scan.period"][own]
        ticks[own] = np.cumsum(np.maximum(np.rint(periods), 1))
        newest[sensor] = ticks[own].max(initial=0)
    return {"scan.tick": ticks, "scan.look_tick": newest}
