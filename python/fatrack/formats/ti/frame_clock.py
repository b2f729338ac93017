"""The times of a TI demo's frames: from their counter and a period, or from its processor."""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fatrack._arrays import IntArray, RealArray
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.ti.commands import Commands
from fatrack.formats.ti.frames import OPENING, Frames
from fatrack.formats.ti.layouts import cycle_rate
from fatrack.timing.counter import frames_passed

_WRAP = 1 << 32
# Chosen. A stamp is taken when processing ends, which in two real logs varies by 0.4% of a period.
_AGREE = 0.05


class Cfg(NamedTuple):
    path: Path
    commands: Commands
    is_sure: bool
    """Whether it is known to be this log's, and is not merely in its folder."""


def _cycles_a_frame(first: Frames) -> int | None:
    """None if the stamps are absent, or too unsteady to be a clock's."""
    is_next = np.diff(first.counter[:OPENING]) == 1
    cycles = np.sort(np.diff(first.cycles[:OPENING])[is_next] % _WRAP)
    if not len(cycles) or not cycles[len(cycles) // 4] > cycles[len(cycles) * 3 // 4] / 2:
        return None
    return int(cycles[len(cycles) // 2])


class FrameClock:
    """A given period comes first, then that of the .cfg, then the processor's cycles."""

    def __init__(self, first: Frames, given: float | None, cfg: Cfg | None) -> None:
        self.missing = self.restarts = 0
        self._last: IntArray | None = None
        self._ticks = 0
        rate = cycle_rate(int(first.version[0]), int(first.platform[0]))
        self._cycles = _cycles_a_frame(first) if rate else None
        measured = self._cycles / rate if self._cycles and rate else None
        stated = None if cfg is None else cfg.commands.frame_period
        is_at_odds = bool(
            stated and measured and not math.isclose(stated, measured, rel_tol=_AGREE)
        )
        self.cfg = None if cfg is None or (is_at_odds and not cfg.is_sure) else cfg
        """Unless it is plainly another log's."""
        if given is not None:
            self._tick, self._cycles, self.description = given, None, f"{given:g} s apart"
        elif self.cfg is not None and stated is not None:
            self._tick, self._cycles = stated, None
            self.description = f"{stated:g} s apart by {self.cfg.path.name}"
            if is_at_odds or not (self.cfg.is_sure or measured):
                doubt = (
                    f"its own clock says {measured:.3g} s" if measured else "that has another name"
                )
                message = f"frames are taken to be {self.description}, though {doubt}"
                warnings.warn(
                    f"{message}. If not, give --scan-period", TrackingWarning, stacklevel=2
                )
        elif measured is not None and rate is not None:
            self._tick = 1 / rate
            self.description = f"{measured:.3g} s apart by its processor, at {rate / 1e6:g} MHz"
        else:
            raise InputError(
                "its frames have no clock; give the seconds from one to the next with "
                "--scan-period, or the demo's .cfg: with --radar, or beside the log by its name"
            )

    def times(self, frames: Frames) -> RealArray:
        """From 0 at the first frame. By a period, a frame's subframes have one time."""
        own = np.stack([frames.counter, frames.subframe, frames.cycles])
        before = own[:, :1] if self._last is None else self._last
        counted, subframes, cycles = np.diff(own, prepend=before)
        passed, is_restart = frames_passed(counted)
        passed[(passed == 0) & (subframes <= 0)] = 1
        passed[0] *= self._last is not None
        self._last = own[:, -1:]
        self.missing += int((passed - 1).clip(0).sum())
        self.restarts += int(is_restart.sum())
        if self._cycles is not None:
            cycles %= _WRAP
            wraps = ((passed * self._cycles - cycles + _WRAP // 2) // _WRAP).clip(0)
            passed = np.where(is_restart, self._cycles, cycles + _WRAP * wraps)
        ticks = self._ticks + np.cumsum(passed)
        self._ticks = int(ticks[-1])
        return np.asarray(ticks * self._tick)
