"""What the pictures show of a track, so that a user can judge it."""

from collections.abc import Mapping, Sequence

import numpy as np

from fatrack._arrays import RealArray
from fatrack.data.track import Track

# A vibration under this share of the travel is about a line's width in a panel.
_UNSEEN = 0.05
# A cubic through this many periods follows the path, and takes under 5% of the vibration.
_PERIODS = 6


def muted(tracks: Sequence[Track], ghosts: Mapping[int, int]) -> dict[int, str]:
    """The ids of the "ghost" tracks, and of the "still" ones if any other moves or vibrates.

    Clouds and recordings have lost their scenery already, so what stays put in them is a target.
    """
    still = {
        track.id: "still"
        for track in tracks
        if track.extent is None and track.signal is None and not track.is_moving
        if not track.vibrations
    }
    roles = still | dict.fromkeys(ghosts, "ghost")
    has_targets = any(track.id not in roles for track in tracks)
    return roles if has_targets else dict.fromkeys(ghosts, "ghost")


def sway(track: Track) -> RealArray | None:
    """Its displacement less its path, in metres, if its travel hides a vibration."""
    moved = track.displacement[track._echo_scans]
    if not track.vibrations or not np.isfinite(moved).any():
        return None
    first = track.vibrations[0]
    half = round(_PERIODS / 2 * track.spectrum.sample_rate / first.frequency_hz)
    is_hidden = first.displacement < _UNSEEN * (np.nanmax(moved) - np.nanmin(moved))
    if not is_hidden or 2 * half >= len(moved):
        return None
    weights = np.linalg.pinv(np.vander(np.linspace(-1, 1, 2 * half + 1), 4))[-1]
    rest = moved - np.pad(np.convolve(moved, weights, "valid"), half, constant_values=np.nan)
    return rest if np.isfinite(rest).any() else None


def phase_spectrum(track: Track, points: int) -> tuple[RealArray, RealArray] | None:
    """Frequencies in equal ratios, and the phase's greatest amplitude near each, in radians.

    It is the steps' spectrum over their gain, 2 sin(π f / rate), so nothing is unwrapped.
    """
    samples = track._echo._iq - track.spectrum.static_echo
    turns = samples[1:] * samples[:-1].conj()
    if (is_known := np.isfinite(turns)).sum() < 8:
        return None
    steps = np.angle(turns * turns[is_known].sum().conj())
    taper = np.hanning(len(steps) + 2)[1:-1] * is_known
    steps = np.nan_to_num(steps - steps[is_known].mean())
    size = 4 * len(steps)
    amplitude = 2 * np.abs(np.fft.rfft(steps * taper, size)) / taper.sum()
    # From two cycles in the track, below which the window's own lobe lies.
    starts = np.unique(np.geomspace(8, size // 2, points).astype(int))
    amplitude[1:] /= 2 * np.sin(np.pi * np.arange(1, len(amplitude)) / size)
    middles = starts + (np.diff(starts, append=len(amplitude)) - 1) / 2
    return middles / size * track.spectrum.sample_rate, np.maximum.reduceat(amplitude, starts)
