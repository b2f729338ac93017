"""The config.json that Infineon's Radar Fusion GUI and SDK save beside radar.npy."""

import json
from typing import Any

from fatrack._arrays import check_count, check_positive, check_type
from fatrack._files import parsing
from fatrack.data.radar import Radar
from fatrack.errors import InputError

AXES = ("frame", "receiver", "chirp", "sample")
# The BGT60TR13C's three receivers form an L: 1 and 3 lie side by side, and 2 and 3 one above the
# other. The only sensor with a fourth has them all in a row.
ANTENNAS = {1: (0.5, 0.0), 2: (0.0, 0.5), 3: (0.0, 0.0)}
_OLDER_NAMES = {
    "start_frequency_Hz": "lower_frequency_Hz",
    "end_frequency_Hz": "upper_frequency_Hz",
}


def json_settings(text: str) -> dict[str, Any]:
    """`Radar`'s fields."""
    with parsing("it", "JSON"):
        table = json.loads(text)
    for key in ("device_config", "fmcw_single_shape"):
        if not isinstance(table, dict) or not isinstance(table := table.get(key), dict):
            raise InputError(
                "it has no device_config.fmcw_single_shape, as Infineon's config.json has; "
                "describe the capture in a radar.toml"
            )

    def value(name: str) -> Any:
        found = table.get(name, table.get(_OLDER_NAMES.get(name)))
        if found is None:
            raise InputError(f"fmcw_single_shape lacks {name}")
        return found

    if table.get("mimo_mode", "off") not in ("off", 0):
        raise InputError(
            f"its mimo_mode is {table['mimo_mode']!r}; only 'off' is read. Save the chirps in "
            "the order they were sent, and describe them in a radar.toml"
        )
    start, end, rate = (
        check_positive(value(name), name)
        for name in ("start_frequency_Hz", "end_frequency_Hz", "sample_rate_Hz")
    )
    samples = check_count(value("num_samples_per_chirp"), "num_samples_per_chirp", 1, 2**16)
    check_type(value("rx_antennas"), "rx_antennas", list)
    used = sorted(check_count(rx, "an entry of rx_antennas", 1, 4) for rx in value("rx_antennas"))
    return {
        "format": "infineon",
        "start_frequency": start,
        "slope": (end - start) * rate / samples,
        "sample_rate": rate,
        "samples": samples,
        "chirps": value("num_chirps_per_frame"),
        "receivers": len(used),
        "chirp_period": table.get("chirp_repetition_time_s"),
        "frame_period": value("frame_repetition_time_s"),
        "antennas": [(rx / 2, 0.0) if 4 in used else ANTENNAS[rx] for rx in used],
        "real": True,
        "axes": AXES,
    }


def json_text(radar: Radar) -> str:
    shape = {
        "start_frequency_Hz": radar.start_frequency,
        "end_frequency_Hz": radar.start_frequency + radar.slope * radar.samples / radar.sample_rate,
        "sample_rate_Hz": radar.sample_rate,
        "num_samples_per_chirp": radar.samples,
        "num_chirps_per_frame": radar.chirps,
        "chirp_repetition_time_s": radar.chirp_period,
        "frame_repetition_time_s": radar.frame_period,
        "rx_antennas": list(range(1, radar.receivers + 1)),
        "tx_antennas": [1],
        "mimo_mode": "off",
    }
    return json.dumps({"device_config": {"fmcw_single_shape": shape}}, indent=4)
