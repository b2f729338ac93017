"""A raw capture's settings, from and to the .cfg of a demo of Texas Instruments' mmWave SDK."""

from typing import Any

from fatrack.data.radar import SPEED_OF_LIGHT, Radar
from fatrack.errors import InputError
from fatrack.formats.ti.boards import antenna_settings, bits
from fatrack.formats.ti.commands import REMEDY, Commands, sent_slope


def _loop(commands: Commands, first: int, last: int) -> tuple[list[float], list[int]]:
    """The profile of a loop's chirps, and each one's mask of transmitters."""
    if not 0 <= first <= last < 512:
        raise InputError(f"frameCfg runs from chirp {first} to {last}; they must rise, below 512")
    chirps = []
    for index in range(first, last + 1):
        lines = [line for line in commands.lines.get("chirpCfg", []) if line[0] <= index <= line[1]]
        if not lines:
            raise InputError(f"frameCfg uses chirp {index}, which no chirpCfg line defines")
        chirps.append(lines[-1])
    if any(chirp[2] != chirps[0][2] or any(chirp[3:7]) for chirp in chirps):
        raise InputError("its chirps differ in profile, frequency or timing; only equal are read")
    profiles = {line[0]: line for line in commands.lines.get("profileCfg", [])}
    if chirps[0][2] not in profiles:
        raise InputError(f"it has no profileCfg line for profile {chirps[0][2]:g}")
    masks = [int(chirp[7]) for chirp in chirps]
    period = next(n for n in range(1, 513) if masks == masks[:n] * (len(masks) // n))
    are_together = any(len(bits(mask)) > 1 for mask in masks)
    # Older releases of the AWR294x's DDMA demo code the phases with no command for it.
    if are_together and (commands.is_mcu_plus or "ddmPhaseShiftAntOrder" in commands.lines):
        raise InputError(
            "its transmitters send together, each with its own Doppler shift (DDMA); only those "
            "that take turns are read. Record with the TDM demo, or track the demo's serial output"
        )
    is_coded = commands.last("bpmCfg", [0, 0, 0])[-3]
    if is_coded or (period > 1 and any(len(bits(mask)) != 1 for mask in masks)):
        raise InputError(
            "its transmitters send together (BPM); only those that take turns are read"
        )
    return profiles[chirps[0][2]], masks[:period]


def cfg_settings(text: str) -> dict[str, Any]:
    """`Radar`'s fields."""
    commands = Commands(text)
    if "chirpComnCfg" in commands.lines:
        raise InputError(f"it is for the xWRL family, whose commands are not read; {REMEDY}")
    if not commands.has_plain_frames:
        raise InputError("it uses subframes or continuous chirping; only plain frames are read")
    first, last, loops, frames = map(int, commands.last("frameCfg")[:4])
    profile, masks = _loop(commands, first, last)
    _, start, idle, adc_start, ramp, _, _, _, _, samples, rate = profile[:11]
    slope = sent_slope(profile)
    width, output = commands.last("adcCfg", [2, 1])[:2]
    # SDK 1 has no subframe number in front.
    is_real, is_swapped, is_apart, _ = commands.last("adcbufCfg", [0, 0, 1, 1])[-4:]
    settings = antenna_settings(commands, masks) | {
        "format": "dca1000",
        "start_frequency": start * 1e9 + slope * adc_start / 1e6,
        "slope": slope,
        "sample_rate": rate * 1e3,
        "samples": int(samples),
        "chirps": (last - first + 1) * loops,
        "chirp_period": (idle + ramp) / 1e6,
        "frame_period": commands.frame_period or 0.0,
        "frames": frames or None,
        "real": bool(is_real) or output == 0,
        "sample_order": "qi" if is_swapped else "iq",
        "lanes": 2 if is_apart else 4,
        "adc_bits": 12 + 2 * int(width),
    }
    if output == 2 and slope:  # "complex 2x": the upper half of the spectrum is the image band
        settings["max_range"] = SPEED_OF_LIGHT * rate * 1e3 / (4 * abs(slope))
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
