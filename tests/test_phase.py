"""The phase as evidence, and as a ruler."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import assert_same, config, finish, noise, scans_of

import fatrack
from fatrack import Detections


def walker(seed, wavelength=0.06, rate=30, sway=(0.004, 3.1), sign=1, missed=0.1, speed=1.0):
    """At 15 dB. Returns detections, their settings, and the true range at each scan."""
    random, time = np.random.default_rng(seed), np.arange(20 * rate) / rate
    path = 8 + speed * (0.4 * time + 1.5 * np.sin(0.4 * time + seed))
    path += sway[0] * np.sin(2 * np.pi * sway[1] * time)
    echo = np.exp(sign * 4j * np.pi * path / wavelength) + noise(random, len(time)) * 10**-0.75
    seen = random.random(len(time)) > missed
    ranges = path + random.normal(0, 0.05, len(time))
    found = Detections(time[seen], ranges[seen], echo[seen], scan_time=time)
    return found, config(std=0.05, accel_std=1, wavelength=wavelength), path


def along(track, found, path):
    return path[np.searchsorted(found.scan_time, track.time)]


WALKERS = [
    {},
    {"sign": -1},
    {"wavelength": 0.005, "rate": 100, "sway": (3e-4, 11)},
    {"wavelength": 0.03, "rate": 20, "sway": (0.005, 1.5)},
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", WALKERS)
def test_a_walkers_displacement_is_right_to_a_fiftieth_of_a_wavelength(shape, seed):
    found, settings, path = walker(seed, **shape)
    (track,) = tracks = fatrack.track(found, settings)
    assert tracks.phase_sign == shape.get("sign", 1)
    assert np.isfinite(track.displacement).mean() > 0.98
    assert np.nanstd(track.displacement - along(track, found, path)) < settings.wavelength / 50


def test_displacement_is_nan_where_the_phase_is_lost():
    found, settings, _ = walker(0, missed=0)
    echo = found.feature.copy()
    echo[200:300] = noise(np.random.default_rng(0), 100)
    (track,) = fatrack.track(Detections(found.time, found.position, echo), settings)
    assert np.isnan(track.displacement[210:290]).all()
    assert np.isfinite(track.displacement[np.r_[:190, 310:600]]).all()
    assert np.isnan(fatrack.track(found, replace(settings, wavelength=None))[0].displacement).all()


@pytest.mark.parametrize("lost", [5, 12, 60])
def test_displacement_does_not_step_where_the_phase_is_lost_and_the_range_wanders(lost):
    random, time = np.random.default_rng(0), np.arange(600) / 20
    chest = 1e-3 * np.sin(2 * time)
    echo = np.exp(4j * np.pi * chest / 0.005) + 0.1 * noise(random, 600)
    echo[300 : 300 + lost] = noise(random, lost)
    ranges = 1 + 0.03 * np.tanh(2 * (time - 15.2)) + random.normal(0, 0.02, 600)
    settings = config(std=0.03, accel_std=0.1, wavelength=0.005, phase_sign=1)
    (track,) = fatrack.track(Detections(time, ranges, echo), settings)
    assert np.isfinite(track.displacement).mean() > (0.99 if lost < 16 else 0.85)
    error = track.displacement - chest[-len(track) :]
    assert np.nanmax(error) - np.nanmin(error) < (0.003 if lost < 16 else 0.01)


def test_a_given_sign_is_obeyed():
    found, settings, _ = walker(0, speed=0)
    plus, minus = (fatrack.track(found, replace(settings, phase_sign=s))[0] for s in (1, -1))
    np.testing.assert_allclose(plus.displacement, -minus.displacement)
    assert np.nanstd(plus.displacement) > 0.002


def test_the_phase_refines_the_states_honestly():
    squares = []
    for seed in range(6):
        found, settings, path = walker(seed)
        plain, aided = (
            fatrack.track(found, replace(settings, use_phase=u))[0] for u in (False, True)
        )
        for track in (plain, aided, aided.smooth()):
            errors = (track.mean[:, 0] - along(track, found, path)) ** 2
            squares.append([errors.mean(), np.mean(errors / track.covariance[:, 0, 0])])
    plain, aided, smoothed = np.reshape(squares, (6, 3, 2)).mean(axis=0)
    assert aided[0] < 0.4 * plain[0]
    assert smoothed[0] < 0.1 * plain[0]
    assert 0.5 < aided[1] < 2
    assert 0.25 < smoothed[1] < 2  # six runs give it only six independent errors


def test_a_wrong_wavelength_does_no_harm():
    found, settings, path = walker(1)
    plain, wrong = (
        fatrack.track(found, replace(settings, wavelength=0.1, use_phase=u))[0]
        for u in (False, True)
    )
    errors = [np.std(track.mean[:, 0] - along(track, found, path)) for track in (plain, wrong)]
    assert errors[1] < 1.15 * errors[0]


def test_use_phase_streams_and_resumes_as_it_tracks():
    found, settings, _ = walker(2, missed=0)
    settings, scans = replace(settings, use_phase=True), list(scans_of(found))
    tracker = fatrack.Tracker(settings)
    pieces = [tracker.step(*scan) for scan in scans[:333]]
    pieces.append(finish(pickle.loads(pickle.dumps(tracker)), scans[333:]))
    assert_same(fatrack.Tracks.concatenate(pieces), fatrack.track(found, settings))


def test_use_phase_needs_a_wavelength():
    with pytest.raises(fatrack.InputError, match="needs the wavelength"):
        config(use_phase=True)


def test_doppler_follows_a_jump_and_the_track_survives_it():
    random = np.random.default_rng(0)
    time = (np.arange(400) + random.uniform(-0.2, 0.2, 400)) / 30
    hertz = np.where(time < 6, 5.0, -7.0)
    echo = np.exp(2j * np.pi * hertz * time) + 0.4 * noise(random, 400)
    positions = np.c_[2 + random.normal(0, 0.04, 400), random.uniform(0, 4, (400, 4))]
    samples = np.c_[echo, noise(random, 400, 4)]
    found = Detections(time.repeat(5), positions.ravel(), samples.ravel())
    (track,) = fatrack.track(found, config(std=0.04, accel_std=0.5))
    assert len(track) > 390
    assert np.mean(np.abs(track.doppler - np.interp(track.time, time, hertz)) < 1) > 0.9


def test_the_phase_confirms_a_weak_target_sooner():
    waits = np.zeros(2)
    for random in map(np.random.default_rng, range(150)):
        positions = np.c_[random.normal(500, 5, 60), random.uniform(0, 1000, (60, 14))]
        samples = np.c_[np.exp(1j * np.arange(60)) + 0.5 * noise(random, 60), noise(random, 60, 14)]
        for side, method in enumerate(("jpda", "fa-jpda")):
            tracker = fatrack.Tracker(config(method, accel_std=0.02))
            for scan in range(60):
                tracker.step(scan, positions[scan], samples[scan])
                if tracker.current():
                    break
                waits[side] += 1
    assert waits[1] < 0.85 * waits[0]


def test_pure_noise_gives_one_warning_and_coherent_echoes_none():
    scene = fatrack.load_scene("paper")
    for features, count in (("noise", 1), ("vibration", 0)):
        run = fatrack.simulate(replace(scene, features=features))
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            fatrack.track(run.detections, config())
        assert ["coherent" in str(warning.message) for warning in said] == [True] * count


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
@pytest.mark.parametrize("is_coherent", [True, False])
def test_coherent_static_clutter_does_not_capture_a_passing_track(is_coherent):
    captured, time = np.zeros(2), np.arange(120.0)
    start = fatrack.InitialTracks(0, [[-60, 1]], np.diag([10, 0.1]))
    for random in map(np.random.default_rng, range(300)):
        own = np.exp(2j * time) if is_coherent else noise(random, 120)
        positions = np.c_[time - 60, 0 * time] + random.normal(0, 5, (120, 2))
        samples = np.c_[own, 1 + 0 * time] + 0.3 * noise(random, 120, 2)
        seen = random.random((120, 2)) < 0.8
        found = Detections(np.c_[time, time][seen], positions[seen], samples[seen])
        for side, method in enumerate(("jpda", "fa-jpda")):
            captured[side] += fatrack.track(found, config(method), start)[0].mean[-1, 0] < 30
    assert captured[0] > 10
    assert captured[1] <= (0.2 if is_coherent else 1.2) * captured[0]


def chest(seed, wavelength, heart=2e-4):
    random, time = np.random.default_rng(seed), np.arange(600) / 20
    parts = {0.25: 4e-3, 0.5: 1e-3, 0.75: 4e-4, 1.0: 1.5e-4, 1.25: 1e-4, 1.17: heart}
    path = sum(a * np.sin(2 * np.pi * (f * time + random.random())) for f, a in parts.items())
    return np.exp(4j * np.pi * path / wavelength) + 0.1 * noise(random, 600)


@pytest.mark.parametrize("wavelength", [0.005, 0.0125, 0.03])
@pytest.mark.parametrize("seed", range(3))
def test_breathing_and_heartbeat_are_told_apart(seed, wavelength):
    samples = chest(seed, wavelength)
    breath, heart = fatrack.estimate_spectrum(samples, 20, wavelength=wavelength).vibrations
    assert (breath.frequency_hz, heart.frequency_hz) == pytest.approx((0.25, 1.17), abs=0.01)
    assert (breath.displacement, heart.displacement) == pytest.approx((4e-3, 2e-4), rel=0.2)
    assert breath.harmonics[:2] == pytest.approx((0.25, 0.1), rel=0.2)
    assert len(fatrack.estimate_spectrum(chest(seed, wavelength, 0), 20).vibrations) == 1


@pytest.mark.parametrize("wavelength", [0.005, 0.03, 0.06])
@pytest.mark.parametrize("static", [0, 3j, -10 + 1j])
def test_a_static_echo_is_removed(static, wavelength):
    found = fatrack.estimate_spectrum(chest(0, wavelength) + static, 20, wavelength=wavelength)
    assert found.static_echo == pytest.approx(static, abs=0.1)
    assert (found.vibration_hz, found.displacement) == pytest.approx((0.25, 4e-3), rel=0.1)


def test_an_echo_that_wanders_over_a_still_target_is_no_displacement():
    random, time = np.random.default_rng(0), np.arange(50) / 20
    ranges = 1 + 0.1 * np.tanh(2 * (time - 1.25)) / 1.3 + random.normal(0, 0.003, len(time))
    echo = np.exp(1j * np.sin(2 * time)) + noise(random, len(time)) / 30
    settings = config(std=0.04, accel_std=1, wavelength=0.005)
    (track,) = fatrack.track(Detections(time, ranges, echo), settings)
    assert not (np.abs(track.displacement) > 0.005).any()
