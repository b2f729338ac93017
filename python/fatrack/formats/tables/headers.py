"""What a column's header says: its role, and its unit."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from fatrack.data import attributes
from fatrack.errors import InputError
from fatrack.formats.tables.options import ReadOptions

_MEASURED = {
    "position": "position pos",
    **{axis: axis for axis in "xyz"},
    "range": "range r",
    "bearing": "bearing azimuth az",
    "elevation": "elevation el",
    "range_rate": "rangerate doppler",
}


def _noise_aliases(*names: str) -> str:
    return " ".join(f"{name}{word} {word}{name}" for name in names for word in ("std", "sigma"))


_ALIASES = {
    "time": (
        "t timestamp datetime epoch epochtime unixtime utc utctime "
        "seconds scantime elapsedtime elapsed timeofday"
    ),
    "date": "",
    "millisecond": "ms msec milliseconds",
    "frame": (
        "scan framenumber framenum frameno frameid frameindex "
        "frameidx scannumber scanno scanid scanindex"
    ),
    "range": "r distance dist rng position pos",
    "x": "posx xpos positionx xposition east easting",
    "y": "posy ypos positiony yposition north northing",
    "z": "posz zpos positionz zposition up",
    "bearing": "azimuth az azi angle theta",
    "elevation": "el elev",
    "range_rate": "rdot radialvelocity doppler v velocity",
    "vx": "xdot velx",
    "vy": "ydot vely",
    "vz": "zdot velz",
    "i": "re real inphase iqre iqreal featurere featurereal realpart",
    "q": "im imag imaginary quadrature iqim iqimag featureim featureimag imagpart imaginarypart",
    "amplitude": "amp magnitude mag abs",
    "phase": "phi arg",
    "iq": "feature sample samples complex signal iqsample",
    "latitude": "lat",
    "longitude": "lon lng long",
    "altitude": "alt",
    "sensor": "sensorid sensorname",
    **{f"sensor_{axis}": f"platform{axis} ego{axis}" for axis in "xyz"},
    "sensor_heading": "sensoryaw platformheading egoyaw",
    **{f"{role}_std": _noise_aliases(*names.split()) for role, names in _MEASURED.items()},
    **dict.fromkeys(attributes.NAMES, ""),
    "label": "",
    "target": "track id targetid trackid name",
    "detection": "",
    "vibration_hz": "",
}
ROLES = tuple(_ALIASES)
COVARIANCE_PREFIX = "cov_"
_ROLE_OF = {
    name: role
    for role, names in _ALIASES.items()
    for name in (role.replace("_", ""), *names.split())
}
_CALENDAR = (
    "year y yyyy yr",
    "month m mm mon",
    "day d dd",
    "hour h hh hr",
    "minute m mm min",
    "second s ss sec",
)
CALENDAR_ROLES = tuple(names.split()[0] for names in _CALENDAR)


def _units(table: dict[str, float]) -> dict[str, float]:
    return {name: count for names, count in table.items() for name in names.split()}


# How many of each unit make a second, metre, metre a second or radian. Dividing by these is exact
# where multiplying by 0.001 is not.
_TIME = _units(
    {
        "s sec secs second seconds utc": 1,
        "ms msec millis milliseconds": 1e3,
        "us μs usec microseconds": 1e6,
        "ns nanoseconds": 1e9,
        "min minutes": 1 / 60,
        "h hours": 1 / 3600,
        "days": 1 / 86400,
    }
)
_LENGTH = _units(
    {
        "m meter meters metre metres": 1,
        "km": 1e-3,
        "cm": 100,
        "mm": 1e3,
        "ft feet": 1 / 0.3048,
        "yd": 1 / 0.9144,
        "nmi": 1 / 1852,
    }
)
_SPEED = _units(
    {
        "m/s mps": 1,
        "km/h kph kmh": 3.6,
        "km/s": 1e-3,
        "cm/s": 100,
        "mm/s": 1e3,
        "kn kt knots": 3600 / 1852,
    }
)
_ANGLE = _units({"rad radian radians": 1, "mrad": 1e3, "deg degree degrees °": 180 / math.pi})
_DEGREES = {unit: count / _ANGLE["deg"] for unit, count in _ANGLE.items()}
UNITS = {
    "time": _TIME,
    **dict.fromkeys(("range", "x", "y", "z"), _LENGTH),
    **dict.fromkeys(("range_rate", "vx", "vy", "vz"), _SPEED),
    **dict.fromkeys(("bearing", "elevation", "phase", "sensor_heading"), _ANGLE),
    **dict.fromkeys(("altitude", "sensor_x", "sensor_y", "sensor_z"), _LENGTH),
    # These alone stay in degrees.
    **dict.fromkeys(("latitude", "longitude"), _DEGREES),
}
UNITS |= {f"{role}_std": UNITS.get(role, _LENGTH) for role in _MEASURED}
DECIBELS = ("db", "dbm", "dbfs", "dbv")
ALL_UNITS = {
    *_TIME,
    *_LENGTH,
    *_SPEED,
    *_ANGLE,
    *DECIBELS,
    "v",
    "mv",
    "adc",
    "au",
    "a.u.",
    "counts",
    "lsb",
    "hz",
    "-",
}


class Meaning(NamedTuple):
    role: str | None
    unit: str | None = None
    exact: bool = False
    """Whether the header is the role's own name, which wins over an alias."""


