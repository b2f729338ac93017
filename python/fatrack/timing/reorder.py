"""Puts late scans in their place."""

import bisect
import itertools
from dataclasses import dataclass, field

import numpy as np

from fatrack.data.scans import Scans, check_scan_size, join, scan_order


@dataclass
class Reorder:
    """Holds the newest single scans back, sorted by time and then by sensor."""

    held: list[Scans] = field(default_factory=list)
    released: float | None = None
    dropped: int = 0
    """Rows that came too late."""
    warned: int = 0
    arrived: int = 0
    numbered: int = 0
    """Rows are numbered as in a file that is sorted by time, and otherwise left as it came."""

    def push(self, scan: Scans, least_scans: int, least_seconds: float) -> list[Scans]:
        """Returns the scans that so many newer ones, over so long a time, have passed."""
        time = scan_order(scan)[0]
        if self.released is not None and time <= self.released:
            self.dropped += int(scan.counts[0])
            return []
        count = int(scan.counts[0])
        scan, self.arrived = (
            scan.compact()._replace(row=self.arrived + np.arange(count)),
            self.arrived + count,
        )
        place = bisect.bisect_left(self.held, scan_order(scan), key=scan_order)
        if place < len(self.held) and scan_order(self.held[place]) == scan_order(scan):
            both = join([self.held[place], scan])
            check_scan_size(int(both.counts.sum()), time)
            self.held[place] = both.part(0, 1)._replace(starts=both.starts[::2])
        else:
            self.held.insert(place, scan)
        if len(self.held) <= least_scans:
            return []
        until = min(self.held[-least_scans].time[0], self.held[-1].time[0] - least_seconds)
        return self.release(until)

    def release(self, until: float) -> list[Scans]:
        count = bisect.bisect_left(self.held, (until, 0), key=scan_order)
        due, self.held, numbered = self.held[:count], self.held[count:], []
        for time, group in itertools.groupby(due, lambda scan: float(scan.time[0])):
            scans, self.released = list(group), time
            arrivals = np.sort(np.concatenate([np.asarray(scan.row) for scan in scans]))
            numbered += [
                scan._replace(row=self.numbered + np.searchsorted(arrivals, np.asarray(scan.row)))
                for scan in scans
            ]
            self.numbered += len(arrivals)
        return numbered
