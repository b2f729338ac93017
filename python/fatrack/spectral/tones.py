"""The sinusoids in a phase, and which of them are harmonics of one vibration.

The input is the phase's steps from sample to sample. Frequencies are in cycles a sample.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from fatrack._arrays import ComplexArray, RealArray
from fatrack.spectral.drift import LOBE, Drift

LEAST_CYCLES = 2.5
# A series is searched in its phase and along a line, and so gets a false tone once in a hundred.
FALSE_ALARM = 0.005
# These bound the work: each peak that is tried gets a fit of its own.
_FIRST_PEAKS, _MOST_PEAKS = 3, 40
# In bins on each side. The median of so many is within this factor of the truth nine times in ten.
_HUMP, _SLACK = 16, 1.5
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

    def drift(self, power: RealArray) -> Drift:
        bins = np.arange(self.count // 2 + 1)
        return Drift(np.interp(bins, self.frequency * self.count, power), self.count)

    def best_peak(
        self, steps: RealArray, known: list[float], least_depth: float, false_alarm: float
    ) -> float | None:
        """A peak that neither noise nor drift explains, or else the fundamental under it."""
        power = np.abs(np.fft.rfft(steps * self.taper, self.size)) ** 2
        place = self.frequency * self.count
        is_peak = np.r_[False, power[1:] > power[:-1]] & np.r_[power[:-1] >= power[1:], False]
        peaks = np.flatnonzero(is_peak & (place >= LEAST_CYCLES))
        peaks = peaks[np.sqrt(power[peaks]) > least_depth * self.taper.sum() * self.gain[peaks]]
        for frequency in known:
            peaks = peaks[np.abs(place[peaks] - frequency * self.count) > LOBE]
        if not len(peaks):
            return None
        drift = self.drift(power)
        ratio = power / drift.level(place)
        # Between displacement and velocity, so that neither drift nor a harmonic comes first.
        peaks = peaks[np.argsort(-power[peaks] / self.gain[peaks])]
        # The first few may have raised the level themselves.
        peaks = peaks[
            (ratio[peaks] > -math.log(false_alarm)) | (np.arange(len(peaks)) < _FIRST_PEAKS)
        ]
        # Every octave is as likely as the next, and a peak may also lie between the bins.
        tries = 2 * place * math.log(self.count / 2 / LEAST_CYCLES)
        for peak in peaks[:_MOST_PEAKS].tolist():
            own = power[peak] / self._raised(ratio, peak, known)
            if tries[peak] * drift.chance(place[peak], own) > false_alarm:
                continue
            for lower in peaks[: peaks.tolist().index(peak)].tolist():
                order = round(peak / lower)
                is_under = order > 1 and abs(place[peak] / order - place[lower]) < 0.5
                if is_under and order * drift.chance(place[lower], power[lower]) < false_alarm:
                    peak = lower
                    break
            before, top, after = np.log(power[peak - 1 : peak + 2] + 1e-300)
            return float(peak + (after - before) / (2 * (2 * top - before - after))) / self.size
        return None

    def _raised(self, ratio: RealArray, peak: int, known: list[float]) -> float:
        """By what factor the level at a peak is above the drift's: on a broad hump, or on the skirt
        of an unsteady tone, which has two sides alike."""
        reach, lobe = _HUMP * self.bin, round(LOBE * self.bin)
        levels = [np.median(ratio[max(peak - reach, 0) : peak + reach]) / math.log(2) / _SLACK]
        for middle in (round(frequency * self.size) for frequency in known):
            if abs(middle - peak) < middle / 4:
                mirror = min(2 * middle - peak, len(ratio) - 1)
                levels.append(ratio[max(mirror - lobe, 0) : mirror + lobe].mean())
        return float(max(1, *levels))


def strongest_direction(steps: ComplexArray) -> complex | None:
    """Along which these complex steps swing most clearly; None if they go round instead.

    A swing along d gives d·A at f and d·Ā at −f. A Doppler shift gives only one of the two.
    """
    periodogram = _Periodogram(len(steps))
    spectrum = np.fft.fft(steps * periodogram.taper, periodogram.size)
    place, index = periodogram.frequency * len(steps), np.arange(len(periodogram.frequency))
    up, down = spectrum[index], spectrum[-index]
    power = (np.abs(up) + np.abs(down)) ** 2
    level = periodogram.drift(power).level(place)
    # Such a power is about twice that along any one direction.
    odds = np.where(place < LEAST_CYCLES, -np.inf, 2 * power / level - np.log(place + 1))
    best = int(odds.argmax())
    weaker, stronger = sorted(np.abs([up[best], down[best]]))
    return cmath.exp(0.5j * cmath.phase(up[best] * down[best])) if 3 * weaker > stronger else None


def find_tones(steps: RealArray, false_alarm: float = FALSE_ALARM) -> list[Tone]:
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
        frequency = periodogram.best_peak(steps - fit @ design, frequencies, least, false_alarm)
        if frequency is None:
            return tones
        frequencies.append(frequency)
        wave = np.exp(2j * np.pi * frequency * time)
        # The last two take up an error in the frequency, and a slow change of amplitude.
        columns += [wave.real, wave.imag, wave.real * columns[1], wave.imag * columns[1]]


def harmonic_families(tones: list[Tone], count: int) -> list[dict[int, Tone]]:
    """Each family's tones by their harmonic number. The first tone's family comes first."""
    families: list[dict[int, Tone]] = []

    def join(tone: Tone, *, folded: bool) -> bool:
        for family in families:
            orders = np.arange(2, max(_HIGHEST_HARMONIC, 2 * max(family)) + 1)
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
