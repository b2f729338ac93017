"""From frames to detections, against signals from the textbook's formulas."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from radar import (
    BOARD,
    errors_over_bound,
    false_alarm_ratio,
    noise,
    rate_errors,
    room,
    tone,
    tracked,
)

import fatrack
from fatrack import read_recording
from fatrack.signal.detector import FrameDetector
from fatrack.signal.scatter import scatter
from fatrack.simulation.capture import FORMATS, write_capture

SMALL = replace(BOARD, samples=64, chirps=16, frame_period=0.1)


def noisy(frames, radar=SMALL, std=0.1):
    random = np.random.default_rng(0)
    return [frame + std * noise(random, radar) for frame in frames]


def detected(frames, radar=SMALL, **options):
    frames = noisy(frames, radar)
    return FrameDetector(radar, 1e-8, **options).run(frames, ahead=frames)


def test_errors_are_near_the_cramer_rao_bound_and_as_stated():
    share, bound, stated = errors_over_bound(SMALL, 20, 400)
    assert share > 0.8
    assert (bound > 0.9).all() and (bound < 2).all()
    np.testing.assert_allclose(stated, 1, atol=0.15)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"transmitters": 1, "receivers": 1, "chirps": 64, "real": True},
        {"transmitters": 1, "receivers": 2, "chirps": 1, "samples": 512, "sample_rate": 1e7},
    ],
)
def test_the_false_alarm_rate_is_as_asked(changes):
    assert 0.5 < false_alarm_ratio(replace(SMALL, **changes), 1e-3, 100) < 1.5


@pytest.mark.parametrize("transmitters", [2, 3])
@pytest.mark.parametrize("speed", [0.9, -0.99, 1.01, -1.6, 1.9])
def test_bearing_is_right_when_the_doppler_folds(transmitters, speed):
    radar = replace(SMALL, transmitters=transmitters, chirps=8 * transmitters)
    fold = radar.max_range_rate
    found = detected([tone(radar, 3, 0.4, speed * fold)], radar, background=0)
    folded = ((speed + 1) % 2 - 1) * fold
    np.testing.assert_allclose(found.position, [[3, 0.4, folded]], atol=0.008)
    assert FrameDetector(radar).sensor().max_range_rate == fold


def test_elevation_calibration_and_a_falling_chirp():
    antennas = np.array([(y / 2, z / 2) for z in (0, 1) for y in range(4)])
    gains = np.exp(1j * np.arange(8) ** 2)
    calibration = np.c_[gains.real, gains.imag]
    radar = replace(SMALL, slope=-60e12, antennas=antennas, calibration=calibration, range_bias=0.1)
    bearing, elevation = -0.5, 0.3
    nearer = antennas @ [np.sin(bearing) * np.cos(elevation), np.sin(elevation)]
    channels = np.tile((np.exp(-2j * np.pi * nearer) / gains).reshape(2, 4, 1), (8, 1, 1))
    found = detected([tone(radar, 3.1, 0, 0.7) * channels], radar, background=0)
    assert found.columns == ("range", "bearing", "elevation", "range_rate")
    np.testing.assert_allclose(found.position, [[3, bearing, elevation, 0.7]], atol=0.005)


def phase_error(samples, distance):
    turned = samples * np.exp(-4j * np.pi * distance / SMALL.wavelength)
    return np.abs(np.angle(turned / turned.mean())).max()


def test_the_iq_is_coherent_across_range_bins_doppler_bins_and_the_fold():
    distance, rate = np.linspace(1, 5, 100), np.linspace(-1.5, 1.5, 100) * SMALL.max_range_rate
    frames = [tone(SMALL, r, 0.3, v) for r, v in zip(distance, rate, strict=True)]
    found = detected(frames, background=0)
    assert phase_error(found.feature, distance) < 0.03
    np.testing.assert_allclose(np.abs(found.feature), 1, atol=0.03)


@pytest.mark.parametrize("radar", [SMALL, replace(SMALL, transmitters=1)])
def test_two_who_breathe_at_one_range_beside_a_wall(radar):
    """The first keeps half its amplitude in the mean over time."""
    time = np.arange(150) / 10
    chests = [2 + 5e-4 * np.sin(1.5 * time), 2 + 3e-3 * np.sin(2.1 * time)]
    wall = 5 * tone(radar, 2.05, 0.9, 0)
    bearings = np.radians([-20, 10])
    frames = [
        wall + sum(map(lambda r, b: tone(radar, r, b, 0), pair, bearings))
        for pair in zip(*chests, strict=True)
    ]
    found = detected(frames, radar)
    assert len(found) <= 2 * len(time)
    for chest, bearing in zip(chests, bearings, strict=True):
        own = np.abs(found.position[:, 1] - bearing) < 0.04
        assert own.sum() > 0.7 * len(time)
        turned = found.feature[own] * np.exp(
            -4j * np.pi * np.interp(found.time[own] - radar.delay, time, chest) / radar.wavelength
        )
        assert np.angle(turned / turned.mean()).std() < 0.1


def test_a_slight_vibration_keeps_its_carrier():
    surface = 2 + 5e-5 * np.sin(0.9 * np.arange(100))
    found = detected([tone(SMALL, r, 0, 0) for r in surface])
    assert len(found) > 80
    assert phase_error(found.feature, surface[np.searchsorted(found.scan_time, found.time)]) < 0.05


def test_what_drifts_or_has_left_is_no_target():
    frames = [
        100 * np.exp(2e-3j * k) * tone(SMALL, 4, 0.2, 0) + (k < 60) * tone(SMALL, 2, 0, 0)
        for k in range(160)
    ]
    found = detected(frames)
    assert len(found) and (np.abs(found.time - 7) < 1.2).all()
    np.testing.assert_allclose(found.position[:, 0], 2, atol=0.02)


def test_one_detection_for_a_body_and_none_for_sidelobes():
    body = tone(SMALL, 2, 0, 0.6) + 0.7 * tone(SMALL, 2.22, 0, 0.6) + 0.2 * tone(SMALL, 2, 0, -1)
    found = detected([1000 * tone(SMALL, 4.53, 0.3, 0.9)] * 20 + [body], background=0)
    np.testing.assert_array_equal(found.time, found.scan_time)
    assert 2 <= found.position[-1, 0] < 2.15
    assert found.noise[0, 0] < 0.003 and 0.05 < found.noise[-1, 0] < 0.2


def test_scatter_is_what_the_stated_noise_leaves_out():
    time = np.arange(2000) / 10
    position = np.c_[3 + 0.1 * time, time * 0] + np.random.default_rng(0).normal(0, 0.05, (2000, 2))
    found = fatrack.Detections(
        time, position, columns=("range", "range_rate"), noise=np.tile([0.03, 0.05], (2000, 1))
    )
    extra = scatter(found, np.array([0.1, 0.1]))
    assert extra[0] == pytest.approx(0.04, abs=0.004) and extra[1] < 0.02


def test_frame_by_frame_is_the_same_as_all_at_once():
    frames = noisy(
        tone(SMALL, 2 + 0.002 * np.sin(k / 5), 0.2, 0) + tone(SMALL, 3 + k / 40, -0.3, 0.25)
        for k in range(80)
    )
    whole, live = FrameDetector(SMALL, background=2).run(frames), FrameDetector(SMALL, background=2)
    steps = [live.step(frame) for frame in frames]
    assert len(whole) > 140
    for field in ("time", "position", "feature", "noise"):
        joined = np.concatenate([getattr(step, field) for step in steps])
        np.testing.assert_allclose(joined, getattr(whole, field), atol=1e-5)
    with pytest.raises(fatrack.InputError, match="complex chirps × receivers × samples"):
        live.step(frames[0].real)
    assert not len(FrameDetector(SMALL).step(np.zeros(SMALL.shape, complex)))


@pytest.mark.parametrize("format", FORMATS)
def test_a_scene_in_each_format(tmp_path, format):
    target = fatrack.Target((2, 1), (0.5, -0.2))
    scene = fatrack.Scene([target], [[0, 5], [-3, 3]], 12, 0.1, wavelength=0.005, snr_db=30)
    told = []
    recording = read_recording(
        *write_capture(tmp_path, scene, format), progress=lambda *done: told.append(done)
    )
    found = recording.detections
    position, velocity = target.path(found.scan_time)
    distance = np.hypot(*position.T)
    rate = (position * velocity).sum(axis=1) / distance
    expected = np.c_[distance, np.arctan2(position[:, 1], position[:, 0]), rate]
    np.testing.assert_allclose(found.position[:, [0, 1, -1]], expected, atol=0.02)
    assert recording.wavelength == pytest.approx(0.005)
    assert told[-1] == (11, 12)


def test_three_who_breathe_and_one_who_walks(tmp_path):
    scene = room(0, 16)
    tracks = tracked(read_recording(*write_capture(tmp_path, scene, radar=BOARD)))
    assert len(tracks) == 4
    assert np.max(rate_errors(scene, tracks)) < 0.01


def test_memory_does_not_grow_with_the_capture(tmp_path):
    frame = np.random.default_rng(0).integers(-99, 99, 2 * np.prod(BOARD.shape), np.int16)
    peaks = []
    for count in (70, 420):
        (tmp_path / "a.bin").write_bytes(frame.tobytes() * count)
        tracemalloc.start()
        read_recording(tmp_path / "a.bin", BOARD, background=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_the_commands_take_a_capture(cli, tmp_path):
    person = fatrack.Target(2.0, vibration_hz=0.5, vibration_amplitude=1e-3)
    scene = fatrack.Scene([person], [[0, 5]], 150, 0.1, wavelength=0.005, snr_db=20)
    write_capture(tmp_path, scene)
    assert "150 frames" in cli("detect capture.bin --radar profile.cfg")
    assert pd.read_csv("detections.csv").range.median() == pytest.approx(2, abs=0.01)
    assert (tmp_path / "detections.png").stat().st_size
    cli("spectrum capture.bin --radar radar.toml")
    summary = pd.read_csv("out-spectrum/summary.csv").iloc[0]
    assert (summary.vibration_hz, summary.displacement) == pytest.approx((0.5, 1e-3), rel=0.02)
    assert "--radar" in cli("detect capture.bin", status=2)
    assert "overwrite" in cli("detect capture.bin --radar radar.toml -o radar.toml", status=2)
    assert "--range is 99" in cli("spectrum capture.bin --radar radar.toml --range 99", status=2)
