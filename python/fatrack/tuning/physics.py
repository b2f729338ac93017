"""The tracker's settings and input for integrated echoes, from the pulse and the block."""

from dataclasses import replace
from typing import Any

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.config import Config
from fatrack.data.detections import Detections
from fatrack.data.motion import Manoeuvring
from fatrack.data.sensors import Cartesian
from fatrack.errors import InputError
from fatrack.formats.settings import Wanted
from fatrack.signal.bank import FilterBank
from fatrack.signal.integration import Echoes
from fatrack.tracking.tracker import Tracker
from fatrack.tuning.doppler import doppler_ratio
from fatrack.tuning.search import rounded

# A body's peak wanders over about the pulse's half-power width, which is this many of its σ.
_HALF_POWER = 1.665
# In pulse widths over the square of half a block's time: a target that sits, one that walks, and a
# real walker's sharpest turn. Much more would take an echo out of its cell within the block. They
# are fitted on real crossings.
_ACCELERATIONS = (0.03, 0.3, 1.4)
# On real recordings, the share of peaks that no track takes: of the likeliest in their
# neighbourhoods, and of the others.
_FALSE_IF_LIKELIEST, _FALSE_OTHERWISE = 0.05, 0.7
# The noise powers of neighbouring blocks correlate by 0.43, so about a third of the false peaks at
# the low threshold come again. The tracker then counts a repeat for no more than that allows.
_REPEATED = 1 / 3
NO_ECHO = (
    "no echo that moves stands out from the noise. For static ones, or a vibration of under a "
    "hundredth of a wavelength, run fatrack detect with --background 0 and track its result"
)


def _pulse_metres(bank: FilterBank) -> float:
    return bank.width * float(np.median(np.diff(bank.profiles.range)))


def _motion(bank: FilterBank) -> Manoeuvring:
    unit = _pulse_metres(bank) / (bank.half * bank.period) ** 2
    return Manoeuvring([rounded(unit * each) for each in _ACCELERATIONS])


def _sensor(bank: FilterBank, ratio: float | None) -> Cartesian:
    """`ratio` is `doppler_ratio`'s. A body's Doppler wanders over one bin of the filter bank."""
    std = rounded(_HALF_POWER * _pulse_metres(bank))
    if ratio is None:
        return Cartesian(std)
    return Cartesian(
        std,
        range_rate_std=rounded(abs(ratio) / bank.block),
        range_rate_sign=1 if ratio > 0 else -1,
        max_range_rate=rounded(abs(ratio) / 2),
    )


def settings(wanted: Wanted, echoes: Echoes, bank: FilterBank) -> Config:
    """Those that are wanted, and the rest."""
    if "sensor" not in wanted.table:
        ratio = doppler_ratio(echoes, bank, wanted.table.get("wavelength"))
        if ratio and (sign := wanted.table.get("phase_sign")):
            ratio = sign * abs(ratio)
        wanted = wanted.told(_sensor(bank, ratio), None)
        if ratio:
            wanted.table.setdefault("phase_sign", 1 if ratio > 0 else -1)
    return Config.from_dict({"motion": _motion(bank)} | wanted.table)


def _ratio(config: Config, bank: FilterBank) -> float:
    """The range rate of a Doppler of one turn a scan."""
    sensor: Any = config.sensor
    if sensor.max_range_rate is not None:
        return float(2 * sensor.max_range_rate)
    if config.wavelength is None:
        raise InputError("to turn Doppler into range rate, give max_range_rate or a wavelength")
    return config.wavelength / 2 / bank.period


def tracker_for(config: Config, echoes: Echoes, bank: FilterBank) -> Tracker:
    """Its scans are the blocks. The clutter is not mapped: the paths leave too little of it, and a
    map would swallow a target that sits."""
    sensor: Any = config.sensor
    false = 1 + np.where(echoes.is_likeliest, _FALSE_IF_LIKELIEST, _FALSE_OTHERWISE).sum()
    volume = np.ptp(bank.profiles.range) * (_ratio(config, bank) if sensor.has_rate else 1)
    density = float(false / bank.count / volume)
    tracker = Tracker(replace(config, method="jpda", scan_period=None, clutter_density=density))
    tracker._engine_options = {"persistence": _REPEATED} if bank.apart > 1 else {}
    return tracker


def as_detections(echoes: Echoes, bank: FilterBank, config: Config) -> tuple[Detections, Echoes]:
    """Also the echoes that they are: without a range rate, one for each range cell.

    The sensor's noise is that of a strong echo. A weak one's variance adds 1 / (2·SNR) of it.
    """
    sensor: Any = config.sensor
    echoes = echoes if sensor.has_rate else echoes.chosen(echoes.is_strongest)
    profiles, scans = bank.profiles, bank.hop * np.arange(bank.count) + bank.block // 2
    growth = np.sqrt(1 + 0.5 / echoes.snr)
    columns: dict[str, tuple[RealArray, RealArray]] = {
        "range": (
            np.interp(echoes.place, np.arange(len(profiles.range)), profiles.range),
            growth * sensor.position_std,
        )
    }
    if sensor.has_rate:
        ratio = _ratio(config, bank)
        # A Gaussian this wide has the density of a Doppler that is equally likely anywhere.
        vague = ratio / (2 * np.pi) ** 0.5
        std = np.where(np.isnan(echoes.doppler), vague, growth * sensor.range_rate_std)
        columns["range_rate"] = np.nan_to_num(echoes.doppler) * ratio, std
    position, noise = (np.column_stack(parts) for parts in zip(*columns.values(), strict=True))
    found = Detections(
        profiles.time[echoes.scan],
        position,
        scan_time=profiles.time[scans],
        columns=tuple(columns),
        noise=noise,
        snr_db=10 * np.log10(echoes.snr),
    )
    return found, echoes


def why_no_track(found: Detections, bank: FilterBank) -> str:
    if len(found):
        return (
            f"no track has started from {len(found)} echoes in {bank.count} blocks of scans. A "
            "track takes about five in a row: record for longer, or lower confirm_score"
        )
    return NO_ECHO
