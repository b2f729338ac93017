"""From range profiles straight to tracks."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from profile_scenes import UWB, crossing, crowd, hiss, incoherent, simulated, weakened
from radar import BOARD

import fatrack
from fatrack import InputError, Profiles, TrackingWarning
from fatrack.signal.bank import FilterBank
from fatrack.signal.integration import integrate
from fatrack.tracking.ghosts import find_ghosts

TIME = np.arange(600) / 30
WALKERS = [1.5 + 0.1 * TIME, 3.5 - 0.1 * TIME]


def sitter(distance, hertz=0.25):
    return distance + 0.004 * np.sin(2 * np.pi * hertz * TIME)


def changed(profiles, **fields):
    own = {name: getattr(profiles, name) for name in ("iq", "time", "range", "wavelength")}
    return Profiles(**own | fields)


def untracked(profiles):
    with pytest.warns(TrackingWarning, match="no echo that moves|no track has started"):
        return not fatrack.track(profiles)


@pytest.mark.parametrize("wavelength", [UWB, None])
@pytest.mark.parametrize("sign", [1, -1])
def test_doppler_keeps_two_apart_whatever_the_receivers_sign(sign, wavelength):
    case = simulated(WALKERS, [3, 3], 100)
    iq = case.profiles.iq if sign < 0 else case.profiles.iq.conj()
    tracks = fatrack.track(changed(case.profiles, iq=iq, wavelength=wavelength))
    assert len(tracks) == 2 and case.held(tracks) > 0.99
    assert tracks.config.sensor.range_rate_sign == sign
    assert tracks.config.sensor.max_range_rate == pytest.approx(UWB * 30 / 4, rel=0.1)
    nearer = min(tracks, key=lambda track: track.mean[0, 0])
    assert np.nanmedian(nearer.doppler) == pytest.approx(sign * 0.2 / UWB, rel=0.03)


def test_two_echoes_in_one_range_cell_are_two_peaks():
    echoes = integrate(FilterBank(simulated(WALKERS, [5, 5], 100).profiles))
    doppler = np.sort(echoes.doppler[echoes.scan == 300])
    np.testing.assert_allclose(doppler, np.array([-0.2, 0.2]) / UWB / 30, atol=0.01)


def test_a_doppler_that_folds():
    case = simulated([1.2 + 0.35 * TIME[:300]], [3], 140, wavelength=0.03)
    tracks = fatrack.track(case.profiles)
    assert tracks.config.sensor.max_range_rate == pytest.approx(0.225)
    assert len(tracks) == 1 and case.held(tracks) > 0.99


def test_a_wrong_wavelength_is_named():
    case = simulated([2.5 + np.sin(TIME / 3)], [5], 100)
    with pytest.warns(TrackingWarning, match=r"wavelength of 0\.0(6[5-9]|7[0-5]?) m, not 0\.005"):
        assert case.held(fatrack.track(changed(case.profiles, wavelength=0.005))) > 0.99


@pytest.mark.parametrize("speed", [1, 3, 8])
def test_blocks_shorten_for_a_fast_target(speed):
    case = simulated([1.5 + speed * TIME[:200]], [10], 40 + 230 * speed)
    tracks = fatrack.track(case.profiles)
    assert len(tracks) == 1 and case.held(tracks) > 0.99


def test_the_phase_finds_an_echo_under_the_noise():
    case = simulated([sitter(2)], [0.6], 100, wavelength=0.005)
    assert case.held(fatrack.track(case.profiles)) > 0.9
    turns = np.exp(2j * np.pi * np.random.default_rng(1).random((len(TIME), 1)))
    assert untracked(changed(case.profiles, iq=case.profiles.iq * turns))


@pytest.mark.parametrize("snr_db", [3, 30])
def test_an_incoherent_echo_is_summed_in_power(snr_db):
    case = incoherent(snr_db, 0)
    tracks = fatrack.track(case.profiles)
    assert len(tracks) == 1 and case.held(tracks) > 0.97


@pytest.mark.parametrize("amplitude", [1, 50])
@pytest.mark.parametrize("bins", [6, 12])
def test_a_seated_person_in_few_bins(bins, amplitude):
    case = simulated([sitter(1.08)], [amplitude], bins, wavelength=0.005)
    (track,) = fatrack.track(case.profiles)
    assert case.held([track]) > 0.99
    assert amplitude < 10 or track.vibration_hz == pytest.approx(0.25, abs=0.005)


def test_a_strong_echo_does_not_mask_its_neighbour():
    held = []
    for seed in range(3):
        case = simulated([sitter(2), sitter(2.3, 0.33)], [100, 3], 100, seed=seed, wavelength=0.005)
        tracks = fatrack.track(case.profiles)
        assert len(tracks) == 2 and not find_ghosts(tracks)
        held.append(case.held(tracks))
    assert np.mean(held) > 0.98


def test_three_reflectors_in_an_infineon_capture(tmp_path):
    sweep = {"start_frequency": 58e9, "slope": 5.5e9 / 64e-6, "sample_rate": 2e6, "samples": 128}
    radar = replace(BOARD, **sweep, transmitters=1, receivers=3, real=True, frame_period=0.1)
    places = [0.30, 0.46, 0.71]
    targets = [fatrack.Target((x, 0), amplitude=(0.3 / x) ** 2) for x in places]
    scene = fatrack.Scene(targets, [[0, 1.5], [-1, 1]], 10, 0.1, snr_db=40)
    files = fatrack.write_capture(tmp_path, scene, "infineon", radar=radar)
    found = fatrack.read_recording(*files, background=0).detections
    np.testing.assert_allclose(np.sort(found.position[:, 0]), np.repeat(places, 10), atol=0.005)


def test_a_wall_that_jitters_and_leakage_are_no_targets():
    case, random = simulated([sitter(3)], [3], 100, wavelength=0.005), np.random.default_rng(1)
    distance = case.profiles.range - 1

    def pulse(place):
        return np.exp(-0.5 * ((distance - place) / 0.045) ** 2)

    wall = 1000 * pulse(1) * (1 + 0.01 * hiss(random, (600, 1), 0) + 0.01 * np.sin(TIME)[:, None])
    leakage = 300 * pulse(0) * np.exp(1j * np.sin(TIME))[:, None]
    profiles = changed(case.profiles, iq=case.profiles.iq + wall + leakage, range=distance)
    (track,) = fatrack.track(profiles)
    np.testing.assert_allclose(track.mean[:, 0], 2, atol=0.03)


@pytest.mark.parametrize("level", [1e-20, 1, 1e20])
@pytest.mark.parametrize(("bins", "width"), [(6, 0), (12, 0.9), (200, 1.8), (1000, 0)])
def test_noise_gives_no_track_and_says_so(bins, width, level):
    iq = level * hiss(np.random.default_rng(bins), (1000, bins), width)
    assert untracked(Profiles(iq, np.arange(1000) / 20, 1 + np.arange(bins) / 20))


@pytest.mark.parametrize("seed", range(4))
def test_a_burst_of_interference_is_no_target(seed):
    profiles = simulated([sitter(2)], [0], 100, seed).profiles
    iq = profiles.iq.copy()
    iq[300, 40:44] += 300
    assert untracked(changed(profiles, iq=iq))


@pytest.mark.parametrize(("shape", "cause"), [((50, 2), "2 range bin"), ((1, 20), "one scan")])
def test_too_little_is_refused_by_name(shape, cause):
    with pytest.raises(InputError, match=cause):
        fatrack.track(Profiles(np.ones(shape, complex), *map(np.arange, shape)))


def test_the_noise_is_the_pulses_width():
    tracks = fatrack.track(simulated([sitter(2)], [1000], 100, wavelength=0.005).profiles)
    assert tracks.config.sensor.std == pytest.approx(1.665 * 0.045, rel=0.05)


def test_a_path_the_command_and_its_saved_settings_agree(cli):
    profiles = simulated(WALKERS, [3, 3], 100).profiles
    np.savez("in.npz", iq=profiles.iq, time=profiles.time, range=profiles.range)
    told = []
    tracks = fatrack.track("in.npz", progress=lambda *done: told.append(done))
    assert told[0][0] < told[0][1] and (600, 600) in told
    assert "doppler_hz" in cli("track in.npz")
    cli("track in.npz --no-pictures --config out/config.toml -o again")
    for folder in ("out", "again"):
        expected = np.concatenate([track.mean[:, 0] for track in tracks])
        np.testing.assert_allclose(pd.read_csv(f"{folder}/tracks.csv")["range"], expected)


def test_a_setting_that_counts_scans_keeps_its_meaning():
    profiles = simulated(WALKERS[:1], [20], 100).profiles
    config = fatrack.Config(fatrack.ConstantVelocity(0.1), fatrack.Cartesian(0.003), max_misses=3)
    (track,) = fatrack.track(profiles, config)
    (expected,) = fatrack.track(fatrack.detect(profiles), replace(config, wavelength=UWB))
    np.testing.assert_array_equal(track.mean, expected.mean)


def test_a_weak_capture_is_followed_across_its_frames(tmp_path):
    radar = replace(BOARD, samples=64, chirps=16, transmitters=1, frame_period=0.05)
    scene = fatrack.Scene([fatrack.Target((3, 0), (0.2, 0))], [[0, 9], [-4, 4]], 150, 0.05)
    files = fatrack.write_capture(tmp_path, replace(scene, snr_db=-3), radar=radar)
    alone = fatrack.read_recording(*files, false_alarm=1e-6).detections
    assert len(fatrack.read_recording(*files).detections) > max(2 * len(alone), 75)
    (track,) = fatrack.track(fatrack.read_capture(*files))
    assert np.ptp(track.time) > 5


def test_the_detectors_memory_does_not_grow():
    def peak(scans):
        profiles = crowd(scans, 200, 2).profiles
        tracemalloc.start()
        integrate(FilterBank(profiles))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(8000) < 1.2 * peak(1000)


@pytest.mark.parametrize(
    ("name", "distance", "seconds"), [("near", 0.64, 9), ("far", 6.2, 5)], ids=["near", "far"]
)
def test_a_real_presence_sensor(data, name, distance, seconds):
    tracks = fatrack.track(data / f"acconeer_person_{name}.h5")
    person = min(tracks, key=lambda track: abs(track.mean[:, 0].mean() - distance))
    assert len(tracks) <= 2 and np.ptp(person.time) > seconds
    assert person.mean[:, 0].mean() == pytest.approx(distance, rel=0.1)


def test_real_echoes_that_cross_or_are_weak(data):
    def share(cases):
        return np.mean([case.held(fatrack.track(case.profiles)) for case in cases])

    assert share(crossing(data, seed) for seed in range(60)) > 0.89
    assert share(weakened(data, "breathing", -6, seed) for seed in range(10)) > 0.7
    # In seed 4, two tracks without an id share the one target.
    held = [share([weakened(data, "moving_target", -3, seed)]) for seed in range(10)]
    assert np.mean(held) > 0.85 and min(held) > 0.7
    whole = weakened(data, "moving_target", 0, 0)
    assert whole.held(fatrack.track(data / "moving_target_profiles.npz")) > 0.95
