"""Reads range profiles along a known path."""

import numpy as np

from fatrack._arrays import ComplexArray, IntArray, RealArray
from fatrack.signal.bank import FilterBank


def read_along(
    bank: FilterBank, scans: IntArray, path: RealArray
) -> tuple[ComplexArray, RealArray]:
    """The I/Q at these ranges, and the range of the power within a resolution cell of each."""
    profiles, index = bank.profiles, np.arange(len(bank.profiles.range))
    place = np.interp(path, profiles.range, index)
    below = np.minimum(place.astype(np.int64), index[-1] - 1)
    bins = (below + np.arange(1 - bank.cell, 1 + bank.cell)[:, None]).clip(0, index[-1])
    echoes = profiles.iq[scans, bins] - bank.mean[bins]
    # Left in, the receiver's turn from bin to bin would pass for movement.
    straight = np.exp(-1j * bank.ramp * index)
    low, high = (echoes[bank.cell - 1 + step] * straight[below + step] for step in (0, 1))
    echoes *= bank.gain
    weight = echoes.real**2 + echoes.imag**2 + 1e-300
    centre = (weight * profiles.range[bins]).sum(axis=0) / weight.sum(axis=0)
    return low + (place - below) * (high - low), centre
