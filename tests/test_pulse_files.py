"""Acconeer's and XeThru's files, as their vendors lay them out."""

import json
import struct

import h5py
import numpy as np
import pytest

import fatrack
from fatrack import InputError, TrackingWarning
from fatrack.signal.bins import read_bin

CONTINUOUS = {"sweep_rate": 2000.0, "continuous_sweep_mode": True}


def add(path, subsweeps, frames, ticks, *, session=0, group=0, delayed=False, rate=10**6, **sensor):
    """A subsweep is its first point, their number, their step, and whether it is a loopback."""
    names = ("start_point", "num_points", "step_length", "enable_loopback")
    settings = {"subsweeps": [dict(zip(names, part, strict=False)) for part in subsweeps]} | sensor
    stored = np.empty(frames.shape, [("real", "<i2"), ("imag", "<i2")])
    stored["real"], stored["imag"] = frames.real.round(), frames.imag.round()
    with h5py.File(path, "a") as file:
        if "client_info" not in file:
            file["client_info"], file["server_info"] = "{}", json.dumps({"ticks_per_second": rate})
        own = file.require_group(f"sessions/session_{session}")
        groups = json.loads(own.pop("session_config")[()])["groups"] if group else []
        own["session_config"] = json.dumps({"groups": [*groups, {"1": settings}]})
        entry = own.create_group(f"group_{group}/entry_0")
        entry["sensor_id"], entry["metadata"] = 1, json.dumps({"base_step_length_m": 0.0025})
        entry["result/frame"], entry["result/tick"] = stored, np.asarray(ticks, np.int64)
        entry["result/frame_delayed"] = np.broadcast_to(delayed, len(frames))
    return path


