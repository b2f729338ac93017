"""Vendors' layouts, against bytes packed by hand and real files."""

import json
import struct
import wave
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io
from support import config, noise

import fatrack
from fatrack import InputError, TrackingWarning, read_recording
from fatrack.data.radar import Radar
from fatrack.formats.capture import read_capture
from fatrack.formats.radar_settings import as_radar, toml_text
from fatrack.formats.ti import dca1000
from fatrack.formats.ti.config import cfg_text
from fatrack.signal.bins import read_bin

SMALL = Radar(
    start_frequency=77e9,
    slope=70e12,
    sample_rate=5e6,
    samples=32,
    chirps=6,
    receivers=4,
    frame_period=0.1,
)
CFG = """% Platform:xWR68xx
flushCfg
channelCfg 15 7 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 60 30 7 40 0 0 50 1 64 2000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
chirpCfg 2 2 0 0 0 0 0 2
frameCfg 0 2 16 0 50 1 0
"""


def counts(radar, frames=3):
    values = np.rint(300 * noise(np.random.default_rng(0), frames, *radar.shape))
    return values.real if radar.real else values


def words(cube, radar):
    """As the figures of TI's report show them, a word at a time."""
    for chirp in cube.reshape(-1, *cube.shape[2:]):
        parts = [chirp.real, chirp.imag][:: 1 if radar.sample_order == "iq" else -1]
        parts = [chirp] if radar.real else parts
        if radar.lanes == 4:
            for n in range(radar.samples):
                for part in parts:
                    yield from [*part[:, n], 0, 0, 0][:4]
        else:
            for receiver in range(radar.receivers):
                for n in range(0, radar.samples, 2):
                    for part in parts:
                        yield from part[receiver, n : n + 2]


def packed(cube, radar):
    return b"".join(struct.pack("<H", int(x) % 2**radar.adc_bits) for x in words(cube, radar))


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("lanes", [2, 4])
@pytest.mark.parametrize(("receivers", "adc_bits"), [(4, 16), (2, 12)])
@pytest.mark.parametrize("kind", [{"real": True}, {"sample_order": "iq"}, {"sample_order": "qi"}])
def test_dca1000_layouts(tmp_path, lanes, receivers, adc_bits, kind):
    radar = replace(SMALL, lanes=lanes, receivers=receivers, adc_bits=adc_bits, **kind)
    path = written(tmp_path / "a.bin", packed(counts(radar), radar))
    np.testing.assert_array_equal(list(read_capture(path, radar)), counts(radar))


@pytest.mark.parametrize("lanes", [2, 4])
@pytest.mark.parametrize("receivers", [4, 1])
@pytest.mark.parametrize("kind", [{"real": True}, {"sample_order": "iq"}, {"sample_order": "qi"}])
def test_the_recorders_order_is_told_from_the_wires(tmp_path, lanes, receivers, kind):
    radar = replace(SMALL, lanes=lanes, receivers=receivers, **kind)
    echo = 900 * np.exp(1j * (0.7 * np.arange(32) + np.arange(receivers)[:, None]))
    cube = counts(radar) + np.rint(echo.real if radar.real else echo)
    wire = np.frombuffer(packed(cube, radar), "<i2").reshape(-1, 2 * lanes)
    reordered = wire[:, [0, 2, 1, 3] if lanes == 2 else [0, 4, 1, 5, 2, 6, 3, 7]]
    for words in (wire, reordered):
        path = written(tmp_path / "a.bin", words.tobytes())
        np.testing.assert_array_equal(list(read_capture(path, radar)), cube)
    assert dca1000.packed(cube[0], replace(radar, reordered=True)) in path.read_bytes()
    if receivers == 4:
        assert not np.array_equal(list(read_capture(path, replace(radar, reordered=False))), cube)


def test_a_real_capture_is_read_in_either_order(data, tmp_path):
    words = np.fromfile(data / "ti_sitter.bin", "<i2").reshape(-1, 4)
    path = written(tmp_path / "a.bin", words[:, [0, 2, 1, 3]].tobytes())
    wire, other = (
        read_capture(own, data / "ti_sitter.toml") for own in (data / "ti_sitter.bin", path)
    )
    assert ("reordered" in str(wire), "reordered" in str(other)) == (False, True)
    np.testing.assert_array_equal(list(wire), list(other))


