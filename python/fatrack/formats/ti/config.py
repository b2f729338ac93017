"""The .cfg files of Texas Instruments' mmWave SDK demos."""

import math
import re
from typing import Any

import numpy as np

from fatrack.data.radar import SPEED_OF_LIGHT, Radar
from fatrack.errors import InputError

_Commands = dict[str, list[list[float]]]
_LEAST_VALUES = {
    "channelCfg": 2,
    "adcCfg": 2,
    "adcbufCfg": 4,
    "profileCfg": 11,
    "chirpCfg": 8,
    "frameCfg": 5,
    "dfeDataOutputMode": 1,
    "bpmCfg": 3,
    "compRangeBiasAndRxChanPhase": 1,
    "antGeometry0": 1,
    "antGeometry1": 1,
    "antPhaseRot": 1,
}
_IN_A_ROW = ((0, 0), (1, 0), (2, 0), (3, 0))
# The transmitters and receivers of the evaluation boards, as the SDK's antenna_geometry.c places
# them: in half wavelengths, to the right and down for one who faces the board.
_BOARDS = {
    "16xx": (((0, 0), (4, 0)), _IN_A_ROW),
    "18xx_aop": (((0, 0), (0, 1), (0, 2)), _IN_A_ROW[::-1]),
    "68xx_aop": (((0, 0), (2, 2), (0, 2)), ((1, 1), (1, 0), (0, 1), (0, 0))),
    "68xx_ods": (((0, 0), (2, 0), (2, 2)), ((0, 0), (0, 1), (1, 1), (1, 0))),
    "usual": (((0, 1), (2, 0), (4, 1)), _IN_A_ROW),
}
_REMEDY = "describe the capture in a radar.toml"


def _commands(text: str) -> _Commands:
    commands: _Commands = {}
    for number, line in enumerate(text.splitlines(), 1):
        name, *words = re.split("[%#]", line)[0].split() or [""]
        if name == "flushCfg":
            commands.clear()
        if name == "chirpComnCfg":
            raise InputError(f"it is for the xWRL family, whose commands are not read; {_REMEDY}")
        if name in _LEAST_VALUES:
            try:
                values = [float(word) for word in words]
            except ValueError:
                values = []
            if len(values) < _LEAST_VALUES[name] or not all(map(math.isfinite, values)):
                raise InputError(
                    f"line {number}: {name} needs at least {_LEAST_VALUES[name]} numbers"
                )
            commands.setdefault(name, []).append(values)
    return commands


def _last(commands: _Commands, name: str, default: list[float] | None = None) -> list[float]:
    if name in commands:
        return commands[name][-1]
    if default is None:
        raise InputError(f"it has no {name} line; give the demo's whole .cfg, or {_REMEDY}")
    return default


def _bits(mask: float) -> list[int]:
    return [bit for bit in range(4) if int(mask) >> bit & 1]


