"""Rates and Dopplers of series that are not clean circles."""

import wave

import breaths
import numpy as np
import pytest
from scipy.signal import lfilter
from support import noise

import fatrack
from fatrack import InputError, TrackingWarning
from fatrack.spectral.static_echo import fit_circles

TIME = np.arange(800) / 20


def test_a_circle_through_three_points():
    points = np.array([[5 + 1j, 2 + 4j, -1 + 1j], [0, 8, 6j]])
    np.testing.assert_allclose(fit_circles(points, np.full((2, 3), 1 / 3)), [2 + 1j, 4 + 3j])


def test_breathing_at_any_depth_under_any_static_echo():
    cases = [breaths.breath(seed) for seed in range(100)]
    errors = np.abs(
        [fatrack.estimate_spectrum(c.samples, 20).vibration_hz / c.hertz - 1 for c in cases]
    )
    assert np.mean(errors < 0.03) >= 0.95 and np.mean(errors > 0.03) <= 0.01


@pytest.mark.parametrize("jump", [0, 7])
@pytest.mark.parametrize("static", [0, 2j, -30])
def test_a_spiral_gives_its_rate_and_no_harmonic(static, jump):
    chest = np.sin(2 * np.pi * 0.42 * TIME)
    samples = (1 + 0.6 * chest) * np.exp(10j * chest) + 0.05 * noise(np.random.default_rng(0), 800)
    samples[200:260] += jump
    found = fatrack.estimate_spectrum(samples + static, 20)
    assert found.vibration_hz == pytest.approx(0.42, rel=0.01)
    assert found.static_echo == pytest.approx(static, abs=0.4)


def test_a_short_arc_beside_a_static_echo_gives_a_rate_and_no_depth():
    echo = np.exp(0.1j * np.sin(2 * np.pi * 0.3 * TIME)) + 0.05 * noise(
        np.random.default_rng(0), 800
    )
    alone, beside = (
        fatrack.estimate_spectrum(z, 20, wavelength=4 * np.pi) for z in (echo, echo - 1 + 9j)
    )
    assert (alone.vibration_hz, beside.vibration_hz) == pytest.approx((0.3, 0.3), rel=0.01)
    assert alone.displacement == pytest.approx(0.1, rel=0.1) and np.isnan(beside.displacement)


@pytest.mark.parametrize("static", [0, 20j])
@pytest.mark.parametrize("integrations", [1, 2])
def test_a_drift_has_no_rate(integrations, static):
    random = np.random.default_rng(0)
    phases = random.normal(0, 0.02**integrations * 10, (100, 300))
    for _ in range(integrations):
        phases = phases.cumsum(axis=1)
    rows = np.exp(1j * phases) + static + 0.2 * noise(random, 100, 300)
    assert np.mean([np.isnan(fatrack.estimate_spectrum(row).vibration_hz) for row in rows]) >= 0.96


def stream(random, hertz, count=6000, rate=3000):
    """Of unit power, and about 100 Hz wide."""
    broad = lfilter([1], np.poly([0.85, 0.85]), noise(random, count))
    return broad / broad.std() * np.exp(2j * np.pi * hertz * np.arange(count) / rate)


@pytest.mark.parametrize("hertz", [600, -400])
@pytest.mark.parametrize(
    ("static", "hum", "hiss"), [(30, 0, 0.1), (30, 0, 3), (0, 20, 1), (30j, 9, 1)]
)
def test_a_broad_echo_beside_a_static_one_or_hum(hertz, static, hum, hiss):
    random = np.random.default_rng(0)
    others = static + hum * np.cos(2 * np.pi * 50 * np.arange(6000) / 3000)
    found = fatrack.estimate_spectrum(
        stream(random, hertz) + others + hiss * noise(random, 6000), 3000
    )
    assert found.doppler_hz == pytest.approx(hertz, abs=50) and np.isnan(found.vibration_hz)


def test_a_car_in_one_real_channel(cli):
    time = np.arange(40_000) / 8000
    distance = np.hypot(15 * (time - 1.5), 3)
    echo = 3 / distance * np.cos(4 * np.pi * distance / 0.0125) * (time > 1.5)
    others = 2 * np.cos(2 * np.pi * 50 * time) + 3 * np.cos(2 * np.pi * 3300 * time)
    samples = echo + others + np.random.default_rng(0).normal(0, 0.02, len(time))
    with wave.open("car.wav", "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes((4000 * samples).astype("<i2").tobytes())
    assert "sign is unknown" in cli("spectrum car.wav")
    assert fatrack.estimate_spectrum(samples, 8000).doppler_hz == pytest.approx(2400, rel=0.03)


def test_a_steady_tone_in_one_real_channel_is_found_beside_hum():
    time = np.arange(2000) / 2000
    samples = 5 + 9 * np.cos(2 * np.pi * 60 * time) + np.cos(2 * np.pi * 417 * time)
    found = fatrack.estimate_spectrum(samples + np.random.default_rng(0).normal(0, 0.1, 2000), 2000)
    assert found.doppler_hz == pytest.approx(417, abs=1) and np.isnan(found.vibration_hz)


def stamped(stamps, values):
    rows = (
        f"{stamp:.6f},{value},{stamp:.6f},0" for stamp, value in zip(stamps, values, strict=True)
    )
    return "\n".join(
        ["Slow-Time Signal [I]_x,Slow-Time Signal [I]_y,Signal [Q]_x,Signal [Q]_y", *rows]
    )


COLUMNS = {"time": 1, "i": 2, "q": 4}


@pytest.mark.parametrize("lost", [[], [150], [100, 101, 102, 400]])
@pytest.mark.parametrize("host", ["late", "bursts", "coarse"])
def test_a_hosts_stamps_leave_each_sample_in_its_place(read, host, lost):
    places = np.delete(np.arange(600), lost)
    stamps = {
        "late": np.maximum.accumulate(
            0.01 * places + np.random.default_rng(0).exponential(0.005, len(places))
        ),
        "bursts": 0.01 * (places // 5 * 5 + 4) + 1e-4 * (places % 5) ** 1.7,
        "coarse": np.ceil(0.01 * places / 0.0156) * 0.0156,
    }[host]
    with pytest.warns(TrackingWarning, match=f"{len(lost)} were lost"):
        samples, rate, _ = read(stamped(stamps, places), fatrack.read_series, columns=COLUMNS)
    assert rate == pytest.approx(100, rel=0.002) and len(samples) == 600
    assert np.mean(samples.real[places] == places) > 0.98


def test_stamps_that_fit_no_clock_are_refused(read):
    with pytest.raises(InputError, match="no steady clock"):
        read(stamped(np.zeros(50), np.arange(50)), fatrack.read_series, columns=COLUMNS)
