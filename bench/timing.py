"""Ratios of times, taken within one run."""

import ctypes
import resource
import statistics
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

_Result = TypeVar("_Result")


class Row(NamedTuple):
    work: str
    against: str
    ours: float
    """Seconds."""
    theirs: float
    is_cost: bool = False
    """Whether the ratio is ours over theirs, and not how many times faster we are."""
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs if self.is_cost else self.theirs / self.ours


def timed(call: Callable[[], _Result], repeats: int = 1) -> tuple[float, _Result]:
    """The median time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def medians(rounds: Iterable[tuple[float, ...]]) -> tuple[float, ...]:
    """Each round times both sides in turn, so that the machine's moods touch both alike."""
    return tuple(map(statistics.median, zip(*rounds, strict=True)))


def _seconds(call: Callable[[], object]) -> float:
    return timed(call)[0]


def on_two_threads(
    single: Callable[[], object], double: Callable[[], object], rounds: int
) -> tuple[float, float, str]:
    """Virtual cores slow each other down at times. Two processes show what the machine allows."""
    with ProcessPoolExecutor(2) as pool:
        two, one, apart = medians(
            (
                _seconds(double),
                _seconds(single),
                statistics.harmonic_mean(pool.map(_seconds, [single] * 2)) / 2,
            )
            for _ in range(rounds)
        )
    return two, one, f"two separate processes reach {one / apart:.2f}×"


def agree(holds: object, what: str) -> None:
    if not holds:
        raise SystemExit(f"the compared programs disagree: {what}")


def peak_megabytes(*, reset: bool = False) -> float:
    """This process's largest resident size. Only Linux can reset it."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    if reset:
        # Or memory that has been freed would be used again, unseen. Only glibc has this call.
        getattr(ctypes.CDLL(None), "malloc_trim", bool)(0)
        Path("/proc/self/clear_refs").write_text("5")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
