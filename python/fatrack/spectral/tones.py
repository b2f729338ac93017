"""The sinusoids in a phase, and which of them are harmonics of one vibration.

The input is the phase's steps from sample to sample. Frequencies are in cycles a sample.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from fatrack._arrays import RealArray

LEAST_CYCLES = 2.5
_FALSE_ALARM = 0.01
# A phase that sways by less than this many radians is rounding.
_LEAST_DEPTH = 1e-5
_MOST_TONES = 12
# A tone 50 dB below the first cannot be told from what that one's unsteadiness leaves.
_LEAST_SHARE = 3e-3
_HIGHEST_HARMONIC = 12


class Tone(NamedTuple):
    """The phase holds Re(amplitude · exp(2πi · frequency · n))."""

    frequency: float
    amplitude: complex


def _quick_length(least: int) -> int:
    """For an FFT. Importing SciPy's would take longer than most spectra do."""
    return min(odd << max(-(-least // odd) - 1, 0).bit_length() for odd in (1, 3, 5, 9, 15, 25))


class _Periodogram:
    def __init__(self, count: int) -> None:
        self.count = count
        self.size = _quick_length((8 if count < 8192 else 4 if count < 65536 else 2) * count)
        self.bin = round(self.size / count)
        self.taper = 1 - np.linspace(-1, 1, count + 2)[1:-1] ** 2
        self.frequency = np.arange(self.size // 2 + 1) / self.size
        self.gain = np.sin(np.pi * np.maximum(self.frequency, 1 / count))

    def best_peak(self, steps: RealArray, known: list[float], least_depth: float) -> float | None:
        """A peak that stands out from its surroundings. A wandering carrier raises the
        surroundings, and makes no peak."""
        power = np.abs(np.fft.rfft(steps * self.taper, self.size)) ** 2
        is_peak = np.r_[False, power[1:] > power[:-1]] & np.r_[power[:-1] >= power[1:], False]
        peaks = np.flatnonzero(is_peak & (self.frequency * self.count >= LEAST_CYCLES))
        peaks = peaks[np.sqrt(power[peaks]) > least_depth * self.taper.sum() * self.gain[peaks]]
        for frequency in known:
            peaks = peaks[np.abs(self.frequency[peaks] - frequency) > 1.5 / self.count]
        # Between displacement and velocity, so that neither drift nor a harmonic comes first.
        rank = power[peaks] / self.gain[peaks]
        # The first is flat for a wandering phase, the second for noise on a steady one.
        forms = power, power / self.gain**2
        for peak in peaks[np.argsort(-rank)][:40].tolist():
            if all(self._stands_out(form, peak) for form in forms):
                before, top, after = np.log(power[peak - 1 : peak + 2] + 1e-300)
                return float(peak + (after - before) / (2 * (2 * top - before - after))) / self.size
        return None

    def _stands_out(self, power: RealArray, peak: int) -> bool:
        guard, reach = 3 * self.bin // 2, max(16 * self.bin, peak // 3)
        every = 1 if reach < 64 * self.bin else self.bin  # one value a bin is all there is to know
        below = power[max(peak - reach, self.bin // 2) : max(peak - guard, self.bin) : every]
        around = np.concatenate([below, power[peak + guard : peak + reach : every]])
        # A noise peak passes r times a level judged from m cells with the chance (1 + r/m)^-m. A
        # median is worth about half its cells.
        cells = len(around) * every / self.bin / 2
        ratio = cells * ((self.count / _FALSE_ALARM) ** (1 / cells) - 1)
        if power[peak] <= ratio * np.median(around) / math.log(2):
            return False
        return bool(power[peak] > 6 * np.median(below))


def find_tones(steps: RealArray) -> list[Tone]:
    """In the order found. Each is taken out before the next is looked for."""
    count = len(steps)
    if count < 15:
        return []
    periodogram, time = _Periodogram(count), np.arange(count)
    columns = [np.ones(count), np.linspace(-1, 1, count)]
    frequencies: list[float] = []
    least = _LEAST_DEPTH
    while True:
        design = np.array(columns)
        weighted = design * periodogram.taper
        fit = np.linalg.lstsq(weighted @ design.T, weighted @ steps)[0]
        tones = [
            Tone(frequency, complex(real, -imag) / (cmath.exp(2j * math.pi * frequency) - 1))
            for frequency, real, imag in zip(frequencies, fit[2::4], fit[3::4], strict=True)
        ]
        if tones:
            least = max(least, _LEAST_SHARE * abs(tones[0].amplitude))
        if len(tones) == _MOST_TONES:
            return tones
        frequency = periodogram.best_peak(steps - fit @ design, frequencies, least)
        if frequency is None:
            return tones
        frequencies.append(frequency)
        wave = np.exp(2j * np.pi * frequency * time)
        # The last two take up an error in the frequency, and a slow change of amplitude.
        columns += [wave.real, wave.imag, wave.real * columns[1], wave.imag * columns[1]]


def harmonic_families(tones: list[Tone], count: int) -> list[dict[int, Tone]]:
    """Each family's tones by their harmonic number. The first tone's family comes first."""
    families: list[dict[int, Tone]] = []
    orders = np.arange(2, _HIGHEST_HARMONIC + 1)

    def join(tone: Tone, *, folded: bool) -> bool:
        for family in families:
            multiples = orders * family[1].frequency
            if folded:  # only the next harmonic, or chance would fold one on to any tone
                multiples = np.where(orders == max(family) + 1, abs((multiples + 0.5) % 1 - 0.5), 9)
            apart = np.abs(multiples - tone.frequency) * count
            order = int(orders[apart.argmin()])
            if apart.min() < 0.3 + 0.05 * order and order not in family:
                family[order] = tone
                return True
        return False

    for tone in tones:
        if not (join(tone, folded=False) or join(tone, folded=True)):
            families.append({1: tone})
    # A harmonic may be found before its fundamental.
    for family in sorted(families, key=lambda family: -family[1].frequency):
        place = families.index(family)
        del families[place]
        if len(family) > 1 or not join(family[1], folded=False):
            families.insert(place, family)
    return sorted(families, key=lambda family: min(map(tones.index, family.values())))
