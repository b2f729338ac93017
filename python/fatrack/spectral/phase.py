"""An echo's phase, with its turns counted."""

from typing import NamedTuple

import numpy as np

from fatrack._arrays import ComplexArray, RealArray
from fatrack._native import core
from fatrack.spectral.static_echo import find_static_echo
from fatrack.spectral.tones import find_tones

# Each sample's scatter, and the change of rate in a scan, both in radians.
_MODELS = [
    *((scatter, wander) for scatter in (0.15, 0.4) for wander in (0.01, 0.05, 0.2, 0.55)),
    *((0.8, wander) for wander in (0.01, 0.05, 0.2)),
]
_SAMPLES_TO_CHOOSE_BY = 900


class Phase(NamedTuple):
    radians: RealArray
    """NaN where it is lost. Each stretch has a constant, and whole turns a scan, of its own."""
    stretches: list[slice]
    is_measured: np.ndarray
    """False where a missing or wrong sample was bridged."""
    evidence: float
    """Against uniform phases, in nats."""


def unwrap(scans: RealArray, samples: ComplexArray) -> Phase:
    """By whichever model explains the samples best. `scans` is their times, in scan periods."""
    some = np.arange(len(scans))
    if len(some) > _SAMPLES_TO_CHOOSE_BY:
        third = _SAMPLES_TO_CHOOSE_BY // 3
        starts = np.linspace(0, len(scans) - third, 3).astype(int)
        some = np.add.outer(starts, np.arange(third)).ravel()
    best = max(_MODELS, key=lambda model: core.unwrap_phase(scans[some], samples[some], *model)[0])
    evidence, radians, stretch = core.unwrap_phase(scans, samples, *best)
    places = np.flatnonzero(stretch >= 0)
    filled, stretches = radians.copy(), []
    for own in np.split(places, np.flatnonzero(np.diff(stretch[places])) + 1):
        if len(own):
            span = slice(own[0], own[-1] + 1)
            filled[span] = np.interp(scans[span], scans[own], radians[own])
            stretches.append(span)
    return Phase(filled, stretches, stretch >= 0, evidence)


def follow_phase(scans: RealArray, samples: ComplexArray) -> Phase:
    """`scans` is each sample's time in scan periods.

    Vibrations are found, taken out, and put back, since what is left is far easier to follow and to
    bridge.
    """
    centred = samples - find_static_echo(samples)
    phase = unwrap(scans, centred)
    for _ in range(2):
        if not phase.stretches:
            break
        longest = max(phase.stretches, key=lambda span: span.stop - span.start)
        sway = np.zeros(len(scans))
        for tone in find_tones(np.diff(phase.radians[longest])):
            turns = tone.frequency * (np.arange(len(scans)) - longest.start)
            sway += (tone.amplitude * np.exp(2j * np.pi * turns)).real
        if not sway.any():
            break
        calmer = unwrap(scans, centred * np.exp(-1j * sway))
        if calmer.evidence <= phase.evidence:
            break
        phase = calmer
        phase.radians[:] += sway
    return phase