def test_sessions_alike_are_joined_and_the_longest_is_read(tmp_path, cli):
    path = tmp_path / "a.h5"
    for k in range(12):  # the even ones have 12 frames in all, and the last has the most
        count = 9 if k == 11 else 2 - k % 2
        subsweep = (400 + 4 * k if k % 2 else 80, 20, 4)
        ticks = 10**6 * k + 10**5 * np.arange(count)
        add(path, [subsweep], np.full((count, 1, 20), k + 0j), ticks, session=k)
    with pytest.warns(TrackingWarning, match=r"read: 0, 2, 4, 6, 8, 10\..*11: 9 frames, 1\.11 to"):
        found = fatrack.read_profiles(path)
    assert list(found.iq[:, 0]) == list(np.arange(12) // 2 * 2)
    np.testing.assert_allclose(found.time[:4], [0, 0.1, 2, 2.1])
    assert fatrack.read_profiles(path, session=11).iq.tolist() == [[11] * 20] * 9
    assert "9 scans of 20 bins" in cli("detect a.h5 --session 11")
    assert "numbered 0 to 11" in cli("track a.h5 --session 12", status=2)
    assert "a.h5: it is no ROS bag" in cli("track a.h5 --topic /radar", status=2)
    (tmp_path / "a.csv").write_text("time,x\n0,1\n")
    assert "omit --session" in cli("track a.csv --session 0", status=2)


def test_a_second_group_has_its_own_ranges(tmp_path):
    add(path := tmp_path / "a.h5", [(0, 2, 4)], np.ones((3, 1, 2), complex), [0, 1, 2])
    add(path, [(400, 3, 4)], np.ones((3, 1, 3), complex), [0, 1, 2], group=1)
    np.testing.assert_allclose(fatrack.read_profiles(path, session=1).range, [1, 1.01, 1.02])


def test_subsweeps_are_put_in_order_of_range(tmp_path):
    frames = np.tile(np.arange(8) + 0j, (3, 1, 1))
    path = add(tmp_path / "a.h5", [(400, 3, 40), (80, 2, 40), (420, 3, 40)], frames, [0, 1, 2])
    with pytest.warns(TrackingWarning, match=r"2 range\(s\) lie within an earlier subsweep"):
        found = fatrack.read_profiles(path)
    np.testing.assert_allclose(found.range, [0.2, 0.3, 1, 1.1, 1.2, 1.25])
    assert list(found.iq[0]) == [3, 4, 0, 1, 2, 7]


def test_a_loopback_is_no_range_and_takes_the_sensors_phase_out(tmp_path):
    drift = np.exp(1j * np.random.default_rng(0).normal(size=(10, 20, 1)))
    subsweeps = [(80, 1, 1, False), (0, 1, 1, True)]
    path = add(
        tmp_path / "a.h5", subsweeps, drift * [1000j, 9000], np.arange(10) * 10**4, **CONTINUOUS
    )
    found = fatrack.read_profiles(path)
    assert list(found.range) == [0.2]
    np.testing.assert_allclose(found.iq, 1000j, atol=1)
    np.testing.assert_allclose(read_bin(path, None, None).series.samples, 1000j, atol=1)


@pytest.mark.parametrize("is_flagged", [True, False])
def test_pauses_in_continuous_sweeps_are_missing_samples(tmp_path, is_flagged):
    pauses = np.array([0, 0, 6, 0, 20, 0])
    places = (20 * np.arange(6) + pauses.cumsum())[:, None] + np.arange(20)
    ticks = 500 * places[:, 0] + [0, 40, 0, -30, 0, 0]
    own = {"delayed": (pauses > 0) & is_flagged} | CONTINUOUS
    path = add(tmp_path / "a.h5", [(80, 1, 1)], places[..., None] + 0j, ticks, **own)
    samples = read_bin(path, None, None).series.samples
    assert list(np.flatnonzero(np.isfinite(samples))) == list(places.ravel())
    path = add(
        tmp_path / "b.h5", [(80, 1, 1)], places[..., None] + 0j, ticks // 1000, rate=1000, **own
    )
    with pytest.warns(TrackingWarning, match="only to 2 sweeps"):
        read_bin(path, None, None)


def test_real_sessions(data):
    with pytest.warns(TrackingWarning, match="longest is read: 1"):
        assert fatrack.read_profiles(data / "acconeer_three_sessions.h5").iq.shape == (97, 11)
    assert fatrack.read_profiles(data / "acconeer_three_sessions.h5", session=2).iq.shape == (3, 5)
    # Its ticks are three sweeps long, and show no pause.
    assert np.isfinite(read_bin(data / "acconeer_water.h5", None, None).series.samples).all()


ECHO = np.exp(1j * np.arange(48).reshape(6, 8)) * np.arange(1, 7)[:, None]


def xethru(parts=(ECHO.real, ECHO.imag), counters=range(5, 11)):
    about = struct.pack("<I4f", 8, 0.0625, 2.916e9, 7.29e9, 0.25)
    return [
        struct.pack("<I", counter) + about + struct.pack("<16f", *one, *other)
        for counter, one, other in zip(counters, *parts, strict=True)
    ]


def test_a_xethru_file(read):
    with pytest.raises(InputError, match="--scan-period"):
        read(b"".join(xethru()), fatrack.read_profiles)
    found = read(b"".join(xethru()), fatrack.read_profiles, scan_period=0.5)
    np.testing.assert_allclose(found.iq, ECHO, 1e-6)
    assert list(found.time) == list(np.arange(6) / 2)
    assert list(found.range) == list(0.25 + np.arange(8) / 16)
    assert found.wavelength == pytest.approx(0.04112, abs=1e-5)
    polar = b"".join(xethru((np.abs(ECHO) ** 2, np.angle(ECHO))))
    with pytest.warns(TrackingWarning, match="taken for powers"):
        np.testing.assert_allclose(read(polar, fatrack.read_profiles, scan_period=1).iq, ECHO, 1e-6)


def test_a_cut_in_a_xethru_file_loses_that_frame(read):
    frames = xethru()
    for at in range(1, len(frames[2])):
        with pytest.warns(TrackingWarning, match=f"{at} byte"):
            found = read(
                b"".join(frames[:2]) + frames[2][:at], fatrack.read_profiles, scan_period=1
            )
        np.testing.assert_allclose(found.iq, ECHO[:2], 1e-6)
        data = b"".join([*frames[:2], frames[2][:at], *frames[3:]])
        with pytest.warns(TrackingWarning, match=f"{at} byte.* 1 frame"):
            found = read(data, fatrack.read_profiles, scan_period=1)
        assert list(found.time) == [0, 1, 3, 4, 5]
        np.testing.assert_allclose(found.iq, ECHO[[0, 1, 3, 4, 5]], 1e-6)


def test_the_real_xethru_file(data):
    found = fatrack.read_profiles(data / "xethru_baseband_iq.dat", scan_period=1 / 17)
    assert found.iq.shape == (514, 54)
    assert (found.range[0], abs(found.iq[0, 0])) == pytest.approx((0.3343, 0.02952), abs=1e-4)