@pytest.mark.parametrize(("board", "signs"), [("ODS", [1, -1, -1, 1]), ("AOP", [-1, 1, -1, 1])])
def test_a_board_shows_by_its_inversions_which_are_undone_once(tmp_path, board, signs):
    def radar(text, gains, rotation=()):
        parts = np.asarray(gains, complex).view(float)
        text += f"compRangeBiasAndRxChanPhase 0 {' '.join(map(str, parts))}\n"
        text += f"antPhaseRot {' '.join(map(str, rotation))}" if rotation else ""
        return as_radar(written(tmp_path / "a.cfg", text))

    named = radar(CFG.replace("68xx", f"68xx_{board}"), signs * 3)
    assert named.antennas != radar(CFG, [1] * 12).antennas
    for gains, rotation in ((signs * 3, ()), ([1] * 12, signs * 3), (signs * 3, signs * 3)):
        assert radar(CFG, gains, rotation) == named
    measured = np.tile(signs, 3) * np.exp(0.2j * np.sin(np.arange(12)) + 1j * (np.arange(12) // 4))
    with pytest.warns(TrackingWarning, match=f"looks like an {board}"):
        found = radar(CFG, measured, signs * 3)
    assert found.antennas == named.antennas
    np.testing.assert_allclose(found.gains[:4], measured[:4])


def test_a_simulated_captures_cfg_keeps_its_slope(tmp_path):
    radar = replace(SMALL, slope=0.123e12, chirp_period=1e-4)
    assert as_radar(written(tmp_path / "a.cfg", cfg_text(radar))).slope == pytest.approx(0.123e12)


def test_parts_are_joined_and_separate_captures_are_not(tmp_path):
    data = packed(counts(SMALL), SMALL)
    for name, cut in (("adc_Raw", len(data) // 3), ("odd", 1001), ("run", len(data) // 3)):
        parts = [tmp_path / f"{name}_{k}.bin" for k in (0, 1)]
        written(parts[0], data[:cut]), written(parts[1], data[cut:])
        expected = counts(SMALL)[: 1 if name == "run" else 3]
        np.testing.assert_array_equal(list(read_capture(parts[0], SMALL)), expected)
        np.testing.assert_array_equal(list(read_capture(parts, SMALL)), counts(SMALL))
    with pytest.raises(InputError, match=r"continues odd_0\.bin"):
        read_capture(tmp_path / "odd_1.bin", SMALL)


def test_sizes_that_do_not_fit(tmp_path):
    path = written(tmp_path / "a.bin", packed(counts(SMALL), SMALL)[:-100])
    with pytest.warns(TrackingWarning, match="partial frame of 2,972 bytes"):
        assert len(list(read_capture(path, SMALL))) == 2
    written(path, packed(counts(SMALL), SMALL))
    with pytest.raises(InputError, match=r"9,216 bytes.*4,608; probably real and complex"):
        read_capture(path, replace(SMALL, real=True, frames=3))
    written(path, packed(counts(SMALL, 1)[:, :1], SMALL) * 60)
    with pytest.raises(InputError, match="repeat every 512 bytes, not 576"):
        read_capture(path, replace(SMALL, samples=36))


def test_the_real_ti_frame(data, tmp_path):
    path, cfg = data / "ti_one_frame.bin", data / "ti_one_frame.cfg"
    with pytest.raises(InputError, match=r"16,384 bytes.*131,072; it has 4 such chirps"):
        read_capture(path, cfg)
    toml = written(tmp_path / "radar.toml", f"base = '{cfg}'\nchirps = 4")
    (frame,) = read_capture(path, toml)
    assert list(frame.ravel()[[415, 1255, 4065]]) == [-88 + 193j, 366 - 21j, 223 + 120j]
    # The Visualizer's own figures, in the file's comments.
    assert as_radar(cfg).bin_size == pytest.approx(0.044, abs=5e-4)
    assert as_radar(cfg).max_range_rate == pytest.approx(1, abs=0.03)
    with pytest.warns(TrackingWarning, match='set sample_order = "qi"'):
        read_capture(path, replace(as_radar(toml), sample_order="iq"))
    found = read_recording(path, toml, background=0).detections
    strongest = 59 * as_radar(cfg).bin_size  # in a plain FFT of any chirp
    assert found.position[np.abs(found.feature).argmax(), 0] == pytest.approx(strongest, abs=0.1)


def test_a_cfg(tmp_path):
    calibration = "compRangeBiasAndRxChanPhase 0.07" + "".join(f" 1 {k}" for k in range(12))
    radar = as_radar(written(tmp_path / "a.cfg", CFG + calibration))
    assert (radar.shape, radar.transmitters, radar.sample_order) == ((48, 4, 64), 3, "qi")
    slope = 1380 * 2.7e3 * 900 / 2**26 * 1e12  # the last whole step below 50 MHz/µs
    assert (radar.start_frequency, radar.slope) == pytest.approx(
        (60e9 + 7e-6 * slope, slope), 1e-12
    )
    assert radar.sample_rate == 2e6
    assert (radar.chirp_period, radar.frame_period, radar.range_bias) == (70e-6, 0.05, 0.07)
    assert list(radar.gains.imag) == [0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7]
    row = [0, 1, 2, 3, 4, 5, 6, 7, 2, 3, 4, 5]
    np.testing.assert_array_equal(2 * radar.positions, np.c_[row, [-1] * 8 + [0] * 4])
    # TI's people-tracking demo lists the same board's antennas itself.
    listed = f"antGeometry0 {' '.join(str(-k) for k in row)}\nantGeometry1{' -1' * 8}{' 0' * 4}"
    other = as_radar(written(tmp_path / "b.cfg", CFG.replace("68xx", "68xx_AOP") + listed))
    assert other.antennas == radar.antennas
    assert as_radar(written(tmp_path / "c.toml", toml_text(radar))) == radar
    old = as_radar(written(tmp_path / "d.cfg", CFG.replace("-1 0 1 1 1", "0 0 0 1")))
    assert (radar.lanes, old.lanes, old.sample_order) == (2, 4, "iq")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (CFG.replace("frameCfg", "%"), "no frameCfg line"),
        (CFG.replace("2000 0 0 30", "fast"), "line 6: profileCfg needs"),
        (CFG.replace("chirpCfg 1 1 0 0", "chirpCfg 1 1 0 9"), "chirps differ"),
        (CFG.replace("0 2 16", "0 3 16"), "chirp 3"),
        (CFG + "bpmCfg -1 1 0 2", "BPM"),
        (CFG.replace("0 0 0 0 0 4", "0 0 0 0 0 7") + "ddmPhaseShiftAntOrder 0 2 3 1", "DDMA"),
        (CFG.replace("0 0 0 0 0 4", "0 0 0 0 0 7").replace("0 50 1 0", "0 64 50 1 0"), "DDMA"),
        (CFG + "dfeDataOutputMode 3", "subframes"),
        (toml_text(SMALL).replace("chirps", "chirp"), "did you mean 'chirps'"),
        (toml_text(SMALL).replace("70000000000000.0", "70"), "slope in Hz/s"),
        (toml_text(SMALL).replace("5000000.0", "5000\nchirp_period = 1e-4"), "check the units"),
        (toml_text(SMALL).replace("transmitters = 1", "transmitters = 4"), "multiple"),
        ("base = 'settings'", "cannot have one"),
        ('{"device_config": {}}', "fmcw_single_shape"),
    ],
)
def test_bad_settings(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        as_radar(written(tmp_path / "settings", text))


def test_an_infineon_recording(tmp_path):
    """A target at 1 m that recedes at 0.5 m/s, with 2 GHz in 64 samples."""
    shape = {
        "start_frequency_Hz": 59e9,
        "end_frequency_Hz": 61e9,
        "sample_rate_Hz": 1e6,
        "num_samples_per_chirp": 64,
        "num_chirps_per_frame": 64,
        "chirp_repetition_time_s": 5e-4,
        "frame_repetition_time_s": 0.1,
        "rx_antennas": [1, 3],
    }
    (folder := tmp_path / "RadarIfxAvian_00").mkdir()
    written(folder / "config.json", json.dumps({"device_config": {"fmcw_single_shape": shape}}))
    frame, _, chirp, sample = np.indices((6, 2, 64, 64))
    delay = 2 * (1 + 0.5 * (0.1 * frame + 5e-4 * chirp)) / 299792458
    beat = 300 * np.cos(2 * np.pi * delay * (59e9 + 2e9 * sample / 64))
    np.save(folder / "radar.npy", np.random.default_rng(0).normal(2048 + beat, 20).astype("u2"))
    recording = read_recording(tmp_path)
    found = recording.detections
    assert found.columns == ("range", "bearing", "range_rate")
    np.testing.assert_allclose(found.time, 0.016 + np.arange(6) / 10)
    expected = np.c_[1 + 0.5 * found.time, np.zeros(6), np.full(6, 0.5)]
    np.testing.assert_allclose(found.position, expected, atol=0.004)
    np.testing.assert_allclose(np.abs(found.feature), 300, rtol=0.02)
    assert recording.wavelength == pytest.approx(299792458 / 60e9)


def test_cubes(tmp_path):
    cube = counts(SMALL, 5)
    np.save(tmp_path / "a.npy", cube)
    np.save(tmp_path / "b.npy", np.asfortranarray(cube.transpose(0, 2, 1, 3)))
    np.savez(tmp_path / "c.npz", time=np.arange(5), adc=cube)
    np.savez_compressed(tmp_path / "d.npz", adc=cube)
    scipy.io.savemat(tmp_path / "e.mat", {"adc": cube.T})
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(list(read_capture(path, SMALL)), cube, err_msg=path.name)
    path = tmp_path / "a.npy"
    with pytest.raises(InputError, match="--radar"):
        read_recording(path)
    with pytest.raises(InputError, match=r"\(5, 6, 4, 32\), but the settings have frames of 8"):
        read_capture(path, replace(SMALL, chirps=8))
    with pytest.raises(InputError, match="cut short"):
        read_capture(written(path, path.read_bytes()[:-8]), SMALL)
    np.save(path, cube[:4].T)
    with pytest.raises(InputError, match="several ways"):
        read_capture(path, SMALL)
    named = replace(SMALL, axes=["sample", "receiver", "chirp", "frame"])
    np.testing.assert_array_equal(list(read_capture(path, named)), cube[:4])
    cube[3, 2, 1, 0] = np.nan
    np.save(path, cube)
    with pytest.raises(InputError, match="frame 3 holds NaN"):
        read_recording(path, SMALL)


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"header: \n  seq: 3\n", "ROS messages"),
        (b"\xd4\xc3\xb2\xa1", "pcap"),
        (struct.pack("<II6xh", 1, 1456, 17), "packet headers"),
        (struct.pack("<Q", 0x0CDA0ADC0CDA0ADC), "HSI headers"),
        (bytes(9) + bytes.fromhex("dc0adc0ada0cda0c"), "HSI headers"),
        (bytes.fromhex("c90cc90c11223344cc09cc09"), "HSI headers"),
        (b"\x05\0\xfe\xff", "--radar"),
    ],
)
def test_other_formats_are_named(tmp_path, start, name):
    with pytest.raises(InputError, match=name):
        read_recording(written(tmp_path / "a.bin", start + bytes(100)))


