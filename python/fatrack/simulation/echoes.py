"""What an FMCW radar at the origin, looking along x, samples of a scene."""

from collections.abc import Iterator

import numpy as np

from fatrack._arrays import ComplexArray, RealArray, Samples, check_count
from fatrack.data.radar import SPEED_OF_LIGHT, Radar
from fatrack.simulation.scene import Scene, Target

_SAMPLES, _LOOPS = 128, 16
_MOST_REFLECTORS = 1000


def radar_for(scene: Scene, transmitters: int, receivers: int, *, real: bool) -> Radar:
    """One with the scene's wavelength and scan period, that covers its region and its speeds."""
    farthest, fastest = float(np.linalg.norm(np.abs(scene.region).max(axis=1))), 0.0
    for target in scene.targets:
        position, velocity = target.path(np.array(scene.life(target)) * scene.scan_period)
        sway = 2 * np.pi * target.vibration_hz * target.vibration_amplitude
        farthest = max(farthest, np.linalg.norm(position, axis=1).max())
        fastest = max(fastest, np.linalg.norm(velocity, axis=1).max() + sway)
    loop = min(scene.scan_period / (2 * _LOOPS), scene.wavelength / (5 * fastest + 1e-30))
    # The region fills two thirds of the ranges, and the band is at most a quarter of the carrier.
    samples = _SAMPLES * (2 if real else 1)
    carrier = SPEED_OF_LIGHT / scene.wavelength
    band = min(SPEED_OF_LIGHT * _SAMPLES / (3 * farthest), carrier / 4)
    sampling = loop / transmitters / 2
    return Radar(
        start_frequency=carrier - band / 2,
        slope=band / sampling,
        sample_rate=samples / sampling,
        samples=samples,
        chirps=_LOOPS * transmitters,
        receivers=receivers,
        transmitters=transmitters,
        chirp_period=loop / transmitters,
        frame_period=scene.scan_period,
        real=real,
    )


def _echo(radar: Radar, position: RealArray, sway: RealArray, rate: RealArray) -> Samples:
    """Of a unit target, given its place, sway and range rate at each chirp.

    The beat's phase is 2π f(t) τ(t): the frequency being sent, times the delay. The array is taken
    to be small beside the range resolution. What is behind it, or past the last bin, is not seen.
    """
    distance = np.linalg.norm(position, axis=1)
    direction = position[:, 1:] / np.maximum(distance, 1e-30)[:, None]
    antennas = radar.positions.reshape(radar.transmitters, radar.receivers, 2)
    turns = np.einsum("cra,ca->cr", np.tile(antennas, (radar.loops, 1, 1)), direction)
    gains = np.tile(radar.gains.reshape(radar.transmitters, -1), (radar.loops, 1))
    distance = distance + sway + radar.range_bias
    is_seen = (position[:, 0] > 0) & (distance < (radar.bins - 1) * radar.bin_size)
    time = np.arange(radar.samples) / radar.sample_rate
    path = distance[:, None] + rate[:, None] * (time - time[radar.samples // 2])
    cycles = 2 * path * (radar.start_frequency + radar.slope * time) / SPEED_OF_LIGHT
    phase = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    across = (is_seen[:, None] * np.exp(-2j * np.pi * turns) / gains).astype(np.complex64)
    return np.asarray(across[:, :, None] * (np.cos(phase) + 1j * np.sin(phase))[:, None])


def _in_space(vectors: RealArray) -> RealArray:
    return np.asarray(vectors @ np.eye(vectors.shape[1], 3))


def _target_echo(radar: Radar, target: Target, time: RealArray) -> Samples:
    position, velocity = map(_in_space, target.path(time))
    turn = 2 * np.pi * target.vibration_hz
    rate = (position * velocity).sum(axis=1) / (np.linalg.norm(position, axis=1) + 1e-30)
    rate += target.vibration_amplitude * turn * np.cos(turn * time)
    return _echo(radar, position, target.vibration_amplitude * np.sin(turn * time), rate)


def _phases(random: np.random.Generator, count: int) -> ComplexArray:
    return np.asarray(np.exp(2j * np.pi * random.random(count)))


class Echoes:
    """The frames of a scene, whose clutter becomes static reflectors.

    `Scene.snr_db` is that of a unit target in one chirp at one receiver, summed over the samples.
    """

    def __init__(self, scene: Scene, radar: Radar, seed: int) -> None:
        self._scene, self._radar = scene, radar
        self._seed = check_count(seed, "seed", 0, 2**63)
        random = np.random.default_rng([1, seed])
        sizes = np.array([target.amplitude for target in scene.targets])
        self._amplitudes = sizes * _phases(random, len(sizes))
        count = min(random.poisson(scene.clutter_mean), _MOST_REFLECTORS)
        low, high = np.array(scene.region).T
        places = _in_space(random.uniform(low, high, (count, scene.axes)))
        clutter = random.uniform(scene.clutter_amplitude[0], scene.clutter_amplitude[1], count)
        still = np.zeros(radar.chirps)
        self._static = np.zeros(radar.shape, np.complex64)
        for place, amplitude in zip(places, clutter * _phases(random, count), strict=True):
            self._static += amplitude * _echo(
                radar, np.tile(place, (radar.chirps, 1)), still, still
            )
        # A real signal has half its amplitude in the positive frequencies.
        self._std = scene.feature_std * np.sqrt(radar.samples / (4 if radar.real else 2))
        self.largest = float(
            (sizes.sum() + clutter.sum()) / np.abs(radar.gains).min() + 6 * self._std
        )
        """No sample's I or Q is expected to exceed this."""

    def __iter__(self) -> Iterator[Samples]:
        scene, radar = self._scene, self._radar
        random = np.random.default_rng([2, self._seed])
        lives = [scene.life(target) for target in scene.targets]
        chirps = np.arange(radar.chirps) * (radar.chirp_period or radar.samples / radar.sample_rate)
        for scan in range(scene.scans):
            frame = self._static.copy()
            for target, amplitude, life in zip(scene.targets, self._amplitudes, lives, strict=True):
                if scan in life:
                    time = scan * radar.frame_period + chirps
                    frame += np.complex64(amplitude) * _target_echo(radar, target, time)
            parts = frame.real if radar.real else frame.view(np.float32)
            parts += np.float32(self._std) * random.standard_normal(parts.shape, np.float32)
            yield parts if radar.real else frame
