"""How Texas Instruments' demos lay out the frames of their serial output.

A frame is the magic word, the rest of a header, and records that each start with their type and
length (uint32). Most demos pad it to a multiple of 32 bytes. Everything is little-endian. The radar
looks along y, with x to its right, and a positive Doppler is away from it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fatrack._arrays import BoolArray, RealArray

MAGIC = bytes([2, 1, 4, 3, 6, 5, 8, 7])
SEGMENT = 32
# Heat maps make the longest, of some 256 kB.
LONGEST_FRAME = 1 << 20
_FARTHEST = 1e4  # in m, or m/s: far beyond any of these radars

Columns: TypeAlias = dict[str, RealArray]
Fields: TypeAlias = NDArray[Any]
Lead: TypeAlias = Callable[[str], RealArray]
"""Gives each point's value of a field of its record's lead, or the one that all share."""
_Turn: TypeAlias = tuple[RealArray, RealArray]  # sine and cosine


class Header(NamedTuple):
    """Its size, and where each field is, in bytes. None where it has no such field."""

    size: int
    length: int
    platform: int
    counter: int
    records: int
    subframe: int | None = None
    cycles: int | None = None
    points: int | None = None
    counts_itself: bool = False
    """Whether a record's length includes its type and that length."""


class Layout(NamedTuple):
    name: str
    header: Header
    record: int
    """The type of the one that holds the points."""
    point: np.dtype[Any]
    decode: Callable[[Fields, Lead], tuple[Columns, BoolArray]]
    """Also says which points are sound."""
    lead: np.dtype[Any] = np.dtype([])
    """What the record holds before its points."""
    side_record: int | None = None
    """The type of one with each point's SNR and noise, in tenths of a decibel (int16)."""


def _fields(**kinds: str) -> np.dtype[Any]:
    return np.dtype([(name, f"<{kind}") for name, kind in kinds.items()])


def _floats(*names: str) -> np.dtype[Any]:
    return _fields(**dict.fromkeys(names, "f4"))


def _are_sound(*columns: RealArray) -> BoolArray:
    """Bytes that have slipped make wild floats. NaN is the demo's own, for an angle it lacks."""
    return np.asarray(~np.any([np.abs(values) > _FARTHEST for values in columns], axis=0))


def decibels(ratio: RealArray) -> RealArray:
    return 10 * np.log10(np.where((ratio > 0) & (ratio < np.inf), ratio, np.nan))


def _integers(points: Fields, lead: Lead) -> tuple[Columns, BoolArray]:
    step = np.exp2(-lead("fraction_bits"))
    columns = {axis: points[axis] * step for axis in "xyz"}
    is_sound = np.broadcast_to(step >= 2.0**-16, len(points))
    return columns | {"doppler_bin": points["doppler"].astype(float)}, is_sound


def _cartesian(points: Fields, _: Lead) -> tuple[Columns, BoolArray]:
    columns = {name: points[name].astype(float) for name in ("x", "y", "z", "range_rate")}
    return columns, _are_sound(*columns.values())


def _packed_cartesian(points: Fields, lead: Lead) -> tuple[Columns, BoolArray]:
    step = lead("length")
    columns = {axis: points[axis] * step for axis in "xyz"}
    columns |= {name: points[name] * lead(name) for name in ("range_rate", "snr_db")}
    return columns, _are_sound(*columns.values()) & (step > 0)


def _from_angles(distance: RealArray, azimuth: _Turn, elevation: _Turn) -> Columns:
    ground = distance * elevation[1]
    return {"x": ground * azimuth[0], "y": ground * azimuth[1], "z": distance * elevation[0]}


def _spherical(points: Fields, _: Lead) -> tuple[Columns, BoolArray]:
    own = {name: points[name].astype(float) for name in points.dtype.names or ()}
    angles = own["azimuth"], own.get("elevation", np.zeros(1))
    columns = _from_angles(own["range"], *((np.sin(angle), np.cos(angle)) for angle in angles))
    columns["range_rate"] = own["range_rate"]
    is_wild = (own["range"] < 0) | (np.abs(angles[0]) > np.pi) | (np.abs(angles[1]) > np.pi)
    if "snr" in own:  # which is above 1, and so tells layouts apart whose sizes both fit
        columns["snr_db"], is_wild = decibels(own["snr"]), is_wild | (own["snr"] < 1)
    return columns, _are_sound(own["range"], own["range_rate"]) & ~is_wild


