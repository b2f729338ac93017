"""A sensor's count of its frames."""

import numpy as np

from fatrack._arrays import BoolArray, IntArray
from fatrack.timing.period import MAX_GAP


def is_garbled(before: IntArray, own: IntArray, after: IntArray) -> BoolArray:
    """Whether each number is out of step with its two neighbours, which are in step."""
    return (before < after) & (after - before <= MAX_GAP) & ((own < before) | (own > after))


def frames_passed(steps: IntArray) -> tuple[IntArray, BoolArray]:
    """From the counter's steps; and where it started again, which counts as one frame."""
    is_restart = (steps < 0) | (steps > MAX_GAP)
    return np.where(is_restart, 1, steps), is_restart


def losses(skipped: int, missing: int, restarts: int) -> str:
    """Empty if there are none."""
    said = [
        f"{skipped:,} byte(s) outside whole frames were skipped" * bool(skipped),
        f"{missing:,} frame(s) are missing between the others" * bool(missing),
        f"the frame counter starts again {restarts} time(s), each taken for one period"
        * bool(restarts),
    ]
    return "; ".join(filter(None, said))
