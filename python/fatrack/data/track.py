"""One target's estimates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple, Self, overload

import numpy as np

from fatrack._arrays import BoolArray, ComplexArray, IntArray, RealArray, Samples
from fatrack._native import core
from fatrack.data import attributes
from fatrack.data.biases import Bias
from fatrack.data.config import Config
from fatrack.data.layout import Layout
from fatrack.data.range_time import RangeTime
from fatrack.data.windows import Window, WindowLog
from fatrack.errors import InputError
from fatrack.spectral import ruler
from fatrack.spectral.refine import refine
from fatrack.spectral.spectrogram import Spectrogram, of_chirps, spectrogram
from fatrack.spectral.spectrum import Spectrum, Vibration, estimate_spectrum

_CLEAR_SIGN = 2.0  # nats
_MOVED = 6
# A spectrogram's window is this share of the track, within these numbers of scans.
_COLUMNS, _WINDOW = 24, (16, 64)


class Reading(NamedTuple):
    """A recording along one track, with a row for each of its scans."""

    signal: ComplexArray
    chirps: Samples | None = None
    chirp_rate: float = math.nan


@dataclass(eq=False)
class Origin:
    """What the tracks of one result share."""

    config: Config
    layout: Layout
    log: WindowLog
    rows: int = 0
    """How many detections the tracker had been given."""
    pace: float | None = None
    """See `Timetable`."""
    timing: str = ""
    place: tuple[float, ...] | None = None
    """The latitude, longitude and altitude of the frame's origin."""
    estimated: tuple[str, ...] = ()
    """The fields of the settings that came from the data."""
    warnings: Sequence[str] = ()
    tracks: list["Track"] = field(default_factory=list)
    texts: Mapping[float, str] | None = None
    """See `attributes.encode`."""
    biases: Mapping[str, Bias] | None = None
    is_smoothed: bool = False
    """Whether `mean` and `covariance` use the later scans already."""
    multipath: Mapping[int, int] | None = None
    """From a track's id to that of the one in whose reverberation it lies."""
    readings: Mapping[int, Reading] | None = None
    """By the tracks' ids, if they come from a recording of the signal."""
    range_time: RangeTime | None = None
    """Of that recording."""
    read_as: Sequence[str] = ()
    """What the file was taken to hold."""

    @cached_property
    def phase_sign(self) -> int:
        """As given, or as the longest tracks show together. If they cannot, +1."""
        if self.config.phase_sign or self.config.wavelength is None:
            return self.config.phase_sign or 1
        longest = sorted(self.tracks, key=len)[-32:]
        stretches = (stretch for track in longest for stretch in track._echo._stretches)
        range_std = max((track._echo._range_std for track in longest), default=1.0)
        evidence = ruler.sign_evidence(stretches, self.config.wavelength, range_std)
        return -1 if evidence < -_CLEAR_SIGN else 1

    def line_of_sight(
        self, mean: RealArray, site: RealArray, sensor: int = 0
    ) -> tuple[RealArray, RealArray]:
        """The range of each state from that sensor, and its gradient."""
        return self.layout.channels[sensor].model.line_of_sight(mean[:, : self.layout.axes], site)


class _Position:
    """The mean's position columns."""

    @overload
    def __get__(self, track: None, _: type) -> Self: ...
    @overload
    def __get__(self, track: "Track", _: type) -> RealArray: ...
    def __get__(self, track: "Track | None", _: type) -> "Self | RealArray":
        return self if track is None else track.mean[:, : track._origin.layout.axes]


