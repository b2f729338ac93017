"""How good a set of tracks is. docs/paper.md defines each measure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fatrack._arrays import IntArray, RealArray, check_positive, check_type
from fatrack.analysis.matching import Matching, Placed, match
from fatrack.data.track import Track
from fatrack.data.truth import Path, Truth
from fatrack.errors import InputError

# In position standard deviations.
_LOST_ERROR = 10
_HELD_ERROR = 2
_CUTOFF = 4
_LOST_NEES = 20
_LEAST_COVER = 0.9
_CLOSE_HZ = 0.01


class Measure(NamedTuple):
    label: str
    is_root: bool = False
    is_share: bool = False


# A study's blocks store these by their place, so new ones go last.
MEASURES = {
    "continuity": Measure("continuity", is_share=True),
    "held": Measure("tracks held", is_share=True),
    "rmse": Measure("RMSE of kept tracks", is_root=True),
    "rmse_all": Measure("RMSE of all tracks", is_root=True),
    "nees": Measure("NEES of kept tracks"),
    "right_associations": Measure("right associations", is_share=True),
    "feature_rmse": Measure("feature RMSE", is_root=True),
    "vibration_rmse": Measure("vibration RMSE (Hz)", is_root=True),
    "vibration_found": Measure("vibration within 0.01 Hz", is_share=True),
    "identity_switches": Measure("identity switches"),
    "gospa": Measure("GOSPA"),
    "idf1": Measure("IDF1", is_share=True),
    "false_tracks": Measure("false tracks"),
}
_ROW = {name: row for row, name in enumerate(MEASURES)}


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """Each measure is an attribute: `scores.held`. It is NaN where the input cannot tell."""

    totals: RealArray
    """For each measure a sum and a count, so that runs can be pooled."""
    time: RealArray
    over_time: RealArray
    """At each scan: the targets, those not yet lost, and the sum of their squared errors."""

    def __getattr__(self, name: str) -> float:
        if name not in _ROW:
            raise AttributeError(name)
        total, count = self.totals[_ROW[name]]
        mean = float(total / count) if count else math.nan
        return math.sqrt(mean) if MEASURES[name].is_root else mean

    def to_dict(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in MEASURES}

    def __repr__(self) -> str:
        shown = ("continuity", "held", "rmse", "gospa")
        return f"Scores({', '.join(f'{name}={getattr(self, name):.3g}' for name in shown)}, ...)"

    def _add(self, name: str, total: float, count: float) -> None:
        self.totals[_ROW[name]] += total, count


def evaluate(
    tracks: Sequence[Track | Path],
    truth: Truth,
    position_std: float,
    *,
    cutoff: float | None = None,
    vibration_hz: Sequence[float] | None = None,
) -> Scores:
    """Score tracks against the truth. Either may have gaps.

    Tracks that were given as `InitialTracks`, one for each target, are scored against the targets
    in order. Otherwise each target is scored by the track that followed it longest. `cutoff` is
    GOSPA's, 4 `position_std` by default. `vibration_hz` replaces the tracks' own estimates,
    and an empty list leaves vibration unscored.

        evaluate(tracks, read_truth("truth.csv"), position_std=5.0).gospa  # m
    """
    check_type(truth, "truth", Truth)
    position_std = check_positive(position_std, "position_std")
    cutoff = _CUTOFF * position_std if cutoff is None else check_positive(cutoff, "cutoff")
    axes = truth.axes
    tracks = [_once_a_time(track) for track in tracks]
    times, true_scans, track_scans = _common_scans(tracks, truth)
    for track in tracks:
        if track.mean.shape[1] < axes or (
            isinstance(track, Track) and track.position.shape[1] != axes
        ):
            raise InputError(f"track {track.id} does not have the truth's {axes} dimension(s)")
    matching = match(
        [Placed(scans, path.mean[:, :axes]) for scans, path in zip(true_scans, truth, strict=True)],
        [Placed(scans, t.mean[:, :axes]) for scans, t in zip(track_scans, tracks, strict=True)],
        len(times), axes, cutoff,
    )  # fmt: skip
    scores = Scores(np.zeros((len(MEASURES), 2)), times, np.zeros((len(times), 3)))
    scores._add("gospa", matching.gospa.sum(), len(times))
    scores._add("identity_switches", matching.switches, 1)
    scores._add("idf1", 2 * matching.identified, sum(map(len, (*true_scans, *track_scans))))
    on_target = np.zeros(len(tracks))
    for (_, place), count in matching.together.items():
        on_target[place] += count
    scores._add("false_tracks", int(np.sum(2 * on_target < list(map(len, track_scans)))), 1)
    for target, scans, index in zip(
        truth, true_scans, _partners(tracks, true_scans, track_scans, matching), strict=True
    ):
        scores.over_time[scans, 0] += 1
        kept = held = False
        if index is not None:
            kept, held = _score_pair(
                scores, tracks[index], track_scans[index], target, scans, axes, position_std
            )
            if (
                kept
                and math.isfinite(target.vibration_hz)
                and (vibration_hz is None or len(vibration_hz))
            ):
                found = tracks[index].vibration_hz if vibration_hz is None else vibration_hz[index]
                error = abs(found - target.vibration_hz)
                scores._add("vibration_found", error <= _CLOSE_HZ, 1)
                if math.isfinite(error):
                    scores._add("vibration_rmse", error**2, 1)
        scores._add("continuity", kept, 1)
        scores._add("held", held, 1)
    return scores


def _once_a_time(track: Track | Path) -> Track | Path:
    """Sensors that scan at once each leave a state. The last knows most."""
    is_last = np.diff(track.time, append=np.inf) > 0
    if is_last.all():
        return track
    covariance = None if track.covariance is None else track.covariance[is_last]
    detection = None if track.detection is None else track.detection[np.r_[True, is_last[:-1]]]
    return Path(
        track.id,
        track.time[is_last],
        track.mean[is_last],
        covariance,
        detection,
        None,
        track.vibration_hz,
    )


def _common_scans(
    tracks: Sequence[Track | Path], truth: Truth
) -> tuple[RealArray, list[IntArray], list[IntArray]]:
    """Times that differ by under a hundredth of a scan are one scan."""
    stamps = np.unique(np.concatenate([np.empty(0), *(path.time for path in (*truth, *tracks))]))
    longest = max((*truth, *tracks), key=lambda path: len(path.time), default=None)
    period = (
        np.median(np.diff(longest.time)) if longest is not None and len(longest.time) > 1 else 0
    )
    times = stamps[np.diff(stamps, prepend=-np.inf) > period / 100]

    def scans(paths: Sequence[Track | Path]) -> list[IntArray]:
        return [np.searchsorted(times, path.time, side="right") - 1 for path in paths]

    return times, scans(truth.paths), scans(tracks)


def _partners(
    tracks: Sequence[Track | Path],
    true_scans: list[IntArray],
    track_scans: list[IntArray],
    matching: Matching,
) -> list[int | None]:
    # Only a track that was given starts without a detection.
    if len(tracks) == len(true_scans) and all(
        track.detection is not None and track.detection[0] < 0 and own[0] == true[0]
        for track, own, true in zip(tracks, track_scans, true_scans, strict=True)
    ):
        return list(range(len(tracks)))
    partners: list[int | None] = [None] * len(true_scans)
    taken = set()
    for (target, track), _ in matching.together.most_common():
        if partners[target] is None and track not in taken:
            partners[target] = track
            taken.add(track)
    return partners


def _score_pair(
    scores: Scores, track: Track | Path, track_scans: IntArray, target: Path, true_scans: IntArray,
    axes: int, position_std: float,
) -> tuple[bool, bool]:  # fmt: skip
    """Adds the pair's errors to the scores. Returns whether the target was kept, and held."""
    scans, own, true = np.intersect1d(track_scans, true_scans, return_indices=True)
    size = min(track.mean.shape[1], target.mean.shape[1])
    error = track.mean[own, :size] - target.mean[true, :size]
    squared = np.sum(error[:, :axes] ** 2, axis=1)
    nees = np.zeros(len(scans))
    if track.covariance is not None:
        try:
            weighted = np.linalg.solve(track.covariance[own, :size, :size], error[..., None])
        except np.linalg.LinAlgError:
            raise InputError(f"track {track.id} has a singular covariance") from None
        nees = np.sum(error * weighted[..., 0], axis=1)
    lost = np.logical_or.accumulate(
        (squared > (_LOST_ERROR * position_std) ** 2) | (nees > _LOST_NEES)
    )
    scores.over_time[scans, 1] += ~lost
    scores.over_time[scans, 2] += squared * ~lost
    scores._add("rmse_all", squared.sum(), len(scans))
    if track.detection is not None and target.detection is not None:
        right = track.detection[own] == target.detection[true]
        given = int(len(own) > 0 and own[0] == 0 and track.detection[0] < 0)
        scores._add("right_associations", right[given:].sum(), len(right[given:]))
    covered = true_scans[(true_scans >= track_scans[0]) & (true_scans <= track_scans[-1])]
    if not len(scans) or len(covered) < _LEAST_COVER * len(true_scans):
        return False, False
    if not lost[-1]:
        scores._add("rmse", squared.sum(), len(scans))
        if track.covariance is not None:
            scores._add("nees", nees.sum(), len(scans))
        if track.feature is not None and target.feature is not None:
            apart = np.abs(track.feature[own] - target.feature[true]) ** 2
            scores._add("feature_rmse", np.nansum(apart), np.isfinite(apart).sum())
    return not lost[-1], bool(squared.max() <= (_HELD_ERROR * position_std) ** 2)
