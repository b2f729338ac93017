"""Where a sensor is, and its measurements as the core expects them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fatrack.data.layout import Channel
from fatrack.data.scans import HEADING, POSE_LENGTH, SITE, VELOCITY, Scans
from fatrack.data.sensors import in_space
from fatrack.timing.poses import Fixes, extrapolated

_GIVEN = np.r_[SITE, HEADING]


def _counts_own_motion(channel: Channel) -> bool:
    """A range rate that is compensated is as if from a sensor at rest."""
    return channel.model.has_rate and not channel.model.range_rate_compensated


@dataclass
class Platform:
    """The field names are part of the saved format."""

    pose: list[float] | None = None
    """The last that was given, with any velocity at which it is being carried on. None while the
    sensor stands where the settings put it."""
    last_scan: list[float] | None = None
    """Its time and position."""
    fixes: Fixes = field(default_factory=list)

    def place(self, scans: Scans, channel: Channel, *, needs_pose: bool) -> Scans:
        """Fills the pose in, turns bearings into the common frame, and signs range rates."""
        model = channel.model
        heading: Any = model.heading
        sign = model.range_rate_sign
        if scans.pose is not None or self.pose is not None or needs_pose:
            site = in_space(model.position)
            given = (
                np.full((len(scans.time), POSE_LENGTH), np.nan)
                if scans.pose is None
                else scans.pose
            )
            pose = np.vstack([self.pose or [*site, 0, 0, 0, heading], given])
            velocity = pose[0, VELOCITY].copy()
            newest = np.maximum.accumulate(np.arange(len(pose))[:, None] * ~np.isnan(pose))
            pose = np.take_along_axis(pose, newest, 0)[1:]
            self.pose = pose[-1].tolist()
            if self.fixes or not np.isnan(given[:, _GIVEN]).all():
                ahead, rates, self.fixes = extrapolated(self.fixes, scans.time, given[:, _GIVEN])
                pose[:, _GIVEN] = np.where(np.isnan(ahead), pose[:, _GIVEN], ahead)
                if _counts_own_motion(channel):
                    # A new pose corrects the guesses before it, and that jump is no velocity.
                    guessed = np.vstack([velocity, np.nan_to_num(rates[:, SITE])])
                    is_new = ~np.isnan(given[:, SITE])
                    pose[:, VELOCITY] = np.where(is_new, guessed[:-1], guessed[1:])
                    self.pose[VELOCITY] = guessed[-1].tolist()
            heading = np.repeat(pose[:, HEADING], scans.counts)
            pose[:, HEADING] = model.in_frame(pose[:, HEADING], channel.axes)
            scans = scans._replace(pose=pose)
        if (
            sign < 0 or model.compass or (model.is_relative and np.any(heading))
        ) and scans.counts.any():
            scans = scans.compact()
            position = scans.position.copy()
            if "bearing" in channel.columns:
                bearing = position[:, channel.columns.index("bearing")]
                bearing[:] = model.in_frame(bearing + heading, channel.axes)
            position[:, len(channel.columns) - 1] *= sign
            scans = scans._replace(position=position)
        return scans

    def move(self, scans: Scans, channel: Channel) -> Scans:
        """A range rate is relative to the sensor, whose velocity comes from its last two scans,
        unless its pose is being carried on."""
        if scans.pose is None or not _counts_own_motion(channel):
            return scans
        own = slice(None) if scans.is_inferred is None else ~scans.is_inferred
        path = np.column_stack([scans.time, scans.pose[:, SITE]])[own]
        steps = np.diff(path, axis=0, prepend=[self.last_scan or path[0]])
        pose, self.last_scan = scans.pose.copy(), path[-1].tolist()
        measured = steps[:, 1:] / np.where(steps[:, :1] > 0, steps[:, :1], np.inf)
        pose[own, VELOCITY] = np.where(pose[own, VELOCITY] != 0, pose[own, VELOCITY], measured)
        return scans._replace(pose=pose)