@dataclass(eq=False, repr=False)
class Track:
    """One target, with an entry for each scan.

    In seconds, metres and hertz.

        track.time, track.position, track.smooth().mean, track.vibration_hz
    """

    id: int
    time: RealArray
    mean: RealArray
    """Positions first, then velocities. Filtered; from range profiles, smoothed."""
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
    doppler: RealArray
    """In Hz, at each scan. NaN where the echo is not coherent, and unless the method is fa-jpda."""
    _range: RealArray
    """Of the detection taken."""
    _mixture: RealArray
    """The filter's own states, if `mean` and `covariance` are not all of them."""
    _sensor: IntArray
    _site: RealArray
    """The sensor's position."""
    _attribute: RealArray
    """The target's own attributes, as far as they are known; see `attributes.encode`."""
    _origin: Origin
    extent: RealArray | None = None
    """With `Config.extent`: the covariance of the target's returns about its centre, in m²."""
    returns: RealArray | None = None
    """And how many it gives in a scan, as learnt so far."""
    _members: IntArray | None = None
    """The input rows of all those returns."""

    def __getstate__(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in PER_SCAN} | vars(self)
        return {name: own[name] for name in own if name not in ("_table", "_place", "position")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle may lack attributes."""
        vars(self).update(state)
        self._attribute = attributes.with_all_columns(
            state.get("_attribute", np.empty((len(self), 0)))
        )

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

    position = _Position()

    @property
    def sensor(self) -> np.ndarray:
        """The name of the sensor that made each scan."""
        return np.array([channel.name for channel in self._origin.layout.channels])[self._sensor]

    @property
    def category(self) -> str | None:
        """The likeliest, at its last scan. None if its detections had none."""
        return self._texts("category", slice(-1, None))[0]

    def _texts(self, name: str, scans: slice = slice(None)) -> list[str | None]:
        codes = self._attribute[scans, attributes.NAMES.index(name)]
        return [(self._origin.texts or {}).get(code) for code in codes.tolist()]

    @property
    def _reading(self) -> Reading | None:
        return (self._origin.readings or {}).get(self.id)

    @property
    def signal(self) -> ComplexArray | None:
        """Its echo at every scan, detected or not, read from the recording along its path. None for
        a track of detections."""
        return None if self._reading is None else self._reading.signal

    @property
    def _iq(self) -> ComplexArray:
        return self.sample if self.signal is None else self.signal

    @property
    def _has_chirps(self) -> bool:
        """Then its spectrogram shows the whole Doppler, of which `doppler` is an alias."""
        return self._reading is not None and self._reading.chirps is not None

    def spectrogram(self) -> Spectrogram:
        """Its micro-Doppler picture: `time`, `frequency_hz`, and `power` with a row for each
        frequency. It comes from each frame's chirps if there are any, and else from scan to scan.

            time, frequency_hz, power = track.spectrogram()
        """
        if (reading := self._reading) is not None and reading.chirps is not None:
            return of_chirps(self.time, np.nan_to_num(reading.chirps), reading.chirp_rate)
        echo, spectrum = self._echo, self.spectrum
        if not np.isfinite(echo._iq).any():
            raise InputError(f"track {self.id} has no I/Q samples to make a spectrogram of")
        size = min(len(echo), int(np.clip(len(echo) // _COLUMNS, *_WINDOW)))
        picture = spectrogram(
            echo._iq - spectrum.static_echo, spectrum.sample_rate, size, len(echo)
        )
        scans = picture.time * spectrum.sample_rate
        return picture._replace(time=np.interp(scans, np.arange(len(echo)), echo.time))

    @cached_property
    def _echo_scans(self) -> np.ndarray:
        """Those of the sensor that gave it the most I/Q."""
        counts = np.bincount(self._sensor, np.isfinite(self.sample) + 1e-6 * (self.detection >= 0))
        return np.flatnonzero(self._sensor == np.argmax(counts + 1e-12 * np.bincount(self._sensor)))

    @property
    def _echo(self) -> "Track":
        """The track at those scans. Two sensors' samples are never one series."""
        if len(self._origin.layout.channels) == 1 or len(self._echo_scans) == len(self):
            return self
        return replace(self, **{name: getattr(self, name)[self._echo_scans] for name in PER_SCAN})

    @cached_property
    def windows(self) -> list[Window]:
        """The lines that a feature-aided method fitted in each window."""
        return self._origin.log.of(self.id, self._sensor[self._echo_scans[0]])

    @cached_property
    def spectrum(self) -> Spectrum:
        """Lines and vibration over the whole track. It has none if the scans are irregular."""
        if (echo := self._echo) is not self:
            return echo.spectrum
        period = float(np.diff(self.time).mean()) if len(self) > 1 else 1.0
        samples = self._iq if self._is_regular else np.full(len(self), math.nan)
        return estimate_spectrum(samples, 1 / period, wavelength=self._origin.config.wavelength)

    @property
    def _is_regular(self) -> bool:
        gaps = np.diff(self.time)
        return not len(gaps) or bool(np.mean(np.abs(gaps / gaps.mean() - 1) <= 0.3) >= 0.85)

    @property
    def doppler_hz(self) -> float:
        return self.spectrum.doppler_hz

    @property
    def vibration_hz(self) -> float:
        return self.spectrum.vibration_hz

    @property
    def vibrations(self) -> tuple[Vibration, ...]:
        """The independent vibrations, each with its amplitude and harmonics."""
        return self.spectrum.vibrations

    @cached_property
    def _stretches(self) -> list[ruler.Stretch]:
        wavelength = self._origin.config.wavelength
        if wavelength is None or not self._origin.layout.has_lengths:
            return []
        found = ruler.find_stretches(self.time, self._iq, self._range, wavelength)
        if found and self.detection[0] < 0 and self.existence[0] == 1:
            layout = self._origin.layout
            distance, _ = self._line_of_sight(self.mean)
            variance = np.trace(self.covariance[0, : layout.axes, : layout.axes]) / layout.axes
            found[0] = found[0].from_start(distance[0], self._range_std**2 / variance)
        return found

    def _line_of_sight(self, mean: RealArray) -> tuple[RealArray, RealArray]:
        return self._origin.line_of_sight(mean, self._site, self._sensor[0])

    @property
    def _range_std(self) -> float:
        channel = self._origin.layout.channels[self._sensor[0]]
        return math.hypot(channel.range_std, self._origin.config.extent or 0)

    @property
    def _ruler(self) -> tuple[int, float, float]:
        return self._origin.phase_sign, self._origin.config.wavelength or math.nan, self._range_std

    @cached_property
    def displacement(self) -> RealArray:
        """Metres away from the sensor since the phase was first followed. NaN where it is lost, and
        without `Config.wavelength`."""
        if (echo := self._echo) is not self:
            moved = np.full(len(self), np.nan)
            moved[self._echo_scans] = echo.displacement
            return moved
        if not self._stretches:
            return np.full(len(self), np.nan)
        tracked, _ = self._line_of_sight(self._smoothed[0])
        return ruler.displacement(self._stretches, tracked, *self._ruler)

    @property
    def distance(self) -> float:
        """The length of its smoothed path, in metres."""
        path = self._smoothed[0][:, : self._origin.layout.axes]
        return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())

    @property
    def is_moving(self) -> bool:
        """Whether its smoothed path spans more than six times a detection's scatter."""
        axes = self._origin.layout.axes
        first = np.argmax(self.detection >= 0)  # an initial track's own covariance may be any size
        variance = np.trace(self.covariance[first, :axes, :axes]) / axes
        scatter = math.sqrt(variance + (self._origin.config.extent or 0) ** 2 / 4)
        return bool(np.linalg.norm(np.ptp(self._smoothed[0][:, :axes], axis=0)) > _MOVED * scatter)

    def smooth(self) -> "Track":
        """A copy whose states use the later scans too."""
        mean, covariance = map(np.copy, self._smoothed)
        for stretch in self._stretches if self._origin.config.use_phase else ():
            sight = self._line_of_sight(mean)
            refine(self.time, mean, covariance, sight, stretch, self._ruler, whole=True)
        return replace(
            self,
            mean=self._origin.layout.wrapped(mean),
            covariance=covariance,
            _mixture=self._filtered(),
        )

    def _filtered(self) -> RealArray:
        if self._mixture.shape[1]:
            return self._mixture
        return np.hstack([self.mean, self.covariance.reshape(len(self), -1)])

    @cached_property
    def _smoothed(self) -> tuple[RealArray, RealArray]:
        if self._origin.is_smoothed:
            return self.mean, self.covariance
        period = self._origin.pace or (
            float(np.median(np.diff(self.time))) if len(self) > 1 else 1.0
        )
        return core.smooth(self._origin.layout.motion, period, self.time, self._filtered())


