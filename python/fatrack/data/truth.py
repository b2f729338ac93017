"""Where the targets really were."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fatrack._arrays import MISSING, ComplexArray, IntArray, RealArray
from fatrack.data.motion import state_names

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """One target's states, true or estimated, under the names that a `Track` uses."""

    id: int | str
    time: RealArray
    mean: RealArray
    """Positions, then velocities if they are known."""
    covariance: RealArray | None = None
    detection: IntArray | None = None
    feature: ComplexArray | None = None
    vibration_hz: float = math.nan

    def __repr__(self) -> str:
        return f"Path(id={self.id!r}, {len(self.time)} scans)"


@dataclass(frozen=True, eq=False, repr=False)
class Truth:
    """A path for each target, in a space of `axes` dimensions.

    For example:

        truth = simulate("paper").truth
        truth[0].time, truth[0].mean  # s; m, then m/s
    """

    paths: Sequence[Path]
    axes: int

    def __len__(self) -> int:
        return len(self.paths)

    def __iter__(self) -> Iterator[Path]:
        return iter(self.paths)

    def __getitem__(self, index: int) -> Path:
        return self.paths[index]

    def __repr__(self) -> str:
        return f"Truth({len(self)} targets, {self.axes}-D)"

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each target and scan, as in truth.csv."""
        import pandas as pd

        names = state_names(self.axes, 2)
        frames = []
        for path in self:
            feature = np.asarray(MISSING if path.feature is None else path.feature)
            columns = {
                "target": path.id,
                "time": path.time,
                **dict(zip(names, path.mean.T, strict=False)),
            }
            if path.detection is not None:
                columns["detection"] = path.detection
            columns |= {"i": feature.real, "q": feature.imag, "vibration_hz": path.vibration_hz}
            frames.append(pd.DataFrame(columns))
        return (
            pd.concat(frames, ignore_index=True)
            if frames
            else pd.DataFrame(columns=["target", "time", *names])
        )
