"""All sensors' scans, in order of time."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from fatrack.data.config import Config
from fatrack.data.layout import Layout
from fatrack.data.motion import LinearMotion
from fatrack.data.scans import Scans, join, scan_order
from fatrack.data.sensors import named
from fatrack.timing.clock import Clock
from fatrack.timing.platform import Platform

# Stamps are judged from this many. With one sensor that delays nothing, since no estimate is final
# before the first window closes.
WARM_UP = 32
# How many scans the other sensors wait for one that has not yet shown its clock.
_MOST_WAITING = 2048
_WAIT_FOR_NEWCOMERS = 128


@dataclass
class Timetable:
    clocks: list[Clock]
    platforms: list[Platform]
    rows: int = 0
    pace: float | None = None
    """With several sensors, the shortest period of those that start tracks."""
    released: float | None = None
    queue: list[Scans] = field(default_factory=list)
    """Single scans, which wait until no sensor can give an earlier one."""

    @classmethod
    def start(cls, config: Config) -> "Timetable":
        count = len(named(config.sensor))
        warm_up = min(WARM_UP if count == 1 else WARM_UP // 2, config.window)
        may_pause = not isinstance(config.motion, LinearMotion)
        clock = Clock(warm_up, config.scan_period, count == 1, may_pause, config.extent is not None)
        return cls([copy.copy(clock) for _ in range(count)], [Platform() for _ in range(count)])

    def copy(self) -> "Timetable":
        clocks = [Clock(**vars(clock)) for clock in self.clocks]
        platforms = [Platform(**vars(platform)) for platform in self.platforms]
        return Timetable(clocks, platforms, self.rows, self.pace, self.released, [*self.queue])

    def describe(self, layout: Layout) -> str:
        return "; ".join(
            f"{channel.name}: {clock.timing}" if channel.name else str(clock.timing)
            for channel, clock in zip(layout.channels, self.clocks, strict=True)
            if clock.timing is not None
        )

    def feed(self, scans: Scans, layout: Layout) -> Scans | None:
        """Returns the scans that are now ready for the tracker."""
        count = int(scans.starts[-1] - scans.starts[0])
        self.rows += count
        if len(self.clocks) == 1:
            placed = self.platforms[0].place(scans, layout.channels[0], needs_pose=False)
            return self._tick(0, placed._replace(row=None), layout, float(scans.time[-1]))
        if scans.row is None:
            scans = scans.compact()._replace(row=np.arange(self.rows - count, self.rows))
        ready = []
        for k, time in enumerate(scans.time.tolist()):
            sensor = 0 if scans.sensor is None else int(scans.sensor[k])
            own = self.platforms[sensor].place(
                scans.part(k, k + 1).compact(), layout.channels[sensor], needs_pose=True
            )
            ready += self._merge(sensor, own, layout, time)
        return join(ready) if ready else None

    def drain(self, layout: Layout) -> Scans | None:
        if len(self.clocks) == 1:
            return self._tick(0, None, layout, math.inf)
        ready = self._merge(0, None, layout, math.inf)
        return join(ready) if ready else None

    def _tick(self, sensor: int, scans: Scans | None, layout: Layout, now: float) -> Scans | None:
        ready = self.clocks[sensor].feed(scans, layout.channels[sensor], now)
        return (
            None if ready is None else self.platforms[sensor].move(ready, layout.channels[sensor])
        )

    def _merge(self, source: int, scan: Scans | None, layout: Layout, now: float) -> list[Scans]:
        for sensor, clock in enumerate(self.clocks):
            if len(self.queue) >= _MOST_WAITING:
                clock.decide(layout.channels[sensor], is_forced=True)
            if sensor == source or clock.held is not None:
                ready = self._tick(sensor, scan if sensor == source else None, layout, now)
                if ready is not None:
                    ready = ready._replace(sensor=np.full(len(ready.time), sensor))
                    self.queue += [ready.part(k, k + 1) for k in range(len(ready.time))]
        # Scans of one instant go in the order of the settings, however they came.
        until = min(
            (now if clock.is_due(now) and clock.earliest > now else clock.earliest, sensor)
            for sensor, clock in enumerate(self.clocks)
        )
        if self.pace is None:
            is_early = now < math.inf and len(self.queue) < _WAIT_FOR_NEWCOMERS
            if not self.queue or any(
                clock.timing is None and (is_early or clock.held) for clock in self.clocks
            ):
                return []
            periods = [
                (not channel.locates, "bearing" in channel.columns[:1], clock.timing.period)
                for channel, clock in zip(layout.channels, self.clocks, strict=True)
                if clock.timing is not None
            ]
            self.pace = min(periods)[-1]
        if not self.queue or min(map(scan_order, self.queue)) > until:
            return []
        self.queue.sort(key=scan_order)
        due = [own for own in self.queue if scan_order(own) <= until]
        del self.queue[: len(due)]
        if self.released is not None:  # frames that were spread out may reach back too far
            due = [own._replace(time=np.maximum(own.time, self.released)) for own in due]
        self.released = float(due[-1].time[0])
        return due
