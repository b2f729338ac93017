"""Puts late scans in their place."""

import bisect
from dataclasses import dataclass, field

from fatrack.tracking.scans import Scans, check_scan_size, join


def _key(scan: Scans) -> tuple[float, int]:
    return float(scan.time[0]), 0 if scan.sensor is None else int(scan.sensor[0])


@dataclass
class Reorder:
    """Holds the newest single scans back, sorted by time and then by sensor."""

    held: list[Scans] = field(default_factory=list)
    released: float | None = None
    dropped: int = 0
    """Rows that came too late."""
    warned: int = 0

    def push(self, scan: Scans, least_scans: int, least_seconds: float) -> list[Scans]:
        """Returns the scans that so many newer ones, over so long a time, have passed."""
        time = _key(scan)[0]
        if self.released is not None and time <= self.released:
            self.dropped += int(scan.counts[0])
            return []
        place = bisect.bisect_left(self.held, _key(scan), key=_key)
        if place < len(self.held) and _key(self.held[place]) == _key(scan):
            both = join([self.held[place], scan])
            check_scan_size(int(both.counts.sum()), time)
            self.held[place] = both.part(0, 1)._replace(starts=both.starts[::2])
        else:
            self.held.insert(place, scan)
        if len(self.held) <= least_scans:
            return []
        until = min(self.held[-least_scans].time[0], self.held[-1].time[0] - least_seconds)
        count = bisect.bisect_left(self.held, (until, 0), key=_key)
        due, self.held = self.held[:count], self.held[count:]
        self.released = _key(due[-1])[0] if due else self.released
        return due
