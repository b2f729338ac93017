"""A run that begins before the clocks are known."""

import numpy as np

from fatrack.data.scans import Scans
from fatrack.tracking.window_loop import Progress, Run

# All that a clock decides. The rows follow from these.
_TIMING = ("time", "is_inferred", "period", "sensor", "pose", "is_irregular", "counts")


class HeadStart:
    """It takes the scans as their stamps look so far. If the clocks then give the very same scans,
    it becomes the tracker's own run, and none is tracked twice."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._taken: Scans | None = None

    def __len__(self) -> int:
        return self.run.progress.scans

    def fits(self, scans: Scans, progress: Progress) -> bool:
        """Whether these scans begin with those that it has taken."""
        own = self.run.progress
        if (own.shares, own.pace) != (progress.shares, progress.pace):
            return False
        first = scans.part(0, len(self))
        return self._taken is None or all(
            _are_same(getattr(self._taken, name), getattr(first, name)) for name in _TIMING
        )

    def advance(self, scans: Scans, end: int) -> None:
        self.run.advance(scans.part(len(self), end))
        self._taken = scans.part(0, end)


def _are_same(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    """A column that is left out is all zeros."""
    if one is None or other is None:
        return not any(own is not None and own.any() for own in (one, other))
    return np.array_equal(one, other, equal_nan=True)