PER_SCAN = tuple(each.name for each in fields(Track)[1:-4])
OF_CLOUDS = tuple(each.name for each in fields(Track)[-3:])


class _Column:
    """An array of a track that lies in a table. It is cut out when it is first read, since a live
    user reads one or two of a thousand tracks' many."""

    def __init__(self, name: str) -> None:
        self._name, self._key = name, name.removeprefix("_")

    def __get__(self, track: Any, _: type | None = None) -> Any:
        if track is None:
            return self
        table, place = track._table, track._place
        values = table[self._key][table["starts"][place] : table["starts"][place + 1]]
        setattr(track, self._name, values)
        return values


for _name in PER_SCAN:
    setattr(Track, _name, _Column(_name))


def tracks_in(table: Mapping[str, Any], origin: Origin) -> list[Track]:
    """Each has the table's rows from its entry of "starts" to the next."""
    tracks: list[Any] = list(map(object.__new__, repeat(Track, len(table["ids"]))))
    is_snapshot = len(table["time"]) == len(tracks)
    for place, (track, track_id) in enumerate(zip(tracks, table["ids"], strict=True)):
        track.id = track_id
        track._origin = origin
        track._table = table
        track._place = place
    if is_snapshot:  # NumPy makes views far sooner by iterating than by slicing
        for track, own in zip(tracks, table["mean"][:, None, : origin.layout.axes], strict=True):
            track.position = own
    # One state each says nothing of the phase, and without the cycle they are freed at once.
    origin.tracks = [] if is_snapshot else tracks
    return tracks
