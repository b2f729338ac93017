"""Unpenalised lines, fitted with no weights to choose."""

from typing import NamedTuple

import numpy as np

from fatrack._arrays import ComplexArray, RealArray
from fatrack._native import core


class LineFits(NamedTuple):
    """One row for each series. A row with no significant line is NaN."""

    fitted: ComplexArray
    mean: ComplexArray
    """Each sample as the others predict it."""
    variance: RealArray
    """Of a sample about `mean`."""
    inlier: RealArray
    """The probability that a sample is the signal's."""
    frequencies: RealArray
    """Cycles a sample, strongest first, padded with NaN."""
    amplitudes: ComplexArray
    noise: RealArray
    """The residual's variance."""


def fit_lines(
    rows: ComplexArray, threads: int = 1, false_alarm: float = 0.004, *, drift: bool = False
) -> LineFits:
    """A careful fit, for analysis. With `drift`, frequencies are those at the middle of a row."""
    return LineFits(*core.fit_lines(rows, None, 0, false_alarm, 0.004, 24, 4, 12, drift, threads))


def forecast_lines(rows: ComplexArray, trust: RealArray, horizon: int, threads: int) -> LineFits:
    """A quick fit of lines that may drift, extended by `horizon` samples, for association.

    Further lines are admitted more readily than the first: a doubtful one costs little once the
    signal is known to be real.
    """
    return LineFits(*core.fit_lines(rows, trust, horizon, 0.05, 0.2, 6, 0, 1, True, threads))


def strongest_pair_spacing(frequencies: RealArray, cycle: float = 1.0) -> float:
    """The paper's vibration frequency: how far the strongest line is from the second strongest.

    Frequencies come strongest first, and repeat every `cycle`.
    """
    if len(frequencies) < 2:
        return np.nan
    return abs(float((frequencies[0] - frequencies[1] + cycle / 2) % cycle - cycle / 2))
