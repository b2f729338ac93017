"""A track's own signal, and what is concluded from it."""

import pickle
import warnings
from dataclasses import replace

import breaths
import numpy as np
import profile_scenes
import pytest
from radar import BOARD, noise, tone
from rates import is_marked, own_rates
from support import config

import fatrack
from fatrack import InputError, TrackingWarning

SMALL = replace(BOARD, samples=64, frame_period=0.05)
TIME = np.arange(160) * SMALL.frame_period + SMALL.delay


def capture(tmp_path, frames, radar=SMALL, std=0.3):
    random = np.random.default_rng(0)
    cube = np.array([frame + std * noise(random, radar) for frame in frames], np.complex64)
    np.save(tmp_path / "cube.npy", cube.real if radar.real else cube)
    return fatrack.read_capture(tmp_path / "cube.npy", radar)


def sitter(distance, bearing, hertz, depth=1e-3, radar=SMALL):
    chest = depth * np.sin(2 * np.pi * hertz * TIME)
    return np.array([tone(radar, distance + moved, bearing, 0) for moved in chest]), chest


def phase_error(signal, path, wavelength):
    return np.unwrap(np.angle(signal * np.exp(-4j * np.pi * path / wavelength))).std()


@pytest.mark.parametrize(
    "change", [{}, {"slope": -60e12}, {"real": True, "samples": 128, "sample_rate": 5e6}]
)
def test_a_walkers_signal_and_spectrogram_come_from_the_chirps(tmp_path, change):
    radar = replace(SMALL, **change)
    path = 1.5 + 0.3 * TIME
    # The wavelength of a falling chirp is that of the sample before the middle.
    shift = np.exp(2j * np.pi * path / radar.bin_size / radar.samples * (radar.slope < 0))
    wall = 10 * tone(radar, 2.5, 0.3, 0)
    (track,) = fatrack.track(
        capture(tmp_path, [tone(radar, r, 0.3, 0.3) + wall for r in path], radar)
    )
    assert (
        phase_error(track.signal / shift[-len(track) :], path[-len(track) :], radar.wavelength)
        < 0.15
    )
    assert np.median(np.abs(track.signal)) == pytest.approx(1, abs=0.1)
    time, hertz, power = track.spectrogram()
    assert power.shape == (len(hertz), len(time)) and (time == track.time).all()
    # Fifteen times the frame rate's Nyquist limit.
    assert np.median(hertz[power.argmax(axis=0)]) == pytest.approx(0.6 / radar.wavelength, abs=32)
    assert (pickle.loads(pickle.dumps(track.smooth())).signal == track.signal).all()


def test_the_signal_is_read_where_nothing_was_detected(tmp_path):
    frames, chest = sitter(2, 0.2, 0.5, 7.4e-4)  # so deep that none of it is in the background
    frames[80:96] *= 0.005
    (track,) = fatrack.track(capture(tmp_path, frames, std=1))
    assert (track.detection < 0).sum() >= 3 and np.isfinite(track.signal).all()
    assert np.isfinite(track.displacement).all()
    assert np.std(track.displacement[:60] - chest[-len(track) :][:60]) < 1e-4


@pytest.mark.parametrize("settings", [None, config("nn-jpdaf", std=0.02, accel_std=1)])
def test_profiles_give_a_signal_and_detections_none(settings):
    path = 1.5 + 0.2 * np.arange(300) / 30
    profiles = profile_scenes.simulated([path], [30], 100).profiles
    track = max(fatrack.track(profiles, settings), key=len)
    own = np.interp(track.time, profiles.time, path)
    assert phase_error(track.signal.conj(), own, profile_scenes.UWB) < 0.2
    _, hertz, power = track.spectrogram()
    assert np.median(hertz[power.argmax(axis=0)]) == pytest.approx(
        -0.4 / profile_scenes.UWB, abs=0.5
    )
    found = fatrack.detect(profiles)
    assert fatrack.track(found, settings)[0].signal is None
    with pytest.raises(InputError, match="no I/Q"):
        fatrack.track(fatrack.Detections(found.time, found.position), settings)[0].spectrogram()


def test_a_shallow_sway_keeps_its_depth():
    path = 1.6 + 1e-4 * np.sin(np.arange(600) / 3)
    profiles = profile_scenes.simulated([path], [300], 40, wavelength=0.005).profiles
    (track,) = fatrack.track(profiles)
    assert track.spectrum.displacement == pytest.approx(1e-4, rel=0.1)


def test_two_people_at_one_range_each_get_their_own_rate():
    assert own_rates(1, 0) == (True, True)


def test_a_strong_neighbour_is_nulled_and_the_antennas_are_not_blamed(tmp_path):
    radar = replace(SMALL, transmitters=1, chirps=16)
    (loud, _), (faint, chest) = (
        sitter(2, -0.3, 0.3, radar=radar),
        sitter(2, 0.45, 0.47, radar=radar),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tracks = fatrack.track(capture(tmp_path, 2.5 * loud + faint, radar))
    track = max(tracks, key=lambda track: np.median(track.position[:, 1]))
    assert phase_error(track.signal, chest[-len(track) :], radar.wavelength) < 0.1
    assert tracks.summary().ghost_of.isna().all()


@pytest.mark.parametrize("speed", [0, 0.3])
def test_antennas_that_are_not_as_assumed(tmp_path, speed):
    radar = replace(SMALL, transmitters=1, chirps=64)
    path = 1.5 + speed * TIME + 1e-3 * np.sin(2 * np.pi * 0.5 * TIME)
    flips = np.array([1, -1, -1, 1])[:, None]
    source = capture(tmp_path, [tone(radar, r, 0, speed) * flips for r in path], radar)
    with pytest.warns(TrackingWarning, match="Set antennas.*range alone"):
        (track,) = fatrack.track(source)
    assert track.position[:, 0] == pytest.approx(np.interp(track.time, TIME, path), abs=0.06)
    assert track.vibration_hz == pytest.approx(0.5, rel=0.03)
    mended = replace(radar, calibration=[(1, 0), (-1, 0), (-1, 0), (1, 0)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        (track,) = fatrack.track(fatrack.read_capture(tmp_path / "cube.npy", mended))
    assert np.abs(track.position[:, 1]).max() < 0.05


def test_a_false_angle_is_a_ghost_where_the_settings_ask_for_angles(tmp_path):
    radar = replace(SMALL, transmitters=1, chirps=16)
    frames = sitter(2, 0, 0.5, radar=radar)[0] * np.array([1, -1, -1, 1])[:, None]
    settings = fatrack.Config(fatrack.ConstantVelocity(0.1), fatrack.Polar(0.02, 0.05, None, 0.05))
    with pytest.warns(TrackingWarning, match="angles are wrong"):
        tracks = fatrack.track(capture(tmp_path, frames, radar), settings)
    assert len(tracks) == 2 and tracks.summary().ghost_of.isna().sum() == 1


def test_a_second_bounce_is_a_ghost_and_a_second_person_is_not():
    assert all(is_marked(True, seed) and not is_marked(False, seed) for seed in range(4))
    tracks = fatrack.track(breaths.one_behind(0, is_bounce=True))
    near, far = sorted(tracks, key=lambda track: track.mean[0, 0])
    assert tracks.summary().set_index("track").ghost_of[far.id] == near.id


@pytest.mark.parametrize("scene", ["paper", "crowded"])
def test_targets_that_vibrate_alike_are_no_ghosts(scene):
    tracks = fatrack.track(fatrack.simulate(scene, seed=1).detections)
    assert len(tracks) >= 4 and tracks.summary().ghost_of.isna().all()
