"""What a sensor's time stamps stand for, judged from its first detections."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fatrack._arrays import IntArray, RealArray
from fatrack.data.layout import Channel
from fatrack.data.scans import SITE, Scans
from fatrack.timing.period import estimate_period, usual_gap

# Within a burst, stamps are this many times closer together than across two.
_BURST = 8
_SAME_PLACE = 5  # in standard deviations of the noise
_MOST_ROWS = 2048
_LEAST_REVISITS = 8
_LONG_WAIT = 256  # stamps
KINDS = ("frames", "bursts", "rows", "rotating", "own")


class Timing(NamedTuple):
    kind: str
    """A stamp is a frame's ("frames"), a frame's arrival in a burst ("bursts"), or a detection's
    own: within a frame ("rows"), within a turn ("rotating"), or on its target's clock ("own")."""
    period: float
    is_regular: bool = True
    share: float = 1.0
    """How many of the periods hold a detection of any one target."""

    def __str__(self) -> str:
        period = f"{self.period:.3g} s"
        return {
            "frames": f"frames, {period} apart"
            if self.is_regular
            else f"irregular frames, about {period} apart",
            "bursts": f"frames stamped in bursts, spread out to {period} apart",
            "rows": f"a stamp for each row, {period} a frame",
            "rotating": f"rotating, {period} a turn",
            "own": f"each target on its own clock, {period} or more apart",
        }[self.kind]


def as_frames(stamps: RealArray) -> Timing:
    period = estimate_period(stamps.tolist())
    return Timing("frames", period or usual_gap(stamps.tolist()), period is not None)


def judge(scans: Scans, channel: Channel, *, has_clouds: bool) -> Timing | None:
    """None if it takes more stamps to tell."""
    scans = scans.compact()
    frames = as_frames(scans.time)
    gaps, counts = np.diff(scans.time), scans.counts
    if len(gaps) < 4 or not counts.any():
        return frames
    is_long = _long_gaps(gaps)
    # Stamps that hold several rows, or none, were made for frames.
    rows_a_stamp = len(scans.position) / len(counts)
    if rows_a_stamp >= 2 or not counts.all():
        turn = _turn(scans, channel) if counts.all() else None
        return turn or _in_bursts(scans.time, is_long, frames) or frames

    # Within its frame, a cloud comes again and again at one place.
    is_grouped = is_long.sum() >= 3 and 2 * is_long.mean() <= 1.1
    if has_clouds and is_grouped:
        return _turn(scans, channel) or _in_rows(scans.time, is_long)

    points = scans.position[:_MOST_ROWS, : channel.places] / channel.deviations[: channel.places]
    if len(points) > 2 and _is_one_target(points):
        return _in_bursts(scans.time, is_long, frames) or frames
    if turn := _turn(scans, channel):
        return turn
    stamp = np.repeat(np.arange(len(counts)), counts)[:_MOST_ROWS]
    first, again = _revisits(points, stamp)
    if len(first) < _LEAST_REVISITS:
        return (
            frames if frames.is_regular and len(gaps) > _LONG_WAIT and not is_long.any() else None
        )
    stamps_apart = np.median(stamp[again] - stamp[first])
    if is_grouped:
        burst = np.r_[0, np.cumsum(is_long)]
        if np.mean(burst[stamp[again]] > burst[stamp[first]]) > 0.5:
            return _in_rows(scans.time, is_long)
        return _in_bursts(scans.time, is_long, frames) or frames
    if stamps_apart < (5 if frames.is_regular else 2):
        return frames
    waits = scans.time[stamp[again]] - scans.time[stamp[first]]
    if np.ptp(scans.time[stamp]) < 6 * np.median(waits) or len(first) < 4 * stamps_apart:
        return None
    # A period should seldom hold two reports of one target.
    period = float(np.quantile(waits, 0.1))
    return Timing("own", period, share=float(np.mean(np.minimum(period / waits, 1))))


