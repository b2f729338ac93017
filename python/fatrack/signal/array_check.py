"""Whether the antennas are where the settings put them."""

from dataclasses import replace

import numpy as np

from fatrack._arrays import Samples
from fatrack.data.radar import Radar
from fatrack.signal.antennas import AntennaArray
from fatrack.signal.measure import Cells
from fatrack.signal.transform import MIDDLE

# In each channel, in the noise's power. Noise then leaves under 5% of an echo unexplained.
_STRONG = 20
# What phase errors of 27° between the channels leave unexplained. A board's own are about 15°.
_MISFIT = 0.2
# In seconds: two people's phases part within half a breath, and a walker keeps their direction.
_SOONEST, _LATEST = 0.25, 2.0
# Of all peaks, the share that may be false alarms and limbs.
_FEW = 0.05
_LEAST_FRAMES, _MOST_FRAMES = 16, 2000


class ArrayCheck:
    """Keeps the channels of each frame's strongest echo."""

    def __init__(self, radar: Radar) -> None:
        self._radar = radar
        self._rows: list[Samples] = []
        self._dopplers: list[float] = []
        self._peaks = self._fast = 0

    def add(self, cells: Cells) -> None:
        self._peaks += len(cells.frame)
        self._fast += int(np.sum(np.minimum(cells.doppler, self._radar.loops - cells.doppler) > 1))
        if len(cells.frame) and len(self._rows) < _MOST_FRAMES:
            rows = cells.patch[:, MIDDLE, MIDDLE]
            power = np.mean(np.abs(rows) ** 2, axis=1)
            if power[best := power.argmax()] > _STRONG * cells.noise[best]:
                self._rows.append(rows[best].copy())
                self._dopplers.append((cells.doppler[best] / self._radar.loops + 0.5) % 1 - 0.5)

    @property
    def is_slow(self) -> bool:
        """Whether each frame's mean chirp holds nearly all of the echoes."""
        return self._fast <= _FEW * self._peaks

    def finding(self) -> str | None:
        """Two sources also fit no one direction. But if the weaker has the share m of the power,
        their pattern over the channels changes by about 2m(1 − m), and one source's does not."""
        array, count = AntennaArray(self._radar), len(self._rows)
        if count < _LEAST_FRAMES or not array.angles:
            return None
        rows = np.array(self._rows, complex)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        misfit = float(np.median(array.misfit(rows, np.array(self._dopplers))))
        frames = np.arange(count)
        seconds = _SOONEST + (_LATEST - _SOONEST) * (frames * (5**0.5 - 1) / 2 % 1)
        lags = np.ceil(seconds / self._radar.frame_period).clip(max=count // 2).astype(int)
        others = np.where(frames < lags, frames + lags, frames - lags)
        change = 1 - np.median(np.abs((rows * rows[others].conj()).sum(axis=1))) ** 2
        if misfit < _MISFIT or change > misfit / 2:
            return None
        return (
            f"the strongest echo is one source, but the best direction explains only "
            f"{1 - misfit:.0%} of it, so the antennas are not as assumed. Set antennas, or "
            "calibration, in a radar.toml (antGeometry0 and antGeometry1 in a .cfg)"
        )


def without_angles(radar: Radar) -> Radar:
    """All the channels still detect, and the first measures: its phase needs no direction."""
    muted = [(1e-6, 0.0)] * (radar.channels - 1)
    return replace(radar, antennas=[(0, 0)] * radar.channels, calibration=[(1.0, 0.0), *muted])
