"""The lines of a .cfg file of Texas Instruments' demos, and the timing that they set."""

import math
import re

from fatrack.data.radar import SPEED_OF_LIGHT
from fatrack.errors import InputError

REMEDY = "describe the capture in a radar.toml"
_LEAST_VALUES = {
    "channelCfg": 2,
    "adcCfg": 2,
    "adcbufCfg": 4,
    "profileCfg": 11,
    "chirpCfg": 8,
    "chirpComnCfg": 0,
    "frameCfg": 5,
    "subFrameCfg": 0,
    "dfeDataOutputMode": 1,
    "bpmCfg": 3,
    "ddmPhaseShiftAntOrder": 0,
    "extendedMaxVelocity": 0,
    "compRangeBiasAndRxChanPhase": 1,
    "antGeometry0": 1,
    "antGeometry1": 1,
    "antPhaseRot": 1,
    "sensorPosition": 0,
}
# In MHz/µs, as cli_mmwave.c of the SDK has them, for the 60 and the 77 GHz sensors.
_SLOPE_STEPS = (2.7e3 * 900 / 2**26, 3.6e3 * 900 / 2**26)
BETWEEN_BANDS = 70  # GHz


class Commands:
    """The numbers of each line that matters, by its first word."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.lines: dict[str, list[list[float]]] = {}
        for number, line in enumerate(text.splitlines(), 1):
            name, *words = re.split("[%#]", line)[0].split() or [""]
            if name == "flushCfg":
                self.lines.clear()
            if name in _LEAST_VALUES:
                try:
                    values = [float(word) for word in words]
                except ValueError:
                    values = []
                if len(values) < _LEAST_VALUES[name] or not all(map(math.isfinite, values)):
                    raise InputError(
                        f"line {number}: {name} needs at least {_LEAST_VALUES[name]} numbers"
                    )
                self.lines.setdefault(name, []).append(values)

    def last(self, name: str, default: list[float] | None = None) -> list[float]:
        if name in self.lines:
            return self.lines[name][-1]
        if default is None:
            raise InputError(f"it has no {name} line; give the demo's whole .cfg, or {REMEDY}")
        return default

    @property
    def has_plain_frames(self) -> bool:
        return self.last("dfeDataOutputMode", [1])[0] == 1

    @property
    def is_mcu_plus(self) -> bool:
        """The SDK of the AWR294x puts the number of samples before the frame's period."""
        return len(self.last("frameCfg", [])) == 8

    @property
    def frame_period(self) -> float | None:
        if not self.has_plain_frames:
            parts = self.lines.get("subFrameCfg", [])
            milliseconds = sum({line[0]: line[9] for line in parts if len(line) > 9}.values())
        else:
            milliseconds = self.last("frameCfg", [0] * 5)[5 if self.is_mcu_plus else 4]
        return milliseconds / 1e3 if milliseconds > 0 else None

    @property
    def doppler_bins(self) -> tuple[int, float] | None:
        """Their number, and the m/s from one to the next. None if frames are not all alike."""
        if not (self.has_plain_frames and {"frameCfg", "profileCfg"} <= self.lines.keys()):
            return None
        (first, last, loops, *_), profile = self.last("frameCfg"), self.last("profileCfg")
        _, start, idle, adc_start, ramp, _, _, _, _, samples, rate = profile[:11]
        if min(last - first + 1, loops, start, idle + ramp, rate) <= 0 or loops > 2**16:
            return None
        middle = start * 1e9 + sent_slope(profile) * (adc_start / 1e6 + samples / rate / 2e3)
        bins = 1 << (math.ceil(loops) - 1).bit_length()
        span = bins * (last - first + 1) * (idle + ramp) / 1e6
        return (bins, SPEED_OF_LIGHT / (2 * middle * span)) if middle * span > 0 else None


def sent_slope(profile: list[float]) -> float:
    """In Hz/s. The demo cuts the slope of a profileCfg line down to a whole number of steps."""
    _, start, _, adc_start, ramp, _, _, slope, _, samples, rate = profile[:11]
    # No sensor samples its whole ramp, so such a line describes a simulated capture.
    if adc_start == 0 and math.isclose(ramp * rate, samples * 1e3):
        return slope * 1e12
    step = _SLOPE_STEPS[start > BETWEEN_BANDS]
    return (slope - math.fmod(slope, step)) * 1e12