def plain(header: str) -> str:
    text = unicodedata.normalize("NFKC", header).replace("\ufeff", "").replace("\u200b", "")
    return text.strip().strip("\"'").strip().casefold()


def interpret(header: str) -> Meaning:
    text = plain(header)
    if text.lstrip("-")[:1].isdigit():  # the search for a header meets thousands of numbers
        return Meaning(None)
    splits: list[tuple[str, str | None]] = [(text, None)]
    if bracketed := re.fullmatch(r"([^\[({]*)[\[({]([^\])}]*)[\])}]", text):
        splits = [(bracketed[1], bracketed[2].strip() or None)]
    elif len(text) < 60:
        # MATLAB makes Time_s_ of "Time (s)", and R makes Time..s. of it.
        is_camel = re.fullmatch(r"[a-z][A-Z][a-z]+", header.strip()) is not None
        splits += [
            (text[:cut].removesuffix(" in "), unit)
            for cut in range(1, len(text))
            for unit in dict.fromkeys((text[cut:], text[cut:].rstrip("_.")))
            if unit in ALL_UNITS and (cut > 3 or is_camel or not text[cut - 1].isalnum())
        ]
    for name, unit in splits:
        key = re.sub(r"[\W_]", "", name)
        if role := _ROLE_OF.get(key):
            return Meaning(role, unit, key == role.replace("_", ""))
    return Meaning(None, splits[0][1] if bracketed else None)


def _calendar(headers: Sequence[str]) -> dict[str, int]:
    """Year to second: by their full names anywhere, or by short ones side by side."""
    names = [plain(header) for header in headers]
    if all(role in names for role in CALENDAR_ROLES):
        return {role: names.index(role) for role in CALENDAR_ROLES}
    for start in range(len(names) - 5):
        # pandas renames a repeated "m" to "m.1".
        if all(names[start + k].removesuffix(".1") in _CALENDAR[k].split() for k in range(6)):
            return {role: start + k for k, role in enumerate(CALENDAR_ROLES)}
    return {}


def _named_column(role: str, wanted: str | int, headers: Sequence[str]) -> int:
    exact = [k for k, header in enumerate(headers) if header.strip() == str(wanted)]
    loose = [k for k, header in enumerate(headers) if plain(header) == plain(str(wanted))]
    if len(found := exact or loose) == 1:
        return found[0]
    if not found and re.fullmatch(r"[0-9]{1,6}", str(wanted)) and 1 <= int(wanted) <= len(headers):
        return int(wanted) - 1
    raise InputError(
        f"{len(found) or 'no'} column(s) match {role}={wanted}; "
        f"the columns are {listing(headers)}. "
        "Give a header, or a column's number from 1"
    )


def listing(headers: Sequence[str]) -> str:
    return ", ".join(repr(header[:40]) for header in headers[:20]) + (", ..." * (len(headers) > 20))


def assign_roles(headers: Sequence[str], options: ReadOptions) -> dict[str, list[int]]:
    """Each role's columns. More than one is ambiguous, which matters only if the role is needed."""
    for role in (*options.columns, *options.units):
        if role not in ROLES:
            raise InputError(f"{role!r} is not a column's role; the roles are {', '.join(ROLES)}")
    fixed = {
        role: [] if plain(str(wanted)) == "none" else [_named_column(role, wanted, headers)]
        for role, wanted in options.columns.items()
    }
    taken = {index for indices in fixed.values() for index in indices}
    calendar = _calendar(headers)
    if not taken & set(calendar.values()):
        fixed |= {role: [index] for role, index in calendar.items()}
        taken |= set(calendar.values())
    meanings = {k: interpret(header) for k, header in enumerate(headers) if k not in taken}
    found = {}
    for role in ROLES:
        fitting = [k for k, meaning in meanings.items() if meaning.role == role]
        found[role] = [k for k in fitting if meanings[k].exact] or fitting
    return {role: indices for role, indices in (found | fixed).items() if indices}
