"""Complex range profiles."""

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import ComplexArray, RealArray, as_finite, as_samples, check_positive
from fatrack.errors import InputError


def _axis(values: ArrayLike, name: str, size: int, what: str) -> RealArray:
    axis = as_finite(values, name)
    if axis.shape != (size,):
        raise InputError(f"{name} has shape {axis.shape}; iq has {size} {what}")
    if len(stuck := np.flatnonzero(np.diff(axis) <= 0)):
        raise InputError(f"{name}[{stuck[0] + 1}] is {axis[stuck[0] + 1]}; {name} must increase")
    return axis


class Profiles:
    """`iq` has a row for each scan, at `time` (s), and a column for each bin, at `range` (m).

    `wavelength` (m) is the radar's, if it is known.

        Profiles(iq, time=np.arange(len(iq)) / 20, range=0.05 * np.arange(iq.shape[1]))
    """

    def __init__(
        self, iq: ArrayLike, time: ArrayLike, range: ArrayLike, *, wavelength: float | None = None
    ) -> None:
        self.wavelength = None if wavelength is None else check_positive(wavelength, "wavelength")
        self.iq: ComplexArray = as_samples(iq, "iq")
        if self.iq.ndim != 2 or not self.iq.size:
            raise InputError(f"iq has shape {self.iq.shape}; it must be scans by bins")
        if np.isnan(self.iq).any():
            scan, cell = np.argwhere(np.isnan(self.iq))[0]
            raise InputError(f"iq[{scan}, {cell}] is NaN; leave a lost scan out, with its time")
        self.time = _axis(time, "time", self.iq.shape[0], "scans")
        self.range = _axis(range, "range", self.iq.shape[1], "bins")

    def __repr__(self) -> str:
        return f"Profiles({len(self.time)} scans, {len(self.range)} bins)"
