"""An FMCW radar's chirps and antennas, and how its samples are stored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fatrack._arrays import (
    ComplexArray,
    RealArray,
    as_finite,
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_positive,
    check_type,
)
from fatrack.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0
FORMATS = ("dca1000", "infineon", "cube")
AXES = ("frame", "chirp", "receiver", "sample")
_MOST_FRAME_SAMPLES = 2**26
_MOST_CHANNELS = 256
_LARGEST_APERTURE = 64
_COUNTS = {
    "samples": (32, 2**16),
    "chirps": (1, 2**16),
    "receivers": (1, _MOST_CHANNELS),
    "transmitters": (1, _MOST_CHANNELS),
    "adc_bits": (8, 16),
}


@dataclass(frozen=True, kw_only=True)
class Radar:
    """In hertz, seconds and metres. docs/recordings.md describes every field.

    `slope` is in Hz/s. `samples` are those of a chirp, and `chirps` those of a frame.

        Radar(
            start_frequency=77e9, slope=70e12, sample_rate=5.209e6,
            samples=256, chirps=32, receivers=4, frame_period=0.1,
        )
    """

    start_frequency: float
    slope: float
    sample_rate: float
    samples: int
    chirps: int
    receivers: int
    frame_period: float
    chirp_period: float | None = None
    transmitters: int = 1
    antennas: Sequence[Sequence[float]] | None = None
    calibration: Sequence[Sequence[float]] | None = None
    range_bias: float = 0.0
    max_range: float | None = None
    real: bool = False
    sample_order: str = "iq"
    format: str | None = None
    lanes: int = 2
    adc_bits: int = 16
    frames: int | None = None
    axes: Sequence[str] | None = None
    reordered: bool | None = None

    def __post_init__(self) -> None:
        for name in ("start_frequency", "sample_rate", "frame_period", "chirp_period", "max_range"):
            if getattr(self, name) is not None or name not in ("chirp_period", "max_range"):
                self._set(name, check_positive(getattr(self, name), name))
        for name in ("slope", "range_bias"):
            self._set(name, check_number(getattr(self, name), name))
        for name, limits in _COUNTS.items():
            self._set(name, check_count(getattr(self, name), name, *limits))
        self._check_chirps()
        self._check_antennas()
        self._check_storage()

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_chirps(self) -> None:
        sweep = abs(self.slope) * self.samples / self.sample_rate
        if not 1e-6 < sweep / self.start_frequency < (1 if self.slope < 0 else 100):
            raise InputError(
                f"slope × samples / sample_rate is a sweep of {sweep:.3g} Hz, from "
                f"{self.start_frequency:.3g} Hz; give slope in Hz/s, and the others in Hz"
            )
        if self.chirps % self.transmitters:
            raise InputError(
                f"chirps is {self.chirps}; it counts the chirps of all {self.transmitters} "
                "transmitters, so it must be a multiple of that"
            )
        if self.chirps * self.receivers * self.samples > _MOST_FRAME_SAMPLES:
            raise InputError(f"a frame is {self.shape}; the limit is {_MOST_FRAME_SAMPLES} samples")
        sampling = self.samples / self.sample_rate
        period = self.chirp_period or sampling
        if sampling > 1.01 * period or self.chirps * period > 1.01 * self.frame_period:
            raise InputError(
                f"{self.chirps} chirps, {period:.3g} s apart and each sampled for {sampling:.3g} "
                f"s, do not fit a frame_period of {self.frame_period:.3g} s; check the units"
            )

    def _check_antennas(self) -> None:
        check_count(self.channels, "transmitters × receivers", 1, _MOST_CHANNELS)
        for name, pair in (("antennas", "[left, up]"), ("calibration", "[real, imaginary]")):
            if getattr(self, name) is not None:
                rows = as_finite(getattr(self, name), name)
                if rows.shape != (self.channels, 2):
                    raise InputError(
                        f"{name} has shape {rows.shape}; it needs {pair} for each of the "
                        f"{self.channels} pairs of a transmitter and a receiver"
                    )
                self._set(name, tuple(map(tuple, rows.tolist())))
        if not self.gains.all():
            raise InputError("calibration holds a zero; every channel needs a gain")
        if self.antennas is not None and np.ptp(self.positions, axis=0).max() > _LARGEST_APERTURE:
            raise InputError(f"antennas span over {_LARGEST_APERTURE}; give them in wavelengths")

    def _check_storage(self) -> None:
        self._set("real", check_flag(self.real, "real"))
        if self.reordered is not None:
            self._set("reordered", check_flag(self.reordered, "reordered"))
        check_choice(self.sample_order, "sample_order", ("iq", "qi"))
        if self.format is not None:
            check_choice(self.format, "format", FORMATS)
        if check_count(self.lanes, "lanes", 2, 4) == 3:
            raise InputError("lanes is 3; it must be 2 or 4")
        if self.frames is not None:
            self._set("frames", check_count(self.frames, "frames", 1, 2**40))
        if self.axes is not None:
            check_type(self.axes, "axes", list, tuple)
            axes = tuple(check_choice(axis, "an entry of axes", AXES) for axis in self.axes)
            if len(set(axes)) < len(axes):
                raise InputError(f"axes is {list(axes)}; it must name each axis once")
            self._set("axes", axes)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of one frame."""
        return self.chirps, self.receivers, self.samples

    @property
    def loops(self) -> int:
        """The chirps of one transmitter in a frame."""
        return self.chirps // self.transmitters

    @property
    def channels(self) -> int:
        return self.transmitters * self.receivers

    @property
    def positions(self) -> RealArray:
        """The virtual antennas, to the left and up, in wavelengths."""
        if self.antennas is None:
            return np.column_stack([np.arange(self.channels) / 2, np.zeros(self.channels)])
        return np.array(self.antennas)

    @property
    def gains(self) -> ComplexArray:
        """What each channel is to be multiplied by."""
        if self.calibration is None:
            return np.ones(self.channels, complex)
        return np.array([complex(*pair) for pair in self.calibration])

    @property
    def wavelength(self) -> float:
        """At the middle sample, to which the phase refers."""
        middle = self.samples // 2 if self.slope > 0 else (self.samples - 1) // 2
        return SPEED_OF_LIGHT / (self.start_frequency + self.slope * middle / self.sample_rate)

    @property
    def bin_size(self) -> float:
        return SPEED_OF_LIGHT * self.sample_rate / (2 * abs(self.slope) * self.samples)

    @property
    def bins(self) -> int:
        """Real samples give half as many ranges."""
        return self.samples // 2 + 1 if self.real else self.samples

    @property
    def max_range_rate(self) -> float | None:
        """Range rates are known modulo twice this. None if they are not measured."""
        if self.chirp_period is None or self.loops < 2:
            return None
        return self.wavelength / (4 * self.transmitters * self.chirp_period)

    @property
    def delay(self) -> float:
        """From a frame's start to its middle chirp, to which its detections refer."""
        return self.loops // 2 * self.transmitters * (self.chirp_period or 0.0)
