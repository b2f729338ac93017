"""From the cells about each peak to a target's range, direction, range rate and I/Q."""

from typing import NamedTuple

import numpy as np

from fatrack._arrays import BoolArray, ComplexArray, IntArray, RealArray, Samples
from fatrack.data.radar import SPEED_OF_LIGHT, Radar
from fatrack.signal.antennas import AntennaArray
from fatrack.signal.transform import MIDDLE, PATCH, Axis, RangeDoppler, unexplained

# However strong the echo, a place is not known better than this share of a bin or beam: the chirp
# is not quite straight, and the target moves during the frame.
_FLOOR = 0.01
# What a point leaves unexplained in the patch is the rest of a body, up to this many bins away.
_DEPTH = 2.0


class Cells(NamedTuple):
    """A row for each peak."""

    frame: IntArray
    doppler: IntArray
    range: IntArray
    noise: RealArray
    is_faint: BoolArray
    """Whether it is under the threshold, and only a path leads to it."""
    patch: Samples
    """5 Doppler bins × 5 range bins × channels, less the background."""
    static: Samples
    """The background in the peak's range bin."""


class Echoes(NamedTuple):
    """A row for each source in a peak. Places and Dopplers are in bins."""

    peak: IntArray
    place: RealArray
    doppler: RealArray
    direction: RealArray
    weights: ComplexArray
    gain: ComplexArray
    """What a unit echo gives in the peak's own cell, and so through `weights`."""
    sample: ComplexArray
    snr: RealArray
    position: RealArray
    noise: RealArray


def _place(
    axis: Axis, bins: ComplexArray, noise: RealArray
) -> tuple[RealArray, RealArray, RealArray]:
    """The offset from the middle bin, its variance, and the SNR."""
    offset = axis.locate(bins[..., None])
    power = np.abs((bins * axis.filters(offset)).sum(axis=1)) ** 2
    snr = np.maximum(power / noise, 1e-3)
    depth = unexplained(axis.energy(bins) - power, power, noise, len(PATCH) - 1) * _DEPTH**2
    return offset, axis.variance(offset, snr) + depth, snr


class Estimator:
    def __init__(self, radar: Radar, transform: RangeDoppler, false_alarm: float) -> None:
        self._radar = radar
        self._range, self._doppler = transform.range, transform.doppler
        self.array = AntennaArray(radar)
        # Noise gives each of about as many beams as channels an exponential power.
        self._threshold = float(np.log(radar.channels / false_alarm))
        rate = () if radar.max_range_rate is None else ("range_rate",)
        self.columns = ("range", *self.array.angles, *rate)
        rate_bin = [2 * (radar.max_range_rate or 0) / radar.loops][: len(rate)]
        self.resolution: RealArray = np.r_[
            radar.bin_size, self.array.beamwidth[: len(self.array.angles)], rate_bin
        ]

    def echoes(self, cells: Cells) -> Echoes:
        along, across, loops = self._range, self._doppler, self._radar.loops
        patch = cells.patch * across.centring(cells.doppler[:, None] + PATCH)[..., None, None]
        patch *= along.centring(cells.range[:, None] + PATCH)[:, None, :, None]
        noise = cells.noise / (along.noise_gain * across.noise_gain)

        # First from all channels' power, to find the directions; then again in each beam.
        shift = across.locate(patch[:, :, MIDDLE])
        by_range = np.einsum("pd,pdkc->pkc", across.filters(shift), patch)
        snapshot = np.einsum("pk,pkc->pc", along.filters(along.locate(by_range)), by_range)
        turns = (cells.doppler + shift) / loops
        wraps = np.rint(turns)
        peak, fold, direction, variance, weights = self.array.resolve(
            snapshot, turns - wraps, noise, self._threshold
        )
        beam = np.einsum("pdkc,pc->pdk", patch[peak], weights)
        noise = noise[peak] * (np.abs(weights) ** 2).sum(axis=1)
        by_range = np.einsum("pd,pdk->pk", across.filters(shift[peak]), beam)
        offset, range_variance, _ = _place(along, by_range, noise)
        by_doppler = np.einsum("pdk,pk->pd", beam, along.filters(offset))
        shift, doppler_variance, snr = _place(across, by_doppler, noise)

        place = cells.range[peak] + offset
        doppler = cells.doppler[peak] + shift + loops * (fold - wraps[peak])
        gain = along.response(offset) * across.response(shift)
        variances = np.column_stack([range_variance, doppler_variance])
        position, std = self._in_units(place, doppler, direction, variances, variance)
        sample = beam[:, MIDDLE, MIDDLE] / gain
        return Echoes(peak, place, doppler, direction, weights, gain, sample, snr, position, std)

    def _in_units(
        self,
        place: RealArray,
        doppler: RealArray,
        direction: RealArray,
        bin_variance: RealArray,
        direction_variance: RealArray,
    ) -> tuple[RealArray, RealArray]:
        radar = self._radar
        bin_std = np.sqrt(bin_variance.clip(max=_DEPTH**2) + _FLOOR**2)
        angles, angle_std = self.array.to_angles(
            direction, np.sqrt(direction_variance + (_FLOOR * self.array.beamwidth) ** 2)
        )
        distance = place * radar.bin_size - radar.range_bias
        values, stds = [distance, angles], [bin_std[:, 0] * radar.bin_size, angle_std]
        if (fold := radar.max_range_rate) is not None:
            rate = doppler * self.resolution[-1]
            # The Doppler shift adds to the beat frequency.
            values[0] = distance - rate * SPEED_OF_LIGHT / (radar.wavelength * radar.slope)
            values.append((rate + fold) % (2 * fold) - fold)
            stds.append(bin_std[:, 1] * self.resolution[-1])
        return np.column_stack(values), np.column_stack(stds)