def _loop(commands: _Commands, first: int, last: int) -> tuple[list[float], list[int]]:
    """The profile of a loop's chirps, and each one's mask of transmitters."""
    if not 0 <= first <= last < 512:
        raise InputError(f"frameCfg runs from chirp {first} to {last}; they must rise, below 512")
    chirps = []
    for index in range(first, last + 1):
        lines = [line for line in commands.get("chirpCfg", []) if line[0] <= index <= line[1]]
        if not lines:
            raise InputError(f"frameCfg uses chirp {index}, which no chirpCfg line defines")
        chirps.append(lines[-1])
    if any(chirp[2] != chirps[0][2] or any(chirp[3:7]) for chirp in chirps):
        raise InputError("its chirps differ in profile, frequency or timing; only equal are read")
    profiles = {line[0]: line for line in commands.get("profileCfg", [])}
    if chirps[0][2] not in profiles:
        raise InputError(f"it has no profileCfg line for profile {chirps[0][2]:g}")
    masks = [int(chirp[7]) for chirp in chirps]
    period = next(n for n in range(1, 513) if masks == masks[:n] * (len(masks) // n))
    is_coded = _last(commands, "bpmCfg", [0, 0, 0])[-3]
    if is_coded or (period > 1 and any(len(_bits(mask)) != 1 for mask in masks)):
        raise InputError(
            "its transmitters send together (BPM); only those that take turns are read"
        )
    return profiles[chirps[0][2]], masks[:period]


def _board(text: str, enabled: float) -> str:
    """The Visualizer names the platform in a comment. Without it, two transmitters are a 1642."""
    named = re.search(r"Platform\s*:\s*[a-z]WR(\d\d)\w\w(_AOP|_ODS)?", text, re.IGNORECASE)
    if named is None:
        return "16xx" if enabled == 3 else "usual"
    name = f"{named[1].replace('64', '68')}xx{(named[2] or '').lower()}"
    return name if name in _BOARDS else "usual"


def _antennas(commands: _Commands, text: str, masks: list[int]) -> dict[str, Any]:
    receivers, enabled = _last(commands, "channelCfg")[:2]
    sending, receiving = _BOARDS[_board(text, enabled)]
    pairs = [((_bits(mask) or [0])[0], rx) for mask in masks for rx in _bits(receivers)]
    if not pairs:
        raise InputError("channelCfg enables no receiver")
    if len(masks) > 1 and max(pairs)[0] >= len(sending):
        raise InputError(f"the place of transmitter {max(pairs)[0] + 1} is not known; {_REMEDY}")
    places = np.array([np.add(sending[tx % len(sending)], receiving[rx]) for tx, rx in pairs])
    places = places * [0.5, -0.5]
    indices = [4 * tx + rx for tx, rx in pairs]

    def listed(name: str) -> list[float]:
        """A value for each channel in use, from a line that may list all the board's."""
        values = _last(commands, name, [])
        is_whole = len(values) > max(len(pairs), *indices)
        return [values[index] for index in indices] if is_whole else values

    across, up = listed("antGeometry0"), listed("antGeometry1")
    if len(across) == len(up) == len(pairs):
        places = np.column_stack([across, up]) * [-0.5, 0.5]

    bias, *parts = _last(commands, "compRangeBiasAndRxChanPhase", [0.0])
    table = np.array(parts[: len(parts) // 2 * 2]).view(complex)
    gains = np.ones(len(pairs), complex)
    if len(table) > max(indices) and table[indices].all():
        gains = table[indices]
    if len(signs := listed("antPhaseRot")) == len(pairs):
        gains = gains * signs
    return {
        "receivers": len(_bits(receivers)),
        "transmitters": len(masks),
        "antennas": (places + 0.0).tolist(),
        "calibration": np.column_stack([gains.real, gains.imag]).tolist(),
        "range_bias": bias,
    }


def cfg_settings(text: str) -> dict[str, Any]:
    """`Radar`'s fields."""
    commands = _commands(text)
    if _last(commands, "dfeDataOutputMode", [1])[0] != 1:
        raise InputError("it uses subframes or continuous chirping; only plain frames are read")
    frame = _last(commands, "frameCfg")
    first, last, loops, frames = map(int, frame[:4])
    profile, masks = _loop(commands, first, last)
    _, start, idle, adc_start, ramp, _, _, slope, _, samples, rate = profile[:11]
    bits, output = _last(commands, "adcCfg", [2, 1])[:2]
    # SDK 1 has no subframe number in front.
    is_real, is_swapped, is_apart, _ = _last(commands, "adcbufCfg", [0, 0, 1, 1])[-4:]
    settings = _antennas(commands, text, masks) | {
        "format": "dca1000",
        "start_frequency": start * 1e9 + slope * adc_start * 1e6,
        "slope": slope * 1e12,
        "sample_rate": rate * 1e3,
        "samples": int(samples),
        "chirps": (last - first + 1) * loops,
        "chirp_period": (idle + ramp) / 1e6,
        # The SDK of the AWR294x puts the number of samples before the period.
        "frame_period": frame[5 if len(frame) == 8 else 4] / 1e3,
        "frames": frames or None,
        "real": bool(is_real) or output == 0,
        "sample_order": "qi" if is_swapped else "iq",
        "lanes": 2 if is_apart else 4,
        "adc_bits": 12 + 2 * int(bits),
    }
    if output == 2 and slope:  # "complex 2x": the upper half of the spectrum is the image band
        settings["max_range"] = SPEED_OF_LIGHT * rate * 1e3 / (4 * abs(slope) * 1e12)
    return settings


def cfg_text(radar: Radar) -> str | None:
    """The lines that describe this radar, or None if they cannot."""
    own = (radar.antennas, radar.calibration, radar.max_range, radar.range_bias or None)
    fits = radar.receivers <= 4 if radar.transmitters == 1 else radar.channels == 8
    if not fits or radar.transmitters > 2 or radar.chirp_period is None or any(own):
        return None
    masks = (1, 4)[: radar.transmitters]
    ramp = radar.samples / radar.sample_rate
    lines: list[tuple[Any, ...]] = [
        ("dfeDataOutputMode", 1),
        ("channelCfg", 2**radar.receivers - 1, sum(masks), 0),
        ("adcCfg", max(radar.adc_bits - 11, 0) // 2, not radar.real),
        ("adcbufCfg", -1, radar.real, radar.sample_order == "qi", radar.lanes == 2, 1),
        (
            *("profileCfg", 0, radar.start_frequency / 1e9, (radar.chirp_period - ramp) * 1e6, 0),
            *(ramp * 1e6, 0, 0, radar.slope / 1e12, 0, radar.samples, radar.sample_rate / 1e3),
            *(0, 0, 30),
        ),
        *(("chirpCfg", slot, slot, 0, 0, 0, 0, 0, mask) for slot, mask in enumerate(masks)),
        ("frameCfg", 0, len(masks) - 1, radar.loops, 0, radar.frame_period * 1e3, 1, 0),
    ]
    return "".join(
        " ".join([name, *(f"{value:.12g}" for value in values)]) + "\n" for name, *values in lines
    )