def test_tables_are_left_to_their_reader_and_other_hdf5_is_named(tmp_path):
    np.savez(tmp_path / "a.npz", time=np.arange(50), position=np.ones((50, 2)), iq=np.ones(50, "D"))
    assert read_recording(tmp_path / "a.npz") is None
    assert read_recording(written(tmp_path / "a.csv", "time,range\n0,1\n")) is None
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["weights"] = np.ones(9)
    with pytest.raises(InputError, match="HDF5 file, but neither an Acconeer"):
        read_recording(tmp_path / "a.h5")


def test_acconeer_breathing(data):
    path = data / "acconeer_breathing.h5"
    with np.load(data / "breathing_profiles.npz") as known:
        profiles = fatrack.read_profiles(path)
        for field in ("iq", "time", "range"):
            np.testing.assert_allclose(getattr(profiles, field), known[field], 1e-3, 1e-3)
    recording = read_recording(path)
    assert recording.wavelength == pytest.approx(4.96e-3, abs=1e-5)
    person = max(fatrack.track(recording.detections, config(std=0.03, accel_std=0.05)), key=len)
    assert 60 * person.vibration_hz == pytest.approx(18.3, abs=1)


def test_acconeer_vibration(data):
    path = data / "acconeer_vibration.h5"
    with h5py.File(path) as file:
        frames = file["session/group_0/entry_0/result/frame"][:, :, 0]
    turning = np.diff(np.unwrap(np.angle(frames["real"] + 1j * frames["imag"])))
    level = np.median(np.abs(np.fft.rfft(turning * np.hanning(1023), 10_000)), axis=0)
    chosen = read_bin(path, None, None)
    assert chosen.range == pytest.approx(0.2, abs=1e-3)
    found = fatrack.estimate_spectrum(chosen.series.samples, chosen.series.sample_rate)
    assert found.vibration_hz == pytest.approx(100 + level[100:].argmax(), abs=2)
    with pytest.raises(InputError, match="fatrack spectrum"):
        read_recording(path)


@pytest.mark.parametrize("width", [1, 2, 3])
def test_a_wav_of_one_or_two_channels(tmp_path, width):
    signal = 0.5 * np.exp(0.3j * np.arange(100))
    whole = np.rint(signal.view(float) * 2 ** (8 * width - 1)).astype(int) + 128 * (width == 1)
    for channels in (1, 2, 4):
        with wave.open(str(tmp_path / f"{channels}.wav"), "wb") as file:
            file.setparams((channels, width, 8000, 0, "NONE", ""))
            file.writeframes(whole.astype("<i4").view("u1").reshape(-1, 4)[:, :width].tobytes())
    series = fatrack.read_series(tmp_path / "2.wav")
    np.testing.assert_allclose(series.samples, signal, atol=2 ** (1 - 8 * width))
    assert series.sample_rate == 8000
    mono = fatrack.read_series(tmp_path / "1.wav").samples
    np.testing.assert_allclose(mono, signal.view(float), atol=2 ** (1 - 8 * width))
    with pytest.raises(InputError, match="4 channels"):
        fatrack.read_series(tmp_path / "4.wav")
