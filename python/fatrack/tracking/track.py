"""One target's estimates."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fatrack._arrays import BoolArray, ComplexArray, IntArray, RealArray
from fatrack._native import core
from fatrack.spectral.spectrum import Spectrum, estimate_spectrum
from fatrack.tracking.config import Config
from fatrack.tracking.layout import Layout
from fatrack.tracking.windows import Window, WindowLog


@dataclass(eq=False)
class Origin:
    """What the tracks of one result share."""

    config: Config
    layout: Layout
    log: WindowLog
    rows: int = 0
    """How many detections the tracker had been given."""


@dataclass(eq=False, repr=False)
class Track:
    """One target, with an entry for each scan."""

    id: int
    time: RealArray
    mean: RealArray
    """Filtered; positions first, then velocities."""
    covariance: RealArray
    detection: IntArray
    """The input row taken, or -1."""
    feature: ComplexArray
    """The feature signal: the model's estimate, or the sample where there is no model."""
    sample: ComplexArray
    """The feature of the detection taken, or NaN."""
    feature_used: BoolArray
    """Whether a feature model took part in the association."""
    existence: RealArray
    """The probability that the target is there, from the scans up to each."""
    _mixture: RealArray
    """Each motion model's state and probability, if there are several."""
    _origin: Origin

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return (
            f"Track(id={self.id}, {len(self)} scans from {self.time[0]:.10g} to "
            f"{self.time[-1]:.10g} s, {self.hits} hits)"
        )

    @property
    def hits(self) -> int:
        return int(np.count_nonzero(self.detection >= 0))

    @property
    def position(self) -> RealArray:
        """The mean's position columns."""
        return self.mean[:, : self._origin.layout.axes]

    @cached_property
    def windows(self) -> list[Window]:
        """The lines that a feature-aided method fitted in each window."""
        return self._origin.log.of(self.id)

    @cached_property
    def spectrum(self) -> Spectrum:
        """Lines and vibration over the whole track. It has none if the scans are irregular."""
        gaps = np.diff(self.time)
        period = float(gaps.mean()) if len(gaps) else 1.0
        regular = not len(gaps) or np.mean(np.abs(gaps / period - 1) <= 0.3) >= 0.85
        samples = self.sample if regular else np.full(len(self), math.nan)
        return estimate_spectrum(samples, 1 / period, wavelength=self._origin.config.wavelength)

    @property
    def doppler_hz(self) -> float:
        return self.spectrum.doppler_hz

    @property
    def vibration_hz(self) -> float:
        return self.spectrum.vibration_hz

    def smooth(self) -> "Track":
        """A copy whose states use the later scans too."""
        states = self._mixture
        if not states.shape[1]:
            states = np.hstack([self.mean, self.covariance.reshape(len(self), -1)])
        period = float(np.median(np.diff(self.time))) if len(self) > 1 else 1.0
        mean, covariance = core.smooth(self._origin.layout.motion, period, self.time, states)
        return replace(self, mean=mean, covariance=covariance)