def _turn(points: Fields, lead: Lead, name: str) -> _Turn:
    if name not in (points.dtype.names or ()):
        return np.zeros(1), np.ones(1)
    step = lead(name)
    # A step that takes a signed byte past half a turn is in degrees.
    step = np.where(step > np.pi / 127, np.radians(step), step)
    if len(step) != 1:
        return np.sin(points[name] * step), np.cos(points[name] * step)
    angles, places = np.r_[0:128, -128:0] * step, points[name].astype(np.intp)
    return np.sin(angles)[places], np.cos(angles)[places]


def _packed_spherical(points: Fields, lead: Lead) -> tuple[Columns, BoolArray]:
    distance, rate, snr = (points[name] * lead(name) for name in ("range", "range_rate", "snr"))
    turns = (_turn(points, lead, name) for name in ("azimuth", "elevation"))
    columns = _from_angles(distance, *turns) | {"range_rate": rate, "snr_db": decibels(snr)}
    return columns, _are_sound(distance, rate) & (lead("range") > 0) & (lead("azimuth") > 0)


_XWR14 = Header(size=36, length=12, platform=16, counter=20, cycles=24, points=28, records=32)
_USUAL = _XWR14._replace(size=40, subframe=36)
# These two end with the number of records and a checksum, each uint16.
_COUNTING_3D = Header(48, 12, 16, counter=20, subframe=24, records=44, counts_itself=True)
_COUNTING = Header(52, 20, 12, counter=24, subframe=28, records=48, counts_itself=True)

_INTEGER = _fields(range_bin="u2", doppler="i2", peak="u2", x="i2", y="i2", z="i2")
_INTEGER_LEAD = _fields(count="u2", fraction_bits="u2")
_SPHERICAL = _floats("range", "azimuth", "elevation", "range_rate")
_PACKED = _fields(elevation="i1", azimuth="i1", range_rate="i2", range="u2", snr="u2")
_PACKED_LEAD = _floats("elevation", "azimuth", "range_rate", "range", "snr")

LAYOUTS = (
    Layout("out-of-box demo", _XWR14, 1, _INTEGER, _integers, _INTEGER_LEAD),
    Layout("out-of-box demo", _USUAL, 1, _INTEGER, _integers, _INTEGER_LEAD),
    Layout(
        "out-of-box demo",
        _USUAL,
        1,
        _floats("x", "y", "z", "range_rate"),
        _cartesian,
        side_record=7,
    ),
    Layout(
        "xWRL demo",
        _USUAL,
        301,
        _fields(x="i2", y="i2", z="i2", range_rate="i2", snr_db="u1", noise="u1"),
        _packed_cartesian,
        _fields(length="f4", range_rate="f4", snr_db="f4", noise="f4", major="u2", minor="u2"),
    ),
    Layout("people tracking", _USUAL, 1020, _PACKED, _packed_spherical, _PACKED_LEAD),
    Layout("people tracking", _USUAL, 1000, _SPHERICAL, _spherical, side_record=7),
    Layout("3-D people counting", _COUNTING_3D, 6, _PACKED, _packed_spherical, _PACKED_LEAD),
    Layout(
        "people counting",
        _COUNTING,
        6,
        _floats("range", "azimuth", "range_rate", "snr"),
        _spherical,
    ),
    Layout(
        "overhead people counting",
        _COUNTING,
        6,
        _floats("range", "azimuth", "elevation", "range_rate", "snr"),
        _spherical,
    ),
    Layout(
        "people counting",
        _COUNTING,
        6,
        _fields(azimuth="i1", range_rate="i1", range="u2", snr="u2"),
        _packed_spherical,
        _floats("azimuth", "range_rate", "range", "snr"),
    ),
    Layout(
        "long-range people detection",
        _COUNTING._replace(counts_itself=False),
        6,
        _SPHERICAL,
        _spherical,
        side_record=9,
    ),
)


def cycle_rate(version: int, platform: int) -> float | None:
    """Of the processor whose cycles stamp the frames, in Hz: the R4F, or before SDK 3 the DSP."""
    major = version >> 24
    if major == 3 or (platform & 0xFF00 == 0x1400 and major < 3):
        return 200e6
    return 600e6 if major < 3 else None
