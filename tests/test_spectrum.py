import numpy as np
import pytest
from support import noise

import fatrack


def test_lines_are_debiased_and_wrong_samples_repaired():
    time = np.arange(64) / 100
    signal = 3j * np.exp(2j * np.pi * 11.3 * time) + 1.5 * np.exp(-2j * np.pi * 31 * time)
    samples = signal.copy()
    samples[[3, 20, 9, 40]] = 50, -3j, np.nan, np.nan
    found = fatrack.estimate_spectrum(samples, 100)
    np.testing.assert_allclose(found.frequencies, [11.3, -31], atol=1e-4)
    np.testing.assert_allclose(found.amplitudes, [3j, 1.5], atol=1e-4)
    np.testing.assert_allclose(found.signal, signal, atol=1e-4)
    assert list(np.flatnonzero(found.outliers)) == [3, 20]
    assert found.doppler_hz == pytest.approx(11.3)


def test_the_noise_level_is_estimated():
    samples = np.exp(1j * np.arange(400)) + 0.3 * noise(np.random.default_rng(0), 400)
    assert fatrack.estimate_spectrum(1e6 * samples).noise_std == pytest.approx(3e5, rel=0.1)


@pytest.mark.parametrize(("size", "trials"), [(32, 300), (128, 200), (1000, 50)])
def test_pure_noise_gives_no_line(size, trials):
    found = [
        fatrack.estimate_spectrum(row) for row in noise(np.random.default_rng(size), trials, size)
    ]
    assert (
        np.mean([len(one.frequencies) == 0 and np.isnan(one.vibration_hz) for one in found]) >= 0.98
    )


@pytest.mark.parametrize("drift", [0, 2e-3])
def test_nothing_vibrates_in_a_plain_tone(drift):
    time = np.arange(100)
    rows = np.exp(1j * (time + drift * time**2)) + 0.2 * noise(np.random.default_rng(0), 100, 100)
    assert np.mean([np.isnan(fatrack.estimate_spectrum(row).vibration_hz) for row in rows]) >= 0.97


@pytest.mark.parametrize(
    ("size", "depth", "frequency", "wander"),
    [
        (80, 0.6, 0.4, 0),
        (200, 2.4, 0.3, 0),
        (200, 5, 0.21, 0),
        (1000, 12, 0.01, 0),
        (2000, 0.5, 0.083, 6),
    ],
    ids=["shallow", "no carrier", "deep and fast", "deep and slow", "wandering"],
)
def test_vibration_and_its_displacement(size, depth, frequency, wander):
    random, time = np.random.default_rng(0), np.arange(size)
    phase = (
        2 * np.pi * 0.13 * time
        + depth * np.sin(2 * np.pi * frequency * time + 1)
        + wander * np.sin(time / 200)
    )
    samples = np.exp(1j * phase) + 0.2 * noise(random, size)
    samples[random.random(size) < 0.1] = np.nan
    found = fatrack.estimate_spectrum(samples, 10, wavelength=0.03)
    assert found.vibration_hz == pytest.approx(10 * frequency, rel=0.01)
    assert found.doppler_hz == pytest.approx(1.3, abs=0.05)
    assert found.displacement == pytest.approx(depth * 0.03 / (4 * np.pi), rel=0.1)
    assert np.abs(found.amplitudes).max() < 1.1


@pytest.mark.parametrize("samples", [[1], [1, 2j], np.zeros(40), np.full(40, np.nan)])
def test_too_little_gives_nan(samples):
    found = fatrack.estimate_spectrum(samples)
    assert np.isnan([found.doppler_hz, found.vibration_hz]).all()
    assert found.signal.shape == found.outliers.shape == np.shape(samples)