def _long_gaps(gaps: RealArray) -> np.ndarray:
    """Those beyond a clear divide in their lengths, if there is one."""
    ordered = np.sort(gaps)
    ratios = ordered[1:] / ordered[:-1]
    ratios[: len(gaps) // 8] = 1  # two stamps may be close by chance
    divide = int(np.argmax(ratios))
    return gaps > (ordered[divide] if ratios[divide] >= _BURST else math.inf)


def _in_rows(stamps: RealArray, is_long: np.ndarray) -> Timing:
    return Timing("rows", as_frames(stamps[1:][is_long]).period)


def _in_bursts(stamps: RealArray, is_long: np.ndarray, frames: Timing) -> Timing | None:
    """A pause is long too, but neither comes again like clockwork, nor goes on at that rate."""
    ends = np.flatnonzero(is_long)
    if len(ends) < 3:
        return None
    gaps = np.diff(stamps[np.r_[ends, ends[-1] + 1]])
    periods = gaps[:-1] / np.diff(ends)
    period = float((stamps[ends[-1]] - stamps[ends[0]]) / (ends[-1] - ends[0]))
    is_steady = np.mean(np.abs(periods / period - 1) < 0.5) > 0.6
    is_crowded = np.median(np.diff(stamps)[~is_long]) < period / _BURST
    return Timing("bursts", period) if is_steady and is_crowded else None


def _is_one_target(points: RealArray) -> bool:
    """Whether each detection lies on the path of the two before it."""
    step, bend = (np.median(np.linalg.norm(np.diff(points, n, axis=0), axis=1)) for n in (1, 2))
    return bool(step < _SAME_PLACE or bend < max(2 * _SAME_PLACE, step / 20))


def _thinned(scans: Scans) -> Scans:
    """Some `_MOST_ROWS` of the positions, from every stamp."""
    stride = len(scans.position) // _MOST_ROWS
    if stride < 2:
        return scans
    parts = [scans.position[begin:end:stride] for begin, end in pairwise(scans.starts.tolist())]
    return scans._replace(starts=np.cumsum([0, *map(len, parts)]), position=np.concatenate(parts))


def _turn(scans: Scans, channel: Channel) -> Timing | None:
    """Whether the detections' bearing goes round in step with their time."""
    if "bearing" not in channel.columns and channel.columns[:2] != ("x", "y"):
        return None
    scans = _thinned(scans)
    position, time = scans.position, np.repeat(scans.time, scans.counts)
    if "bearing" in channel.columns:
        bearing = position[:, channel.columns.index("bearing")]
    else:
        site = (
            channel.options["position"]
            if scans.pose is None
            else np.repeat(scans.pose[:, SITE], scans.counts, axis=0)
        )
        bearing = np.arctan2(position[:, 1] - site[:, 1], position[:, 0] - site[:, 0])
    time = time - time[0]
    mean = np.angle(np.add.reduceat(np.exp(1j * bearing), scans.starts[:-1]))
    turns = np.diff(mean)
    if np.median(np.abs(np.angle(np.exp(1j * turns)))) < 1e-9:
        return None
    for sign in (1, -1):
        # Noise may step back a little; anything more has gone nearly a full turn on.
        swept = np.r_[0, np.cumsum((sign * turns + 0.1) % (2 * np.pi) - 0.1)]
        gaps = np.diff(scans.time)
        rate = np.median((np.diff(swept) / gaps)[gaps >= np.median(gaps)])
        if not rate > 0:
            continue
        swept[1:] += 2 * np.pi * np.cumsum(np.rint((rate * gaps - np.diff(swept)) / (2 * np.pi)))
        rate = np.polyfit(scans.time - scans.time[0], swept, 1)[0]
        is_in_step = abs(np.mean(np.exp(1j * (sign * bearing - rate * time)))) > 0.95
        is_spread = np.median(np.diff(swept)) < np.pi and abs(np.mean(np.exp(1j * bearing))) < 0.995
        is_steady = np.count_nonzero(rate * gaps > 20 * np.pi) < 2  # one pause may be
        if is_in_step and is_spread and is_steady and rate * time[-1] > np.pi:
            return Timing("rotating", float(2 * np.pi / rate))
    return None


def _revisits(points: RealArray, stamp: IntArray) -> tuple[IntArray, IntArray]:
    """The detections that another soon follows at about their place, and those others."""
    distance = np.sum((points[:, None] - points) ** 2, axis=2)
    distance[stamp[:, None] >= stamp] = np.inf
    nearest = distance[: len(points) // 2].min(axis=1)
    # Fast targets are further on by then, but still far nearer than their neighbours.
    usual = np.median(distance[np.isfinite(distance)])
    reach = max(_SAME_PLACE**2, min(4 * np.quantile(nearest, 0.5, method="lower"), usual / 400))
    is_near = distance <= reach
    first = np.flatnonzero(is_near.any(axis=1))
    return first, is_near[first].argmax(axis=1)
